"""The least benefit worth having, as a user states it."""

import math
import warnings
from numbers import Real

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.outcomes import declared_kind
from tedma_flwr.study.definition import Study


def benefit_in(study: Study, least_benefit: object) -> Benefit:
    """Raises InputError unless it is a number that an effect in this study could reach."""
    outcome = study.outcome
    if isinstance(least_benefit, bool) or not isinstance(least_benefit, Real) or not math.isfinite(least_benefit):
        raise InputError(f"The least benefit is {least_benefit!r}. Give one number, in the units of the effect.")
    least, kind = float(least_benefit), declared_kind(outcome.stated)
    if abs(least) > kind.largest_effect:
        remedy = "Give 0.02 for 2 percentage points" if kind.is_risk else "Give it in the units of the effect"
        raise InputError(f"The least benefit is {least:g}, but no effect can pass {kind.largest_effect:g}. {remedy}.")
    if least < 0 and outcome.better == "lower":
        note = (
            f"The least benefit is {least:g}, which accepts a treatment that does that much harm. A benefit is "
            f"positive even where lower is better: to ask for a fall of {-least:g}, give {-least:g}."
        )
        warnings.warn(note, DataWarning, stacklevel=3)
    return Benefit(1 if outcome.better == "higher" else -1, least)
