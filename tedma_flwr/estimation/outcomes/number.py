"""A number, such as a blood pressure. Its effects are borrowed as differences."""

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.groups import Events
from tedma_flwr.disclosure.study.outcome_figures import number_figures
from tedma_flwr.estimation.outcomes.kind import ByRole, OutcomeKind


class PlainNumber(OutcomeKind):
    """A study of format 1 calls costs and 1/2 codes numbers too, so their rarer values are protected here."""

    name = "number"

    def round_figures(self, outcome: Floats, follow_up: ByRole) -> dict[str, object]:
        """Its mean, its standard deviation and its bounds."""
        return number_figures(outcome, is_amount=self.ratio is not None)

    def events(self, outcome: Floats) -> Events | None:
        """Where there are two values, or most rows share one, the rows without the commonest."""
        values, counts = np.unique(outcome, return_counts=True)
        if not len(values) or (len(values) > 2 and counts.max() <= len(outcome) / 2):
            return None
        return Events(outcome != values[np.argmax(counts)], is_two_valued=len(values) == 2)
