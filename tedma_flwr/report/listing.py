"""Every number in a payload's body, under the study's own names."""

from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.exchange.body import Content
from tedma_flwr.exchange.ledger import digest
from tedma_flwr.portable.design_effects import DesignEffects
from tedma_flwr.portable.evidence import ArmsEvidence, Baseline, CaseMix, Evidence, Scores
from tedma_flwr.portable.follow_up import PERIOD_EDGES, FollowUp
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import UNBOUNDED, EffectFunction, Pickled, PortableModel
from tedma_flwr.portable.products import factors_of
from tedma_flwr.portable.terms import Ramps
from tedma_flwr.portable.trees import Trees
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names, in_order, widths_of


def list_numbers(content: Content, study: Study) -> list[str]:
    """All that the body holds, with every digit. Only the indices that tie its arrays together are put as names."""
    if isinstance(content, Refusal):
        return [f'A refusal, "{content}". Its one number is a limit of the policy: {content.limit}.']
    names = _Names(study)
    if isinstance(content, Pickled):
        code = (
            f"A pickle of {len(content.code):,} bytes, whose numbers cannot be listed. SHA-256: {digest(content.code)}"
        )
        return [code, *list_numbers(content.claims, study)]
    if isinstance(content, ArmsEvidence):
        return [
            line
            for arm, part in zip(study.treatment.arms, content.arms, strict=True)
            for line in (f"For {arm} against the control:", *(list_numbers(part, study) if part else ["Nothing."]))
        ]
    ratio = kind_of(study).ratio
    is_relative = ratio and isinstance(content, Evidence) and content.scores is not None
    scale = f"nearly the log of the {ratio}" if is_relative else f"treated less control, in {study.outcome.column}"
    version = max(study.format, 2) if isinstance(content, Evidence) else 1
    return [
        f"Every number in this payload (version {version}). Effects are {scale}.",
        f"Rows, rounded: {content.size}",
        f"Variance of the average effect: {_exact(content.variance)}",
        *_function(content.function, names),
        *(_evidence(content, study, names) if isinstance(content, Evidence) else _ranges(content, study, names)),
    ]


class _Names:
    """Words for the study's encoded columns, and for terms of them."""

    def __init__(self, study: Study) -> None:
        self._columns = column_names(study)

    def is_level(self, column: int) -> bool:
        return bool(self._columns[column][0].levels)

    def column(self, column: int) -> str:
        covariate, level = self._columns[column]
        if not covariate.levels:
            return covariate.name
        return f"[{covariate.name} is missing]" if level is None else f"[{covariate.name} = {level}]"

    def ramps(self, ramps: Ramps) -> list[str]:
        return [self._ramp(*ramp) for ramp in ramps.rows()]

    def _ramp(self, column: int, low: float, high: float, centre: float) -> str:
        name = self.column(column)
        if low == high:
            return f"[{name} is missing]" + f" (marked by {_exact(low)})" * bool(low)
        if not (self.is_level(column) and (low, high) == (0, 1)):
            name = f"{name}, kept within {_exact(low)} to {_exact(high)}"
        elif not centre:
            return name
        return f"({name}, less {_exact(centre)})"


def _exact(value: float) -> str:
    """The shortest digits that give back the very number."""
    if abs(value) >= UNBOUNDED:
        return "no limit"
    return repr(float(value) + 0.0).removesuffix(".0")


def _function(function: EffectFunction, names: _Names) -> Iterator[str]:
    terms, ramps = function.terms, names.ramps(function.terms.ramps)
    yield "A patient's effect is the sum of these. [ ] is 1 if true and else 0; ( ) is 0 for a missing number:"
    yield f"  {_exact(terms.constant)}"
    for slope, ramp in zip(terms.slope, ramps, strict=True):
        yield f"  {_exact(slope)} x {ramp}"
    for slope, (first, second) in zip(terms.pair_slope, terms.pairs, strict=True):
        yield f"  {_exact(slope)} x {ramps[first]} x {ramps[second]}"
    for number, root in enumerate(function.trees.roots, start=1):
        yield from _tree(function.trees, int(root), f"tree {number}", names)
    if function.fidelity is not None:
        yield f"Fidelity to the learner's own effects: {_exact(function.fidelity)}"


def _tree(trees: Trees, root: int, title: str, names: _Names) -> Iterator[str]:
    """Without recursion, since a sender decides how deep its trees are."""
    waiting = [(root, 1, title)]
    while waiting:
        node, depth, condition = waiting.pop()
        column, cut, value = int(trees.column[node]), trees.threshold[node], trees.value[node]
        is_leaf = column < 0
        yield f"{'  ' * min(depth, 40)}{condition}:" + f" {_exact(value)}" * bool(is_leaf or value)
        if is_leaf:
            continue
        name = names.column(column)
        sides = [f"{name} at most {_exact(cut)}", f"{name} over {_exact(cut)}"]
        if names.is_level(column) and cut == 0.5:
            sides = [f"not {name}", name]
        else:
            sides[int(not trees.missing_left[node])] += ", or missing"
        waiting += [(int(trees.left[node]) + side, depth + 1, f"if {sides[side]}") for side in (1, 0)]


