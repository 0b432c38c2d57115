"""What the commands write: the files of a run, and predictions as CSV."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from tedma_flwr.base.files import write_files
from tedma_flwr.base.labels import label, label_key, printable
from tedma_flwr.base.types import FilePath
from tedma_flwr.results.effect_model import EffectModel, estimate_columns, model_bytes
from tedma_flwr.roles.forwarding import log_forwarding
from tedma_flwr.roles.target import Analysis
from tedma_flwr.tables.table import Table

EXACT_SUMMARY = "exact-summary-stays-at-site.json"
EXACT_REPORT = "exact-report-stays-at-site.html"
_FORMULA = re.compile(r"\s*(?:[=@]|[-+](?![\d.,]*(?:[eE][-+]?\d+)?\s*$))")


def summary_json(summary: Mapping[str, Any]) -> str:
    """The summary as JSON. Only ASCII, so that no name can carry a terminal's control code."""
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def write_outputs(analysis: Analysis, folder: FilePath) -> None:
    """Write all six files or none. The four that stay at the target are readable by their owner alone.

    The two that may be forwarded are redacted, and are entered in the target's ledger if it keeps one.
    """
    from tedma_flwr.report.page import render_page  # matplotlib is slow to import, and a donor never needs it

    effects = pd.DataFrame(_safe({str(name): cells for name, cells in analysis.effects.items()}))
    staying = {
        Path(folder, "effects.csv"): effects.to_csv(index=False, lineterminator="\n").encode(),
        Path(folder, "model.tedma"): model_bytes(analysis.model),
        Path(folder, EXACT_SUMMARY): summary_json(analysis.summary).encode(),
        Path(folder, EXACT_REPORT): render_page(analysis.summary).encode(),
    }
    redacted = analysis.forwardable
    forwarded = {
        Path(folder, "summary.json"): summary_json(redacted).encode(),
        Path(folder, "report.html"): render_page(redacted).encode(),
    }
    log_forwarding(analysis.target, forwarded)
    write_files(staying | forwarded, private=staying.keys())


def write_predictions(
    model: EffectModel, table: Table, stream: BinaryIO, with_support: bool = False, least_benefit: float | None = None
) -> None:
    """The table's rows in order, with the estimates and, if asked for, support.

    A column of the table with such a name gets `input_` before it.
    """
    added = estimate_columns(model, table, least_benefit)
    if with_support:
        added["support"] = model.support(table)
    names = [str(name) for name in table.frame.columns]
    frame = pd.DataFrame(
        {at: _echoed(table.frame.iloc[:, at], table.value_labels.get(name, {})) for at, name in enumerate(names)}
    )
    frame.columns = pd.Index([_as_text(f"input_{name}" if label_key(name) in added else name) for name in names])
    frame.assign(**_safe(added)).to_csv(stream, index=False, lineterminator="\n")


def _safe(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Arms are named by users, so a name or a recommendation must stay text in a spreadsheet."""
    return {
        _as_text(name): [_as_text(str(cell)) for cell in cells] if name == "recommended" else cells
        for name, cells in columns.items()
    }


def _echoed(cells: pd.Series, value_labels: Mapping[str, str]) -> list[str]:
    texts = cells.astype(str).where(cells.notna(), "").tolist()
    return [_as_text(value_labels.get(label(text), text) if value_labels else text) for text in texts]


def _as_text(cell: str) -> str:
    """A cell that neither a spreadsheet nor a terminal will run."""
    shown = cell if cell.isprintable() else "\n".join(map(printable, cell.split("\n")))
    return f"'{shown}" if _FORMULA.match(cell) else shown
