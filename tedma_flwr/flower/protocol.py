"""What the strategies and the handler say to each other. Only a payload is ever believed.

| message | fields |
| --- | --- |
| request | `study`; `target`, or none for every target in the node's study |
| its reply | `site`, and `payloads` or a `fault` |
| delivery | `study`, `deliver`, `target`, `payloads`, and `absent` sites with their `reasons`, which are faults |
| its reply | `site`, and `done` or a `fault`; `alone` if the target could use no donor |
| dry run | `study`, `deliver`, `dry_run`, and the `asker` if that is a target |
| its reply | `site`, and a `state` with the marks of `keys`, or a `fault` |

Every reply also has the node's `version`, since 0.3.0. A node that is not a delivery's `target` adds only its `site`.
The faults are those of exchange/faults.py.
"""

import re
from collections.abc import Iterable

from flwr.app import ConfigRecord, Message, RecordDict

from tedma_flwr.base.version import __version__
from tedma_flwr.exchange.ledger import digest
from tedma_flwr.study.definition import Study

ACTION = "tedma"
MESSAGE_TYPE = f"train.{ACTION}"
SETTINGS_KEY = "tedma-site"


def content(**fields: str | list[str] | list[bytes]) -> RecordDict:
    """A message's content."""
    return RecordDict({ACTION: ConfigRecord({name: value for name, value in fields.items() if value})})


def reply(**fields: str | list[str] | list[bytes]) -> RecordDict:
    """The content of a node's reply."""
    return content(**fields, version=__version__)


def version_of(message: Message) -> str | None:
    """The version that a reply gives, if it looks like one."""
    version = text_field(message, "version") or ""
    return version if re.fullmatch(r"[0-9][0-9a-z.+]{0,30}", version) else None


def key_marks(study: Study, names: Iterable[str]) -> list[str]:
    """A hash of each of those sites' public keys. The fingerprint leaves keys out, so copies can differ in them."""
    return [digest(study.sites[name].model_dump_json().encode()) for name in sorted(names) if name in study.sites]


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
