"""What the strategies and the handler say to each other. Only a payload is ever believed.

| message | fields |
| --- | --- |
| request | `study`; `target`, or none for every target in the node's study |
| its reply | `site`, and `payloads` or a `fault` |
| delivery | `study`, `deliver`, `target`, `payloads`, and `absent` sites with their `reasons`, which are faults |
| its reply | `site`, and `done` or a `fault`; `alone` if the target could use no donor |

A node that is not a delivery's `target` replies with its `site` alone. The faults are those of exchange/faults.py.
"""

from flwr.app import ConfigRecord, Message, RecordDict

ACTION = "tedma"
MESSAGE_TYPE = f"train.{ACTION}"
SETTINGS_KEY = "tedma-site"


def content(**fields: str | list[str] | list[bytes]) -> RecordDict:
    """A message's content."""
    return RecordDict({ACTION: ConfigRecord({name: value for name, value in fields.items() if value})})


def text_field(message: Message, name: str) -> str | None:
    """A field of text, or None if the message has no such thing."""
    value = _field(message, name)
    return value if isinstance(value, str) else None


def texts_field(message: Message, name: str) -> list[str]:
    """A list of texts; empty if the message has no such thing."""
    values = _field(message, name)
    return [value for value in values if isinstance(value, str)] if isinstance(values, list) else []


def payloads_of(message: Message) -> list[bytes]:
    """The payloads that a message carries."""
    values = _field(message, "payloads")
    return [value for value in values if isinstance(value, bytes)] if isinstance(values, list) else []


def _field(message: Message, name: str) -> object:
    record = message.content.config_records.get(ACTION) if message.has_content() else None
    return None if record is None else record.get(name)
