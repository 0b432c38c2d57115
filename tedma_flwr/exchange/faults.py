"""The fixed reasons for a missing payload, and the file in which a target keeps those that a relay gave."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.files import file_stem, read_bytes, write_files
from tedma_flwr.base.schema import Schema
from tedma_flwr.study.definition import Study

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
    "file-in-use": "one of its result files is open in another program, such as Excel",
    "failed": "its node failed; the node's own log says why",
    "lost": "its node was lost before it replied",
    "late": "no reply before the timeout",
    "absent": "no payload arrived: its node did not connect, or is not set up for this study",
    "bad-payload": "bad payload: it is damaged, or does not match the relay's copy of the study",
    "rejected": "bad payload: its signature or its study does not match the target's copy of the study",
}
"""They are unsigned, so they explain and never decide."""

_MOST_BYTES = 16 << 20


class _KeptFaults(Schema):
    format: Literal[1] = 1
    faults: dict[str, str]


def store_faults(faults: Mapping[str, str], folder: Path, study: Study, target: str) -> None:
    """Keep each donor's fault beside the payloads, in place of those from the delivery before."""
    path = folder / _file_name(study, target)
    if faults:
        write_files({path: _KeptFaults(faults=dict(faults)).model_dump_json(indent=2).encode() + b"\n"})
    else:
        path.unlink(missing_ok=True)


def stored_reasons(folder: Path, study: Study, target: str) -> dict[str, str]:
    """The reason for each donor that the last delivery lacked. A damaged file gives a warning, and no reasons."""
    reasons: dict[str, str] = {}
    for path in sorted(folder.rglob(_file_name(study, target))):
        try:
            faults = _KeptFaults.model_validate_json(read_bytes(path, "relay's reasons", _MOST_BYTES)).faults
        except (InputError, ValidationError):
            note = f"The relay's reasons in {str(path)!r} cannot be read, so the summary does without them."
            warnings.warn(note, DataWarning, stacklevel=1)
            continue
        reasons |= {name: FAULTS[fault] for name, fault in faults.items() if name in study.sites and fault in FAULTS}
    return reasons


def _file_name(study: Study, target: str) -> str:
    return f"missing-for-{file_stem(target)}-{study.fingerprint[:16]}.json"
