"""A site's side in Flower. Flower sends an exception's text to the server, so none may escape from here."""

from collections.abc import Callable
from functools import partial

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.clientapp.typing import ClientAppCallable, Mod

from tedma_flwr.base.errors import InputError
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.flower import protocol
from tedma_flwr.flower.node import Node, NodeFaultError
from tedma_flwr.roles.donor import log
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.tables.read import Data

Loader = Callable[[Context], Data]
NodeFinder = Callable[[Context, str], Node | None]
"""Gives the node, set up for the study of that fingerprint if it has it; None if it takes no part."""


def mount(app: ClientApp, load_data: Loader | None = None, *, learner: LearnerChoice = None) -> ClientApp:
    """Add the handler to a ClientApp, beside its own, and return the app.

    A node finds its settings file under the node-config key `tedma-site`. One without that key takes no part.

    Args:
        app: An app made without `client_fn`. For one made with it, see `as_mod`.
        load_data: Gives the node's DataFrame from its Context, in place of the settings' `data` file. If the settings
            list several studies, it serves those that have no `data`.
        learner: An EconML estimator, fitted or not, or a function from the Context to one, in place of the settings'.

    >>> app = mount(ClientApp())
    """
    return add_handler(app, partial(_configured_node, load_data, learner))


def as_mod(load_data: Loader | None = None, *, learner: LearnerChoice = None) -> Mod:
    """The handler as a mod, which passes every other message on. Put it first, and no other mod sees its messages.

    >>> app = ClientApp(client_fn=lambda context: None, mods=[as_mod()])
    """

    def mod(message: Message, context: Context, call_next: ClientAppCallable) -> Message:
        if message.metadata.message_type != protocol.MESSAGE_TYPE:
            return call_next(message, context)
        return _handle(partial(_configured_node, load_data, learner), message, context)

    return mod


def add_handler(app: ClientApp, find_node: NodeFinder) -> ClientApp:
    """Register the handler for the nodes that `find_node` gives."""
    try:
        app.train(protocol.ACTION)(partial(_handle, find_node))
    except ValueError:
        raise InputError(
            "Cannot add the handler: the ClientApp has it already, or was made with client_fn, which allows no other. "
            "Call mount once; with client_fn, write ClientApp(client_fn=..., mods=[tedma_flwr.flower.as_mod()])."
        ) from None
    return app


def _configured_node(load_data: Loader | None, learner: LearnerChoice, context: Context, study: str) -> Node | None:
    path = context.node_config.get(protocol.SETTINGS_KEY)
    if path is None:
        return None
    settings = SiteSettings.read(str(path))
    chosen = settings.for_fingerprint(study) or settings.each_study()[0]  # the first can at least say the site's name
    # Where there are several studies, one loader cannot be meant for those that name a table.
    loader = None if load_data is None or (settings.studies and chosen.data) else partial(load_data, context)
    return Node.of(chosen, loader, learner(context) if callable(learner) else learner)


def _handle(find_node: NodeFinder, request: Message, context: Context) -> Message:
    node = None
    try:
        node = find_node(context, protocol.text_field(request, "study") or "")
        content = protocol.reply(fault="no-settings") if node is None else _answer(node, request)
    except NodeFaultError as fault:
        log.error("This node replied: %s.", FAULTS[fault.args[0]])
        content = protocol.reply(site=node.name if node else "", fault=fault.args[0])
    except (Exception, SystemExit):
        log.exception("This node could not answer.")
        content = protocol.reply(site=node.name if node else "", fault="failed" if node else "not-set-up")
    return Message(content, reply_to=request)


def _answer(node: Node, request: Message) -> RecordDict:
    target, study = protocol.text_field(request, "target"), protocol.text_field(request, "study")
    if not node.is_in(study):
        raise NodeFaultError("other-study")
    if protocol.text_field(request, "dry_run"):
        state = node.state(protocol.text_field(request, "asker"), study)
        return protocol.reply(site=node.name, state=state, keys=node.key_marks())
    if protocol.text_field(request, "deliver") and target == node.name:
        absent = zip(protocol.texts_field(request, "absent"), protocol.texts_field(request, "reasons"), strict=True)
        done, is_alone = node.receive(protocol.payloads_of(request), dict(absent))
        return protocol.reply(site=node.name, done=done, alone="yes" if is_alone else "")
    if protocol.text_field(request, "deliver") or node.name == target:
        return protocol.reply(site=node.name)
    return protocol.reply(site=node.name, payloads=node.offer(target, study))
