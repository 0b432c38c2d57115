"""The target's whole fit, from its sample and the donors' evidence to the estimate with and without borrowing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tedma_flwr.base.blocks import evenly
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.disclosure.payload.score_plan import FEW_NUMBERS
from tedma_flwr.estimation.evidence.donors import Donors
from tedma_flwr.estimation.evidence.population import Population
from tedma_flwr.estimation.evidence.screening import flags_for
from tedma_flwr.estimation.evidence.site_estimates import SiteEstimates
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER, Learner
from tedma_flwr.estimation.learners.r_learner import clear_effects
from tedma_flwr.estimation.model.averaging import Averaging
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.model.dissent import Dissent
from tedma_flwr.estimation.model.joint import pool_jointly
from tedma_flwr.estimation.model.misfit import Misfit
from tedma_flwr.estimation.model.pooling import Likelihoods, Network
from tedma_flwr.estimation.model.readings import Readings
from tedma_flwr.estimation.model.sampler import Pooled
from tedma_flwr.estimation.model.support import Ranges, Support, seen_range
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.estimation.weights.blends import NoBorrowing
from tedma_flwr.estimation.weights.methods import Blended, Blender, Ingredients
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import BEND, INDICATOR, SLOPE, Basis
from tedma_flwr.portable.evidence import CaseMix, Evidence
from tedma_flwr.portable.model import UNBOUNDED, EffectFunction
from tedma_flwr.portable.reference import Reference
from tedma_flwr.portable.region import Region
from tedma_flwr.portable.terms import Ramps, Terms

DRAWS = 600  # puts the Monte Carlo error of an interval's end at about a tenth of a standard error
_ROWS_FOR_SHAPES = 40  # fewer would give the donors' made-up patients a few odd values
_SMALLEST_STEP = 3  # rows in each arm: the search asks for overwhelming evidence, so a small group is safe to try


@dataclass(frozen=True)
class Fitted:
    """An estimate, the network model behind it, the donors in that model, and what each covariate's columns gained."""

    averaging: Averaging
    network: Network
    pooled: Bools
    gains: Floats


