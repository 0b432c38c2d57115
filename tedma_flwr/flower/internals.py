"""Every use of Flower that is not its public interface. Importing this fails plainly if one has moved."""

import time

from flwr.app import Message, Metadata, RecordDict
from flwr.common.constant import ErrorCode
from flwr.common.serde import message_from_proto, message_to_proto
from flwr.proto.message_pb2 import Message as ProtoMessage
from flwr.proto.node_pb2 import NodeInfo
from flwr.serverapp import Grid
from flwr.supercore.run import Run

from tedma_flwr.flower.compatibility import relying_on_flower

__all__ = ["APP_RAISED", "LOST_CODES", "NodeInfo", "Run", "from_wire", "instruction", "to_wire"]

with relying_on_flower(AttributeError):
    APP_RAISED = ErrorCode.CLIENT_APP_RAISED_EXCEPTION
    LOST_CODES = {
        ErrorCode.MESSAGE_UNAVAILABLE: "late",
        ErrorCode.REPLY_MESSAGE_UNAVAILABLE: "late",
        ErrorCode.NODE_UNAVAILABLE: "lost",
    }
    """The errors that come from the SuperLink, not from a node, as the protocol's faults."""

_SERVER_NODE = 1


def instruction(content: RecordDict, node_id: int, message_type: str, ttl: float) -> Message:
    """A message to a node, also outside a Flower run, where the usual constructor has no identity to draw on."""
    try:
        return Message(content, node_id, message_type, ttl=ttl, group_id="1")
    except RuntimeError:
        return _outside_a_run(content, node_id, message_type, ttl)


def _outside_a_run(content: RecordDict, node_id: int, message_type: str, ttl: float) -> Message:
    metadata = Metadata(0, "", _SERVER_NODE, node_id, "", "1", time.time(), ttl, message_type)
    return Message(content=content, metadata=metadata)  # type: ignore[call-overload, no-any-return]


def to_wire(message: Message, message_id: str) -> bytes:
    """The message as protobuf bytes, with the id that a SuperLink would give it."""
    proto = message_to_proto(message)
    proto.metadata.message_id = message_id
    return bytes(proto.SerializeToString())


def from_wire(wire: bytes) -> Message:
    """The inverse of `to_wire`."""
    return message_from_proto(ProtoMessage.FromString(wire))


with relying_on_flower(AttributeError, TypeError, ValueError):  # try each now, and not in the middle of a run
    from_wire(to_wire(_outside_a_run(RecordDict(), 2, "train", 1.0), "id"))
    _ = Run.create_empty(0), NodeInfo(node_id=2, name="", last_activated_at=""), Grid.get_nodes
