"""Running a fit under progress bars, then writing and printing its result."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from tedma_flwr.base.files import check_folder
from tedma_flwr.base.types import Progress
from tedma_flwr.cli.terminal import note, progress_bars, show

if TYPE_CHECKING:
    from tedma_flwr.flower import AveragingResult
    from tedma_flwr.roles.target import Analysis


def run_and_show(
    fit: Callable[[Progress], "Analysis | AveragingResult"], out: Path | None, as_json: bool
) -> "Analysis | AveragingResult":
    """The result of `fit`, once it is written and printed."""
    from tedma_flwr.report.digest import digest_lines
    from tedma_flwr.report.outputs import EXACT_REPORT, EXACT_SUMMARY, summary_json, write_outputs
    from tedma_flwr.roles.target import Analysis

    if out is not None:
        check_folder(out)
    with progress_bars() as progress:
        result = fit(progress)
        summary = result.summary
    if out is not None:
        if isinstance(result, Analysis):
            write_outputs(result, out)
        else:
            result.save(out)
        note(f"Wrote summary.json and report.html to {out}. They may be forwarded.")
        note(f"Wrote {EXACT_REPORT}, {EXACT_SUMMARY}, effects.csv and model.tedma there too. They stay at this site.")
    if as_json:
        sys.stdout.write(summary_json(summary))
    else:
        show(*digest_lines(summary))
    return result