@dataclass(frozen=True)
class TargetFit:
    """All that the target's fit depends on. Each part is worked out once, when it is first needed.

    `regions` are those of the target's patients with only one arm, who are not in the sample. In a study with
    several comparisons, this is that of one `arm`, and its network model was sampled `jointly` with the others'.
    `site_covariates` has a row for the target, and then one for each donor. A refit for a check needs only
    the estimate, and `is_check` spares it the default's trees.
    """

    sample: Sample
    reference: Reference
    evidence: Sequence[Evidence]
    learner: Learner
    method: Blender
    seed: int
    regions: tuple[Region, ...] = ()
    draws: int = DRAWS
    arm: int = 0
    jointly: Pooled | None = None
    site_covariates: Floats | None = None
    is_check: bool = False

    @cached_property
    def local(self) -> Fitted:
        """The target's own learner on all its rows, with no donor."""
        nobody = np.zeros(len(self.evidence), bool)
        network = self._network(Likelihoods.of(self._alone), nobody, None)
        blended = Blended(NoBorrowing(), self.local_estimate, np.zeros(self.sample.X.shape[1] + 1))
        averaging = self._averaging(
            network, blended, self._alone.donor_estimates, np.ones(1, bool), self.ranges(nobody)
        )
        return Fitted(averaging, network, nobody, blended.gains)

    @cached_property
    def borrowed(self) -> Fitted:
        """With the donors. If none can be used, it is the local estimate with a column for each of them."""
        likelihoods, pooled = self.likelihoods
        network = self._network(likelihoods, pooled, self.jointly)
        usable = (
            np.array([flag != "claims" for flag in self.flags], bool) if self.method.takes_flagged_donors else pooled
        )
        ranges = self.ranges(usable)
        if usable.any():
            effects, sizes = self.donor_effects[:, usable], self._donors.size[usable]
            local = self.local_estimate
            given = Ingredients(self.sample, network, effects, sizes, ranges, local, self._fit_local, self.is_check)
            blended = self.method(given, self._rng("method"))
        else:
            blended = Blended(NoBorrowing(), self.local_estimate, self.local.gains)
        averaging = self._averaging(network, blended, self._with_all.donor_estimates, np.append(True, usable), ranges)
        return Fitted(averaging, network, pooled, blended.gains)

    @cached_property
    def flags(self) -> list[str | None]:
        """What looks wrong with each donor."""
        pooled = self.likelihoods[1]
        return [
            flag or (None if is_pooled else "claims") for flag, is_pooled in zip(self._screened, pooled, strict=True)
        ]

    @cached_property
    def basis(self) -> Basis:
        """The study's terms, without the marks for missing values that nobody has and the bends that nobody scored."""
        basis = self.reference.basis
        named = np.zeros(len(basis), bool)
        for donor in self.evidence:
            named[[] if donor.scores is None else donor.scores.term] = True
        clear = np.isin(basis.ramps.column, self._found.functions[0].terms.ramps.column)
        has_bends = named | clear | (np.count_nonzero(basis.shape == SLOPE) <= FEW_NUMBERS)
        is_mark = (basis.shape == INDICATOR) & (basis.ramps.low == basis.ramps.high)
        has_gaps = named | np.isnan(self.sample.X[:, basis.ramps.column]).any(axis=0)
        return basis.take(np.where(basis.shape == BEND, has_bends, ~is_mark | has_gaps))

    @property
    def term_keys(self) -> Ints:
        """Each term's place among the study's."""
        places = {ramp: place for place, ramp in enumerate(self.reference.basis.ramps.rows())}
        return np.array([places[ramp] for ramp in self.basis.ramps.rows()], np.int64)

    @cached_property
    def design(self) -> Design:
        """The terms, standardised on the target's patients."""
        kind, like = self.sample.kind, self._population.like(CaseMix.like(self.reference)) if self._is_tiny else None
        return Design.of(
            kind, kind.course(self.sample, self.evidence), self.basis, self._stand_ins if like is None else like
        )

    @cached_property
    def local_estimate(self) -> SiteEstimates:
        """The target's own."""
        return self._fit_local(self.sample)

    @cached_property
    def donor_effects(self) -> Floats:
        """The target's rows by donors: each donor's own estimate."""
        return self._with_all.donor_estimates.predict(self.sample.X, self.design.on(self.sample.X))

    @property
    def donor_variance(self) -> Floats:
        """Of each donor's average effect, as claimed, in the outcome's units at the target."""
        return self._donors.variance * self.sample.average_variance / self.sample.working_variance

    def with_donors(self, kept: Sequence[int], draws: int | None = None) -> "TargetFit":
        """A fit of its own, for a check, with only the donors of those numbers."""
        site_covariates = self.site_covariates_of(np.isin(np.arange(len(self.evidence)), kept))
        evidence, draws = [self.evidence[at] for at in kept], draws or self.draws
        fit = replace(
            self, evidence=evidence, site_covariates=site_covariates, draws=draws, jointly=None, is_check=True
        )
        vars(fit).update(_found=self._found, _population=self._population)  # these rest on the target's rows alone
        return fit

    def site_covariates_of(self, donors: Bools) -> Floats:
        """The target's, and those of some donors."""
        every = np.zeros((1 + len(donors), 0)) if self.site_covariates is None else self.site_covariates
        return np.asarray(every[np.append(True, donors)])

    def _rng(self, purpose: str) -> np.random.Generator:
        """Each part has its own stream, so that the order in which they are asked for changes nothing."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    @property
    def _is_tiny(self) -> bool:
        return len(self.sample) < _ROWS_FOR_SHAPES

    @property
    def _stand_ins(self) -> Floats:
        X = self.sample.sampling.stand_ins(self.sample.X)
        return X[evenly(*X.shape)]

    @cached_property
    def _population(self) -> Population:
        """One row shows no shape and no correlation, and so leaves the study's figures alone."""
        X = self.sample.X[:1] if self._is_tiny else self._stand_ins
        return Population.of(X, self.reference, self._rng("population"))

    @cached_property
    def _found(self) -> FunctionBank:
        return self._find(self.sample)

    def _find(self, sample: Sample) -> FunctionBank:
        if not sample.tells_of_the_effect:
            return FunctionBank.of(EffectFunction(Terms.flat()))
        return FunctionBank.of(clear_effects(sample, Allowance.at_home(sample, self.reference, _SMALLEST_STEP)))

    @cached_property
    def _alone(self) -> Readings:
        return self._read_alone(self.sample, self._found)

    def _read_alone(self, sample: Sample, found: FunctionBank) -> Readings:
        design = replace(self.design, course=sample.kind.course(sample, ()))
        return Readings.of(
            sample, design, self.basis, found, Donors.of((), FunctionBank.of(), sample, self._population)
        )

    def _fit_local(self, sample: Sample) -> SiteEstimates:
        own = (self._alone if sample is self.sample else self._read_alone(sample, self._find(sample))).own_estimate
        if not sample.tells_of_the_effect:
            return replace(own, coefficients=0 * own.coefficients, on_link_scale=np.zeros(1, bool))
        if self.learner is DEFAULT_LEARNER:
            return own
        function = self.learner(sample, Allowance.at_home(sample, self.reference), self._rng("learner"))
        return SiteEstimates(
            FunctionBank.of(function), np.ones(1), 0 * own.coefficients, np.zeros(1, bool), own.outlook
        )

    @cached_property
    def _donors(self) -> Donors:
        """A donor is judged on the target's rows, so elsewhere it may not stray far from what it said there."""
        sample, bank = self.sample, FunctionBank.of(*(donor.function for donor in self.evidence))
        values, reach = (
            bank.predict(sample.X),
            max(np.ptp(sample.outcome), sample.working_unit * sample.working_to_outcome),
        )
        margin = np.array(
            [reach if each.scores is None else reach / sample.working_to_outcome for each in self.evidence]
        )
        bank = replace(
            bank,
            low=(values.min(axis=0) - margin).clip(-UNBOUNDED),
            high=(values.max(axis=0) + margin).clip(max=UNBOUNDED),
        )
        return Donors.of(self.evidence, bank, sample, self._population)

    @cached_property
    def _with_all(self) -> Readings:
        """Before any donor is screened out."""
        return (
            Readings.of(self.sample, self.design, self.basis, self._found, self._donors)
            if self.evidence
            else self._alone
        )

    @cached_property
    def _screened(self) -> list[str | None]:
        return flags_for(
            self.sample,
            self._donors.size,
            self.donor_variance,
            self.donor_variance * self._donors.added_variance / self._donors.variance,
            self.donor_effects,
            self._donors.design_effect,
            self.site_covariates_of(np.ones(len(self.evidence), bool)),
        )

    @cached_property
    def likelihoods(self) -> tuple[Likelihoods, Bools]:
        """Those of the target and of the donors that do not look wrong, and which donors those are."""
        pooled = np.array([flag is None for flag in self._screened], bool)
        likelihoods = self._likelihoods(pooled)
        if likelihoods.is_false.any():  # once more, as a false claim also shapes the design
            pooled[np.flatnonzero(pooled)[likelihoods.is_false]] = False
            likelihoods = self._likelihoods(pooled)
        return likelihoods, pooled

    def _likelihoods(self, which: Bools) -> Likelihoods:
        if which.all() or not which.any():
            return Likelihoods.of(self._with_all if which.any() else self._alone)
        return Likelihoods.of(Readings.of(self.sample, self.design, self.basis, self._found, self._donors.take(which)))

    def _network(self, likelihoods: Likelihoods, which: Bools, pooled: Pooled | None) -> Network:
        rng = self._rng("network" + "'" * self.arm)
        if pooled is None:
            problem = likelihoods.problem(np.flatnonzero(which), self.term_keys, self.site_covariates_of(which))
            (pooled,) = pool_jointly([problem], self.draws, rng)
        return likelihoods.network(pooled, self.site_covariates_of(which), rng)

    @cached_property
    def _seen(self) -> tuple[Floats, Floats]:
        return seen_range(self.sample.X, self.reference)

    def ranges(self, which: Bools) -> Ranges:
        """What some of the donors have seen."""
        return Ranges.of([donor.case_mix for donor in self._donors.take(which).evidence], self.reference, *self._seen)

    def _averaging(
        self, network: Network, blended: Blended, donors: SiteEstimates, usable: Bools, ranges: Ranges
    ) -> Averaging:
        low, high = self._seen
        lows, highs = (
            np.where(np.abs(ends) == UNBOUNDED, seen, ends) for ends, seen in ((ranges.low, low), (ranges.high, high))
        )
        marks = {ramp for ramp in self.reference.basis.ramps.rows() if ramp[1] == ramp[2]}
        never_missing = sorted(marks - set(self.basis.ramps.rows()))
        support = Support(
            np.vstack([low, lows]).min(axis=0),
            np.vstack([high, highs]).max(axis=0),
            Ramps.of([*self.basis.ramps.take(network.rare).rows(), *never_missing]),
            self.regions,
        )
        pooled, arm = network.pooled, "'" * self.arm
        baseline, course = network.readings.baseline.draws(network.design, pooled.draws, self._rng("baseline" + arm))
        design, dissent = replace(network.design, course=course), self._dissent(network)
        patients = self._population.like(CaseMix.like(self.reference)) if self._is_tiny else self._stand_ins
        return Averaging(
            design,
            blended.target,
            donors,
            usable,
            blended.blend,
            pooled.means[0],
            pooled.draws,
            baseline,
            network.readings.baseline.outlook.balance,
            dissent,
            support,
            Misfit.of(design, self.basis, self.reference, pooled.means[0], patients),
        )

    def _dissent(self, network: Network) -> Dissent:
        """It is found on the working scale, and added on the link scale."""
        response, draws = network.own_response, len(network.pooled.draws)
        found = Dissent.of(self.sample, response.expected, response.noise, draws, self._rng("dissent"))
        inside = found.holds(self.sample.X)
        return replace(found, draws=found.draws / (response.slope @ inside / inside.sum(axis=0)).clip(0.5))
