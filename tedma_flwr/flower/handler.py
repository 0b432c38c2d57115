"""A site's side in Flower. Flower sends an exception's text to the server, so none may escape from here."""

from collections.abc import Callable
from functools import partial

from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.clientapp.typing import ClientAppCallable, Mod

from tedma_flwr.base.errors import InputError
from tedma_flwr.flower import protocol
from tedma_flwr.flower.node import Node, NodeFaultError
from tedma_flwr.roles.donor import log
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.tables.read import Data

Loader = Callable[[Context], Data]


def mount(app: ClientApp, load_data: Loader | None = None, *, learner: LearnerChoice = None) -> ClientApp:
    """Add the handler to a ClientApp, beside its own, and return the app.

    A node finds its settings file under the node-config key `tedma-site`. One without that key takes no part.

    Args:
        app: An app made without `client_fn`. For one made with it, see `as_mod`.
        load_data: Gives the node's DataFrame from its Context, in place of the settings' `data` file.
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


def add_handler(app: ClientApp, find_node: Callable[[Context], Node | None]) -> ClientApp:
    """Register the handler for the nodes that `find_node` gives."""
    try:
        app.train(protocol.ACTION)(partial(_handle, find_node))
    except ValueError:
        raise InputError(
            "Cannot add the handler: the ClientApp has it already, or was made with client_fn, which allows no other. "
            "Call mount once; with client_fn, write ClientApp(client_fn=..., mods=[tedma_flwr.flower.as_mod()])."
        ) from None
    return app


def _configured_node(load_data: Loader | None, learner: LearnerChoice, context: Context) -> Node | None:
    path = context.node_config.get(protocol.SETTINGS_KEY)
    if path is None:
        return None
    own_loader = None if load_data is None else partial(load_data, context)
    return Node.of(SiteSettings.read(str(path)), own_loader, learner(context) if callable(learner) else learner)


def _handle(find_node: Callable[[Context], Node | None], request: Message, context: Context) -> Message:
    node = None
    try:
        node = find_node(context)
        content = protocol.content(fault="no-settings") if node is None else _answer(node, request)
    except NodeFaultError as fault:
        log.error("This node replied: %s.", protocol.FAULTS[fault.args[0]])
        content = protocol.content(site=node.name if node else "", fault=fault.args[0])
    except (Exception, SystemExit):
        log.exception("This node could not answer.")
        content = protocol.content(site=node.name if node else "", fault="failed" if node else "not-set-up")
    return Message(content, reply_to=request)


def _answer(node: Node, request: Message) -> RecordDict:
    target, study = protocol.text_field(request, "target"), protocol.text_field(request, "study")
    if not node.is_in(study):
        raise NodeFaultError("other-study")
    if protocol.text_field(request, "deliver") and target == node.name:
        absent = zip(protocol.texts_field(request, "absent"), protocol.texts_field(request, "reasons"), strict=True)
        reasons = {name: protocol.FAULTS[fault] for name, fault in absent}
        return protocol.content(site=node.name, done=node.receive(protocol.payloads_of(request), reasons))
    if protocol.text_field(request, "deliver") or node.name in (target, *protocol.texts_field(request, "have")):
        return protocol.content(site=node.name)
    return protocol.content(site=node.name, payloads=node.offer(target, study))
