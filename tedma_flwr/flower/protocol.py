"""What the strategies and the handler say to each other. Only a payload is ever believed.

| message | fields |
| --- | --- |
| request | `study`; `target`, or none for every target in the node's study; `have`, the sites that need not answer |
| its reply | `site`, and `payloads` or a `fault` |
| delivery | `study`, `deliver`, `target`, `payloads`, and `absent` sites with their `reasons`, which are faults |
| its reply | `site`, and `done` or a `fault` |
"""

from flwr.app import ConfigRecord, Message, RecordDict

ACTION = "tedma"
MESSAGE_TYPE = f"train.{ACTION}"
SETTINGS_KEY = "tedma-site"

FAULTS = {
    "not-set-up": "its node could not read its settings, study or key; the node's own log says why",
    "no-settings": "its node has no tedma-site in its --node-config",
    "wrong-name": "the node registered under its name is set up as another site",
    "other-study": "its node holds another study, or a copy of the study that differs",
    "all-bad": "no payload agrees with the keys in its copy of the study",
    "not-a-target": "its copy of the study does not list this target",
    "nothing-sealed": "its node holds no payload for this target",
    "not-receiving": "its node's settings name no folder for payloads",
    "too-few-donors": "it has fewer donors than its stated minimum",
    "failed": "its node failed; the node's own log says why",
    "lost": "its node was lost before it replied",
    "late": "no reply before the timeout",
    "absent": "no payload arrived: its node did not connect, or is not set up for this study",
    "bad-payload": "bad payload: it is damaged, or does not match the relay's copy of the study",
}
"""The fixed reasons for a missing payload. They are unsigned, so they explain and never decide."""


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
