"""Which of the study's terms a donor reports a score on, and with how much noise."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.disclosure.coarse import rounded_size
from tedma_flwr.disclosure.payload.case_mix import COARSE_COST
from tedma_flwr.disclosure.payload.leak_budget import LeakBudget
from tedma_flwr.disclosure.payload.leverage import FEWEST_IN_A_BEND, rests_on_many
from tedma_flwr.disclosure.policy import Policy, most_parameters
from tedma_flwr.disclosure.rows import SiteRows
from tedma_flwr.portable.basis import BEND, INDICATOR, SLOPE, Basis
from tedma_flwr.portable.evidence import CaseMix
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.reference import Reference

FEW_NUMBERS = 12  # with more number covariates than this, only those with a clear slope have their bends scored
_MANY_CLEAR = 3  # but an effect that clearly changes with so many covariates may bend along any
_BEND_PRIORITY = 0.2  # an effect bends far less often than it slopes
_MOST_THIN = 3  # covariates: with more, which of their bends are left out would add up to a mark of one patient
BLURRED = 1.0  # noise as large as the sampling error hides how few events a group has


def plan_scores(
    rows: SiteRows,
    reference: Reference,
    case_mix: CaseMix,
    function: EffectFunction,
    policy: Policy,
    budget: LeakBudget,
    taken: int = 0,
) -> tuple[Ints, Floats, LeakBudget]:
    """The terms' places in the study's basis, each one's noise, and the budget that is left.

    `function` has been paid for already, and `taken` other numbers count against the limit on parameters.
    """
    basis = reference.basis
    allowed = rows.arm_minimums(policy).allows_ramps(basis.ramps, rows.X, reference)
    in_function = set(function.terms.ramps.rows())
    is_clear = np.array([ramp in in_function for ramp in basis.ramps.rows()], bool)
    is_paid = is_clear & (basis.shape != BEND) & allowed  # the function has left nothing along these to tell
    clear = clear_covariates(function, reference)
    bends = _BEND_PRIORITY * (np.count_nonzero(basis.shape == SLOPE) <= FEW_NUMBERS or clear.sum() >= _MANY_CLEAR)
    priority = np.where((basis.shape != BEND) | clear[basis.covariate], 1.0, bends)

    allowed &= _spread_out(basis, allowed & (priority > 0), rows.X, budget.rng)

    # Whether a group of about the least size is large enough is itself news about the site's patients.
    share = case_mix.share[basis.ramps.column]
    share = np.where(basis.shape == INDICATOR, np.minimum(share, 1 - share), np.where(basis.shape == BEND, 0.2, 0.5))
    expected = share * min(map(rows.sampling.size, (rows.treated, ~rows.treated))) / policy.min_arm
    is_close = (expected > 0.7) & (expected < 1.5) & (priority > 0) & (basis.shape != SLOPE)
    cost = COARSE_COST * budget.covariate_cost
    for doubtful in (is_close & (basis.shape == INDICATOR), is_close & (basis.shape == BEND)):
        if cost * doubtful.sum() > budget.numbers / 3:
            allowed &= ~doubtful
        else:
            budget = budget.less(cost * doubtful.sum())

    priority *= allowed & ~is_paid
    room = max(room_for_scores(rows, function, policy) - taken, 0)
    priority[np.argsort(-priority, kind="stable")[room:]] = 0
    sent, sent_noise = budget.score_noise(priority)
    noise = np.zeros(len(basis))
    noise[sent] = sent_noise
    terms = np.flatnonzero((sent | is_paid) & stands_on_enough(rows, reference, noise, policy))
    return terms, noise[terms], budget.less(np.sum(1 / (1 + sent_noise)))


def clear_covariates(function: EffectFunction, reference: Reference) -> Bools:
    """Which covariates the function reads."""
    return np.isin(np.arange(len(reference.widths)), reference.covariates_of(function.columns))


def room_for_scores(rows: SiteRows, function: EffectFunction, policy: Policy) -> int:
    """How many the limit on parameters leaves beside the function."""
    return most_parameters(policy, _fewest_of_that_size(rows.effective_size)) - max(function.parameters, 1)


def _spread_out(basis: Basis, wanted: Bools, X: Floats, rng: np.random.Generator) -> Bools:
    """The terms, less the wanted ones that would rest on a few rows. The limit is random, so it counts nobody."""
    kept = np.ones(len(basis), bool)
    kept[wanted] = rests_on_many(basis.take(wanted), X, rng.uniform(1, 2) * FEWEST_IN_A_BEND)
    return kept if len(np.unique(basis.covariate[~kept])) <= _MOST_THIN else np.not_equal(basis.shape, BEND)


def _fewest_of_that_size(rows: int) -> int:
    """The least count with the same rounded size, so that the count of scores tells no more than that size."""
    size = rounded_size(rows)
    return min(rows, size - 5 * 10 ** max(0, len(str(size)) - 3))


def stands_on_enough(rows: SiteRows, reference: Reference, noise: Floats, policy: Policy) -> Bools:
    """For each of the study's terms, whether a score with that noise stands on enough rows and events.

    A blurred score needs only the rows: leaving it out for want of events would tell more than sending it does.
    """
    ramps, arms = reference.basis.ramps, rows.arm_minimums(policy)
    stands = arms.allows_ramps(ramps, rows.X, reference)
    if rows.events is not None:
        stands &= (noise >= BLURRED) | rows.minimums(policy).allows_ramps(ramps, rows.X, reference)
    return stands
