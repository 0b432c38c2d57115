"""A site's rows with the cross-fitted nuisances that every learner and score needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.response import Form, Source

FOLDS = 5
_FEW_ROWS = 30  # a target with fewer leans on the donors' noise, the more so the fewer it has
_FARTHEST_LINK = 4.0  # from the site's mean, for an expected outcome: residuals may be divided by it
_MOST_EXPLAINED = 0.9
_PRIOR_ROWS = 10  # a small arm's variance leans on so many rows' worth of both arms'


@dataclass(frozen=True)
class Assumed:
    """For a site with no outcomes: the share that is taken to be `treated` at a donor that does not state its own."""

    treated: float


@dataclass(frozen=True)
class Sample(SiteRows):
    """`propensity` is the chance of treatment given X, `baseline` the mean outcome, and `pilot` a rough CATE.

    Each is predicted without the row's own fold. `stratum` is each row's centre, if the site has several. A sample
    that is `assumed` has no real arms or outcomes. A small one leans on the donors' `usual_noise`, the variance of
    one outcome on the working scale. `follow_up` holds the outcome's other columns, as its kind prepared them.

    Residuals are whitened, so that least squares on them takes in the weights. Variances are for independent rows, and
    are multiplied by a design effect where the rows have clusters.
    """

    kind: OutcomeKind
    propensity: Floats
    baseline: Floats
    pilot: Floats
    stratum: Ints | None = None
    assumed: Assumed | None = None
    usual_noise: float | None = None
    is_format_2: bool = False
    follow_up: Mapping[str, Floats] = field(default_factory=dict)

    def in_format_2(self) -> Self:
        """With the working scale of a payload of format 2."""
        return replace(self, is_format_2=True)

    def take(self, rows: Bools | Ints) -> Self:
        """Some of the rows."""
        per_row = {name: values[rows] for name, values in vars(self).items() if name in _PER_ROW and values is not None}
        follow_up = {role: each[rows] for role, each in self.follow_up.items()}
        return replace(
            self,
            events=self.events and self.events.take(rows),
            follow_up=follow_up,
            sampling=self.sampling.take(rows),
            **per_row,
        )

    @property
    def clipped_away(self) -> Floats:
        """What clipping took off each outcome."""
        return self.recorded - self.outcome

    @property
    def has_outcome_to_learn(self) -> bool:
        """Whether `outcome` shows the study's measure, as every learner but the default needs."""
        return True

    @property
    def least_variance(self) -> float:
        """Of the difference between the arms, where the outcomes' scatter could understate it."""
        return 0.0

    @property
    def events_that_tell(self) -> float | None:
        """Those that a test of the effect rests on, if the kind counts any."""
        return self.effective_events

    @property
    def over_time(self) -> tuple[Floats, Floats] | None:
        """For a time: the share of each period that was followed, and the scores for changes between those reached."""
        return None

    @property
    def timing(self) -> tuple[Floats, float] | None:
        """For a time: each period's share of the hazard up to the horizon, and the events behind those."""
        return None

    @cached_property
    def root_weight(self) -> Floats:
        """By which each row is whitened."""
        return self.sampling.whitened(np.ones(len(self)))

    @cached_property
    def treatment_residual(self) -> Floats:
        """The treatment, less its propensity."""
        return self.sampling.whitened(self.treated - self.propensity)

    @cached_property
    def outcome_residual(self) -> Floats:
        """The outcome, less its baseline."""
        return self.sampling.whitened(self.outcome - self.baseline)

    @cached_property
    def unexplained(self) -> Floats:
        """The outcome, less what is expected in the row's own arm."""
        return self.outcome_residual - self.treatment_residual * self.pilot

    @cached_property
    def inverse_propensity(self) -> Floats:
        """One over the chance of the arm that each row was given."""
        return 1 / np.where(self.treated, self.propensity, 1 - self.propensity)

    @cached_property
    def aipw_scores(self) -> Floats:
        """Augmented inverse-propensity-weighted (AIPW, doubly robust) scores, whose mean, given X, is the CATE."""
        return (
            self.pilot
            + np.where(self.treated, 1.0, -1.0) * self.inverse_propensity * self.unexplained / self.root_weight
        )

    @cached_property
    def mean_outcome(self) -> float:
        """Over both arms. A risk is kept half a patient from 0 and 1."""
        if self.assumed:
            return float(self.baseline[0])
        mean, margin = self.sampling.mean(self.outcome), self.half_a_patient
        return min(max(mean, margin), 1 - margin) if self.kind.is_risk else mean

    @property
    def half_a_patient(self) -> float:
        """As a share of all. With weights, of the lightest."""
        return 0.5 * float(self.root_weight.min()) ** 2 / (len(self) + 1)

    @cached_property
    def source(self) -> Source:
        """What the target must know to read this sample's sums."""
        treated = self.assumed.treated if self.assumed else self.sampling.mean(self.propensity)
        return Source(
            Form.SCORES_OF_FORMAT_2 if self.is_format_2 else Form.SCORES, treated, self.mean_outcome, tilt=treated
        )

    @cached_property
    def expected_links(self) -> Floats:
        """Arms by rows, the treated first: the expected outcome on the link scale, for a kind that has a ratio."""
        links = self.kind.link(self.baseline + np.array([1 - self.propensity, -self.propensity]) * self.pilot)
        usual = self.kind.link(np.array([self.mean_outcome]))
        return np.asarray(links.clip(usual - _FARTHEST_LINK, usual + _FARTHEST_LINK))

    @cached_property
    def prognosis(self) -> Floats:
        """Noisy values whose mean, given X, changes as the baseline does. Each arm counts as far as it tells."""
        kind, (one, zero) = self.kind, self.expected_links
        mean = kind.mean(np.where(self.treated, one, zero))
        weight = kind.effect_scale(mean) / kind.variance(mean)
        told = self.sampling.weighted(weight) * kind.effect_scale(mean) + 1e-100
        missed = weight * (self.outcome - mean) / max(float(told.sum()), self.half_a_patient * (len(self) + 1))
        return np.asarray(zero + np.average(self.treated, weights=told) * (one - zero) + missed * len(self))

    @property
    def prognosis_variance(self) -> float:
        """Of their mean."""
        return self.working_variance * self.source.tilt * (1 - self.source.tilt)

    @property
    def tells_of_the_effect(self) -> bool:
        """Rows with no event tell of the baseline, and nothing of a ratio."""
        return not (self.assumed or (self.kind.counts_events and self.events and not self.events.count))

    @cached_property
    def residual_scale(self) -> Floats:
        """By which each row's residuals are divided to put them on the working scale."""
        return self.kind.residual_scale(self)

    @cached_property
    def working_residual(self) -> Floats:
        """The outcome's residual on the working scale."""
        return self.kind.working_residual(self)

    @cached_property
    def treatment_information(self) -> float:
        """The sum of squared treatment residuals: a quarter of the rows, in a trial with equal arms."""
        return float(self.treatment_residual @ self.treatment_residual)

    @cached_property
    def average_variance(self) -> float:
        """The variance of the R-learner's constant effect, in the outcome's units."""
        noise = self._noise(self.unexplained, is_pooled=False)
        if self.kind.variance_is_known:  # no less than half an event would give
            return (
                max(noise, self.kind.largest_effect**2 / (2 * len(self) + 4) * self.root_weight.min() ** 4)
                / self.treatment_information
            )
        return self._with_usual_noise(noise, self.working_to_outcome**2) / self.treatment_information

    @cached_property
    def working_variance(self) -> float:
        """The same on the working scale.

        For a ratio both arms' noise is pooled. A site whose smaller arm happens to have few events would otherwise
        seem precise, and such sites together would exaggerate the effect. Weights may differ by arm, and rule that out.
        """
        is_pooled = self.kind.ratio is not None and not self.is_format_2 and self.sampling.weight is None
        noise = self._noise(self.unexplained / self.residual_scale, is_pooled)
        if self.kind.variance_is_known:  # a baseline that explains nearly all is likelier a sign of few events
            least = (1 - _MOST_EXPLAINED * len(self) / (len(self) + _FEW_ROWS)) / self.residual_scale[0]
            return float(max(noise, least * self._effect_of_weights) / self.treatment_information)
        return self._with_usual_noise(noise, 1.0) / self.treatment_information

    @property
    def working_to_outcome(self) -> float:
        """About how large an effect, in the outcome's units, a working effect of 1 is."""
        return float(self.residual_scale.mean())

    @property
    def working_unit(self) -> float:
        """In which priors are stated: 1 for a log ratio, and otherwise the noise of one outcome."""
        return (
            1.0
            if self.kind.ratio
            else float(np.sqrt(self.working_variance * self.treatment_information / self._effect_of_weights))
        )

    @property
    def freedom(self) -> float:
        """The degrees of freedom behind the variance."""
        by_clusters = self.sampling.freedom(self.treated)
        if self.kind.variance_is_known:
            return by_clusters
        smaller_arm = min(map(self.sampling.size, (self.treated, ~self.treated)))
        return min(2 * smaller_arm - 2 + 2 * _FEW_ROWS * self._borrowed_noise, by_clusters)

    @cached_property
    def design_effect(self) -> float:
        """That of the clusters on the average effect."""
        if self.sampling.cluster is None or not self.tells_of_the_effect:
            return 1.0
        multiplier, residual = self.treatment_residual, self.working_residual
        average = multiplier @ residual / self.treatment_information
        return self.sampling.effect_of_clusters(multiplier * (residual - multiplier * average))

    def design_effects(self, terms: Floats) -> Floats:
        """The factor by which a score on each of these columns is noisier than the variance for independent rows says.

        Clusters raise it for a term that their rows share, and weights for one that is large where they are.
        """
        if self.sampling.is_simple:
            return np.ones(terms.shape[1])
        by_noise, by_weight = (
            np.einsum("i,ij,ij->j", each**2 / (each @ each), terms, terms) + 1e-100
            for each in (self.influence, self.treatment_residual)
        )
        by_clusters = self.sampling.effects_along(terms, np.abs(self.influence), self.design_effect)
        return np.asarray((by_noise / by_weight * by_clusters).clip(1))

    @cached_property
    def _effect_of_weights(self) -> float:
        return self.sampling.effect_of_weights(
            (self.treated - self.propensity) * self.unexplained / self.root_weight / self.residual_scale
        )

    @property
    def _borrowed_noise(self) -> float:
        return max(0.0, 1 - self.effective_size / _FEW_ROWS) if self.usual_noise else 0.0

    def _noise(self, residual: Floats, is_pooled: bool) -> float:
        weight = self.treatment_residual**2
        rows = 0.0 if is_pooled else self.treatment_information**2 / (weight @ weight)
        sandwich = weight @ residual**2 / self.treatment_information
        pooled = np.mean(residual**2) * self._effect_of_weights
        return float((rows * sandwich + _PRIOR_ROWS * pooled) / (rows + _PRIOR_ROWS))

    def _with_usual_noise(self, noise: float, unit: float) -> float:
        """Leaning on the donors' if the rows are few, and above 0 even with no noise at all."""
        usual = (self.usual_noise or 0.0) * self.sampling.effect_of_weights(self.treated - self.propensity)
        noise += self._borrowed_noise * (usual * unit - noise)
        return max(noise, 1e-8 * unit * (float(np.var(self.outcome / self.residual_scale)) or 1.0))

    def r_loss(self, effect: Floats) -> Floats:
        """Each row's R-loss for an estimate of the CATE."""
        return (self.outcome_residual - self.treatment_residual * effect) ** 2


_PER_ROW = ("X", "treated", "recorded", "outcome", "propensity", "baseline", "pilot", "stratum")
