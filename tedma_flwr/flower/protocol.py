"""What the strategy and the handler say to each other. Only the payload in a reply is ever believed."""

from flwr.app import ConfigRecord, Message, RecordDict

ACTION = "tedma"
MESSAGE_TYPE = f"train.{ACTION}"
SETTINGS_KEY = "tedma-site"

FAULTS = {
    "not-set-up": "its node could not read its settings, study or key; the node's own log says why",
    "not-a-target": "its copy of the study does not list this target",
    "failed": "its node failed; the node's own log says why",
}
"""The fixed reasons that a node may give when it cannot even sign a refusal."""


def content(**fields: str | bytes) -> RecordDict:
    """A message's content."""
    return RecordDict({ACTION: ConfigRecord(dict(fields))})


def text_field(message: Message, name: str) -> str | None:
    """A field of text, or None if the message has no such thing."""
    value = _field(message, name)
    return value if isinstance(value, str) else None


def bytes_field(message: Message, name: str) -> bytes | None:
    """A field of bytes, or None if the message has no such thing."""
    value = _field(message, name)
    return value if isinstance(value, bytes) else None


def _field(message: Message, name: str) -> object:
    record = message.content.config_records.get(ACTION) if message.has_content() else None
    return None if record is None else record.get(name)
