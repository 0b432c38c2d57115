"""The target's record of what it has written to be forwarded."""

import hashlib
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.disclosure.summary.row_sketch import differ_in_a_few, sketch_of
from tedma_flwr.roles.target import Target


def log_forwarding(target: Target, files: Mapping[Path, bytes]) -> None:
    """Enter the files in the target's ledger, if it has one. Warns if earlier ones were for nearly the same rows.

    Nothing leaves by being written, so a ledger that cannot be used gives a warning and does not cost the result.
    """
    site, rows = target.site, target.rows
    if site.ledger is None:
        return
    secret = hashlib.blake2b(site.key.signing.private_bytes_raw(), person=b"tedma sketch", digest_size=32).digest()
    sketch = sketch_of(np.column_stack([rows.X, rows.arm, rows.outcome, *rows.follow_up.values()]), secret)
    try:
        with site.ledger.locked():
            near = [entry for entry, earlier in site.ledger.sketches() if differ_in_a_few(sketch, earlier, site.policy)]
            site.ledger.record_forwarding(site.study.fingerprint, site.policy, files, sketch)
    except InputError as error:
        note = f"The summary and the report are not logged, and were not compared with earlier ones. {error}"
        warnings.warn(note, DataWarning, stacklevel=1)
        return
    if near:
        note = (
            f"These rows differ by only a few patients from those of the summary and report written at {near[0].time} "
            f"to {near[0].folder!r}. Whoever holds both can learn about those patients. If the earlier files were "
            "forwarded, do not forward these."
        )
        warnings.warn(note, DataWarning, stacklevel=1)
