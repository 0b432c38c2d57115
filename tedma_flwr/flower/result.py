"""What the strategy returns."""

from typing import Any

import pandas as pd
from flwr.app import MetricRecord
from flwr.serverapp.strategy import Result

from tedma_flwr.base.types import FilePath
from tedma_flwr.estimation.weights.methods import Method
from tedma_flwr.report.outputs import write_outputs
from tedma_flwr.results.summary import RunSummary
from tedma_flwr.roles.target import Analysis


class AveragingResult(Result):
    """Flower's Result, with what the target learnt. Its arrays are empty: no model goes back to the nodes.

    Attributes:
        model: The estimate with borrowing.
        local_model: The same learner on all the target's rows, with no borrowing.
        flags: The donors that look wrong, and why.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__  # Result's own would compare the counts alone

    def __init__(self, analysis: Analysis, counts: MetricRecord) -> None:
        super().__init__(train_metrics_clientapp={1: counts})
        self._analysis = analysis
        self.model, self.local_model = analysis.model, analysis.local_model
        self.flags = dict(analysis.flags)

    def __repr__(self) -> str:
        return f"<AveragingResult: {self.model!r}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the main findings, exactly."""
        from tedma_flwr.report.page import render_for_notebook  # matplotlib is slow to import

        return render_for_notebook(self.summary)

    @property
    def summary(self) -> RunSummary:
        """The run's exact aggregates, for use at the site. The first use runs the checks on held-out rows.

        With several treated arms, `summary["arms"]` has a summary for each against the control.
        """
        return self._analysis.summary

    @property
    def forwardable_summary(self) -> dict[str, Any]:
        """What summary.json holds: the same keys, rounded and withheld as the target's policy asks."""
        return self._analysis.forwardable

    @property
    def effects(self) -> pd.DataFrame:
        """The row number, effect and 95% interval of each of the target's patients."""
        return self._analysis.effects

    def with_method(self, method: Method) -> "AveragingResult":
        """The result that another `method` gives from the same payloads. No donor is asked again."""
        return AveragingResult(self._analysis.with_method(method), self.train_metrics_clientapp[1])

    def save(self, folder: FilePath) -> None:
        """Write summary.json and report.html, which may be forwarded, and four files that stay at the target.

        Those are effects.csv, model.tedma, and the exact summary and report. docs/forwarding.md says what may leave.

        Raises:
            InputError: If a file cannot be written. The earlier files are then as they were.
        """
        write_outputs(self._analysis, folder)