def _evidence(evidence: Evidence, study: Study, names: _Names) -> Iterator[str]:
    reference, scores = reference_of(study), evidence.scores or Scores.none()
    if len(scores.term):
        yield "Scores: how much more the effect changes over one standard deviation of a term of the study."
        yield "Any added noise is in them already. Its variance is given as a multiple of that of the average effect:"
    yield from _scores(scores, study, names)
    if len((products := evidence.products).pairs):
        yield "Scores on products of two covariates, each less its mean at the site, with noise as above:"
        factors = names.ramps(factors_of(reference))
        for (first, second), value, noise in zip(products.pairs, products.value, products.noise, strict=True):
            yield f"  {_exact(value)}, noise {_exact(noise)}: {factors[first]} x {factors[second]}"
    if evidence.baseline:
        yield from _baseline(evidence.baseline, study, names)
    if evidence.design_effects:
        yield from _design_effects(evidence.design_effects, study, names)
    mix, usual = evidence.case_mix, CaseMix.like(reference)
    if len(mix.share):
        yield "The patients, beside the study's. A shift and a spread are in the study's standard deviations:"
    for column in range(len(mix.share)):
        shift, spread, share = mix.shift[column], mix.spread[column], mix.share[column]
        is_level = names.is_level(column)
        moments = f"shift {_exact(shift)}, spread {_exact(spread)}, " * bool(not is_level or (shift, spread) != (0, 1))
        is_usual = (shift, spread, share) == (0, 1, usual.share[column])
        note = " (not recorded)" if mix.absent[column] else " (as in the study)" * bool(is_usual)
        yield f"  {names.column(column)}: {moments}share{' missing' * (not is_level)} {_exact(share)}{note}"
    if evidence.follow_up:
        yield from _follow_up(evidence.follow_up, study.outcome.horizon or 1.0)
    if evidence.unit_size:
        yield f"The mean amount, roughly: {_exact(evidence.unit_size)}"
    if guarantee := evidence.guarantee:
        yield f"Differential privacy: epsilon {_exact(guarantee.epsilon)}, delta {_exact(guarantee.delta)}"
        yield f"Variance of its noise in the average effect: {_exact(guarantee.noise_variance)}"
    if competing := evidence.competing:
        yield "For the competing events, in the same way:"
        yield from (f"  {line}" for line in list_numbers(competing, study)[1:])
    budget = evidence.patients_per_number
    yield f"Leak budget met: one number for {budget} patients" if budget else "Leak budget: none is stated"


def _scores(scores: Scores, study: Study, names: _Names) -> Iterator[str]:
    terms = names.ramps(reference_of(study).basis.ramps.take(scores.term))
    for term, value, noise in zip(terms, scores.value, scores.noise, strict=True):
        yield f"  {_exact(value)}, noise {_exact(noise)}: {term}"


def _baseline(baseline: Baseline, study: Study, names: _Names) -> Iterator[str]:
    horizon = study.outcome.horizon
    what = kind_of(study).mean_name("outcome")
    yield f"The {what} of both arms together, with noise: {_exact(baseline.mean)}"
    yield f"The treated share, roughly: {_exact(baseline.treated)}"
    yield f"Noise that the budget added to the average effect, times its variance: {_exact(baseline.average_noise)}"
    if horizon or (baseline.anchor, baseline.tilt) != (0, baseline.treated):
        yield f"The round log ratio around which the scores were taken: {_exact(baseline.anchor)}"
        yield f"The treated arm's share of the events expected at that ratio, roughly: {_exact(baseline.tilt)}"
    if len(baseline.timing):
        yield "Each period's share of the hazard up to the horizon, with noise:"
        for period, share in zip(_periods(horizon or 1.0), baseline.timing, strict=False):
            yield f"  {period}: {_exact(share)}"
    if len(baseline.prognosis.term):
        yield "Prognosis: how the log odds, mean or hazard changes over one standard deviation of a term, in any arm:"
        yield from _scores(baseline.prognosis, study, names)


def _design_effects(effects: DesignEffects, study: Study, names: _Names) -> Iterator[str]:
    yield "The variance above is for independent rows. With weights, the rows above are as many as they are worth."
    yield f"Clusters, roughly, or 0 if there are none: {_exact(effects.clusters)}"
    yield f"The factor by which they raise the variance of the average effect, roughly: {_exact(effects.average)}"
    if len(effects.terms):
        yield "The factor by which weights and clusters raise the variance of a score on each term, roughly:"
    for term, factor in zip(names.ramps(reference_of(study).basis.ramps), effects.terms, strict=False):
        yield f"  {_exact(factor)}: {term}"


def _periods(horizon: float) -> list[str]:
    return [f"{start * horizon:g} to {end * horizon:g}" for start, end in pairwise(PERIOD_EDGES)]


def _follow_up(follow_up: FollowUp, horizon: float) -> Iterator[str]:
    periods = _periods(horizon)
    yield "The share of each period for which the average patient was followed, roughly:"
    yield from (f"  {period}: {_exact(reach)}" for period, reach in zip(periods, follow_up.reach, strict=True))
    if len(follow_up.value):
        yield "Scores of how the hazard ratio differs between a period and the later ones, with noise as above:"
    reached = compress(periods, follow_up.reach)
    for period, value, noise in zip(reached, follow_up.value, follow_up.noise, strict=False):
        yield f"  {_exact(value)}, noise {_exact(noise)}: {period}"


def _ranges(model: PortableModel, study: Study, names: _Names) -> Iterator[str]:
    if study.covariates:
        yield "The rounded range of each column. A level whose range ends at 0 has few or no rows:"
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        if np.all(model.absent[span]):
            yield f"  {covariate.name} is not recorded"
        for column in span:
            yield f"  {names.column(column)}: from {_exact(model.low[column])} to {_exact(model.high[column])}"
