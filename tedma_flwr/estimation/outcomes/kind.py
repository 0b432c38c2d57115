"""What a kind of outcome decides.

Effects are borrowed on a working scale, on which they are most alike from site to site:

    CATE(x) = effect_scale(x) * working effect(x)

where `effect_scale` depends on the outcome that a patient can expect, midway between the arms.
"""

from abc import ABC, abstractmethod

import numpy as np

from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.groups import Events


class OutcomeKind(ABC):
    """One kind of outcome. The methods that are not abstract suit an outcome with no bounds and the identity link."""

    name: str
    ratio: str | None = None
    """What the working effect is nearly the log of, in words; None where it is a difference."""
    is_risk: bool = False
    """Whether an effect is a difference in risk, and so has a number needed to treat."""
    reading_factor: int = 1
    """By which an effect is multiplied for reading."""
    outcome_bounds: tuple[float, float] = (-np.inf, np.inf)
    largest_effect: float = np.inf
    variance_is_known: bool = False
    """Whether the mean settles the variance. A donor then cannot be in another unit."""
    has_risk_term: bool = False
    """Whether the network model weighs a shared difference in risk against a shared ratio."""

    @abstractmethod
    def events(self, outcome: Floats) -> Events | None:
        """The rows that the policy must count."""

    def clip(self, recorded: Floats) -> Floats:
        """The outcomes as a model that leaves may use them."""
        return clip_extremes(recorded)

    def tamed(self, recorded: Floats) -> Floats:
        """The outcomes as a site uses them for itself: only wild ones, which would swamp an average, are clipped."""
        wild = is_wild(recorded)
        return np.where(wild, self.clip(recorded), recorded) if wild.any() else recorded

    def link(self, mean: Floats) -> Floats:
        """The scale on which covariates add up."""
        return mean

    def mean(self, linear: Floats) -> Floats:
        """The inverse of `link`."""
        return linear

    def effect_scale(self, mean: Floats) -> Floats:
        """The slope of `mean`, at that mean: the effect that a working effect of 1 has there."""
        return np.ones(len(mean))

    def variance(self, mean: Floats) -> Floats:
        """The outcome's variance at that mean, up to a factor."""
        return np.ones(len(mean))

    def residual_scale(self, mean: Floats, residual: Floats) -> Floats:
        """By which a site divides its residuals to put them on the working scale."""
        return np.ones(len(mean))

    def working_shape(self, mean: Floats) -> Floats:
        """How those residuals' response to a constant working effect, and their variance, differ between patients."""
        return np.ones(len(mean))

    def steepness(self, mean: Floats) -> Floats:
        """By what share `working_shape` grows for a step of 1 on the link scale."""
        return np.zeros(len(mean))

    def ratios(self, treated: Floats, control: Floats) -> dict[str, Floats]:
        """The relative effects, by name, for these pairs of the arms' means."""
        return {}

    def measure(self, column: str, event: str | None) -> str:
        """What the treatment has an effect on, in words."""
        return column

    def unit(self, column: str) -> str:
        """What an effect is measured in, once multiplied by `reading_factor`."""
        return f"in units of {column}"

    def mean_label(self, column: str, event: str | None) -> str:
        """An axis of mean outcomes."""
        return f"Mean {column}"
