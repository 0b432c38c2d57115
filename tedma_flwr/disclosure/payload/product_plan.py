"""Which products of two covariates a donor scores, with what is left of its budget."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import rounded_size
from tedma_flwr.disclosure.groups import ramp_sides
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.leverage import LEAST_NOISE, two_digits_up
from tedma_flwr.disclosure.payload.score_plan import BLURRED, clear_covariates, room_for_scores
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.evidence import CaseMix
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.products import MOST_PRODUCTS, factors_of
from tedma_flwr.portable.reference import Number, Reference

_SHARE = 0.85  # of what is left, so that the bound on leverage seldom has to add noise to the slopes
_LEAST_TOLD = 0.2  # of a number, for each product: a noisier score would need too many sites to show anything
_MARGIN = 1.6  # times the least group, which each of a pair's four groups is expected to hold
_SMALLER_SIDE = (0.05, 0.2, 0.4)  # of a number's median, by its count of knots: one with few has many equal values
_MOST_CELLS = 10_000_000  # rows times pairs: a site with so many rows finds its products itself
_MOST_SHORT = 3  # pairs, and a tenth of all, may turn out to have a small group. More would count patients.


def plan_products(
    rows: SiteRows,
    reference: Reference,
    case_mix: CaseMix,
    function: EffectFunction,
    policy: Policy,
    budget: LeakBudget,
    taken: int,
) -> tuple[Ints, Floats]:
    """Pairs of encoded columns, and each one's noise. `taken` other scores count against the limit on parameters.

    The widest of three sets that the budget pays for is scored whole: all pairs, those with a covariate that is in
    the `function`, or those with two. Nothing else about the outcomes chooses them.
    """
    covariate = np.repeat(np.arange(len(reference.widths)), reference.widths)
    share, least = _smaller_sides(reference, case_mix), _MARGIN * policy.min_arm
    least /= rounded_size(round(min(map(rows.sampling.size, (rows.treated, ~rows.treated)))))
    columns = np.flatnonzero(share / 2 >= least)
    is_pair = (np.outer(share[columns], share[columns]) >= least) & (covariate[columns, None] < covariate[columns])
    every = columns[np.argwhere(is_pair)]
    clear = clear_covariates(function, reference)[covariate][every].sum(axis=1)
    room = min(room_for_scores(rows, function, policy) - taken, MOST_PRODUCTS, _MOST_CELLS // rounded_size(len(rows)))
    for pairs in (every[clear >= count] for count in range(3)):
        short = min(_MOST_SHORT + len(pairs) // 10, len(pairs))
        told = (_SHARE * budget.numbers - COARSE_COST * budget.covariate_cost * short) / max(len(pairs), 1)
        if told >= _LEAST_TOLD and len(pairs) <= room:
            stands = pairs_stand(rows, reference, pairs, policy)
            pairs = pairs[stands & (np.count_nonzero(~stands) <= short)]
            noise = max(1 / told - 1, LEAST_NOISE if rows.events is None else BLURRED)
            return pairs, two_digits_up(np.full(len(pairs), noise))
    return every[:0], np.zeros(0)


def pairs_stand(rows: SiteRows, reference: Reference, pairs: Ints, policy: Policy) -> Bools:
    """For each pair, whether all four groups that its factors make have enough rows in each arm."""
    used, places = np.unique(pairs, return_inverse=True)
    sides, arms = ramp_sides(factors_of(reference).take(used), rows.X), rows.arm_minimums(policy)
    first, second = sides[:, places[:, 0]], sides[:, places[:, 1]]
    groups = [one & other for one in (first, ~first) for other in (second, ~second)]
    return np.asarray(np.all([arms.allows_each(group) for group in groups], axis=0))


def _smaller_sides(reference: Reference, case_mix: CaseMix) -> Floats:
    """For each column, the share of patients in its factor's smaller group, by figures that leave anyway."""
    share = np.minimum(case_mix.share, 1 - case_mix.share)
    for covariate, span in reference:
        if isinstance(covariate, Number):
            share[span] = _SMALLER_SIDE[min(len(covariate.knots), 2)] * (1 - case_mix.share[span])
        elif np.count_nonzero(case_mix.share[span]) == 2:  # either level says it all
            share[span[int(np.argmax(covariate.shares))]] = 0.0
    return np.asarray(share * ~case_mix.absent)
