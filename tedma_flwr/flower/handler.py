"""The donor's side in Flower. Flower sends an exception's text to the server, so none may escape from here."""

from collections.abc import Callable
from dataclasses import replace

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp

from tedma_flwr.base.errors import InputError
from tedma_flwr.donor import log, share
from tedma_flwr.flower import protocol
from tedma_flwr.site import Site
from tedma_flwr.tables.read import Data


def mount(app: ClientApp, load_data: Callable[[Context], Data] | None = None) -> ClientApp:
    """Add the donor's handler to a ClientApp, beside its own, and return the app.

    A node finds its settings file under the node-config key `tedma-site`. One without that key takes no part.

    Args:
        app: An app made without `client_fn`.
        load_data: Gives the node's DataFrame from its Context, in place of the settings' `data` file.

    >>> app = mount(ClientApp())
    """

    def find_site(context: Context) -> Site | None:
        path = context.node_config.get(protocol.SETTINGS_KEY)
        if path is None:
            return None
        site = Site.read(str(path))
        return site if load_data is None else replace(site, data=lambda: load_data(context))

    return add_handler(app, find_site)


def add_handler(app: ClientApp, find_site: Callable[[Context], Site | None]) -> ClientApp:
    """Register the handler for nodes whose site `find_site` gives."""

    def handle(request: Message, context: Context) -> Message:
        return Message(_answer(request, lambda: find_site(context)), reply_to=request)

    try:
        app.train(protocol.ACTION)(handle)
    except ValueError:
        raise InputError(
            "Cannot add the handler: the ClientApp has it already, or was made with client_fn, which allows no other "
            "handler. Call mount once, on a ClientApp() whose own handlers use @app.train()."
        ) from None
    return app


def _answer(request: Message, find_site: Callable[[], Site | None]) -> RecordDict:
    named: dict[str, str] = {}
    try:
        site = find_site()
        if site is None:
            return protocol.content()
        named["site"], target = site.name, protocol.text_field(request, "target")
        if target == site.name:
            return protocol.content(**named)
        if target is None or target not in site.study.targets:
            log.error("%r was asked for a model by %r, which is no target in its study.", site.name, target)
            return protocol.content(**named, fault="not-a-target")
        return protocol.content(**named, payload=share(site, [target])[target])
    except (Exception, SystemExit):
        log.exception("This node sends no payload.")
        return protocol.content(**named, fault="failed" if named else "not-set-up")
