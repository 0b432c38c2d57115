"""One Markov chain for the network model. For site k and term j, with the target as site 0:

    coefficient[k, j] = common[j] + gap[class[k], j] + own[k, j] + (k == 0) * departure[j]

The level also has `site_covariates[k] @ site_slopes`, which is kept out of `coefficient` and taken off the score.

Each part is normal, with the standard deviation `size[j, part]`, which is 0 if it is absent. A term's sizes are updated
with its coefficients at all sites integrated out, so the chain mixes also where the sites agree almost exactly.
"""

from typing import NamedTuple, cast

import numba
import numpy as np

from tedma_flwr.base.compute import Function, compiled
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.model.priors import (
    CLASS_COUNT,
    CLASSES,
    COMMON,
    DEPARTURE,
    GAP,
    LEVEL,
    RISK,
    SITE_SLOPE_CHANCES,
    SITE_SLOPE_SIZES,
    SPREAD,
    TAILS,
)

_LACKS = -1.0  # in place of a departure's size: the target's coefficient is 0
_PARTS, _MEDIAN = 4, 2  # the second is the field of a prior that holds its size
_LEVEL_ROUNDS, _CLASS_ROUNDS = 4, 2  # of proposals in a sweep: these are cheap, and matter most
_WIDE, _NARROW = 1e3, 1e-3  # common parts and spreads start so, lest a large coefficient be taken for a spread
_LARGEST_LOG = 700.0  # short of overflow


def _step(function: Function) -> Function:
    """Compile a step of `run_chain` into it. That spares counting references to the arrays, which halves the time."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))


class Terms(NamedTuple):
    """What is fixed about each term. `prior` and `lacking` are its family's, from `priors.PARTS` and `LACKING`.

    A term without a `parent` is its own. The variances are added to those of the common part and of the target's.
    """

    family: Ints
    parent: Ints
    prior: Floats
    lacking: Floats
    common_variance: Floats
    target_variance: Floats
    site_covariates: Floats  # sites by columns, for the level alone


class State(NamedTuple):
    """Where the chain stands."""

    coefficient: Floats  # sites by terms
    unexplained: Floats  # sites by terms: the score at those coefficients
    site_class: Ints
    oddness: Floats  # of each site: a factor in the variance of all its own parts, which makes them Student's t
    of_class: Floats  # terms by classes: the common part and the gap
    size: Floats  # terms by parts
    chance: Floats  # of a part's being present: families by parts by whether the parent has it
    site_slopes: Floats  # of the level along each site covariate


def random_start(score: Floats, terms: Terms, rng: np.random.Generator) -> State:
    """The sites are dealt to the classes at random, and the classes may differ on every term."""
    (sites, width), chance = score.shape, terms.prior[:, :, 0]
    size = np.zeros((width, _PARTS))
    size[:, COMMON] = _WIDE * (chance[:, COMMON] > 0)
    size[:, GAP] = terms.prior[:, GAP, _MEDIAN] * (chance[:, GAP] > 0)
    size[:, SPREAD] = _NARROW * (chance[:, SPREAD] == 1)
    classes, chances = rng.integers(0, CLASSES, (sites,)), np.zeros((terms.family.max() + 1, _PARTS, 2))
    of_class, site_slopes = np.zeros((width, CLASSES)), np.zeros(terms.site_covariates.shape[1])
    return State(np.zeros(score.shape), score.copy(), classes, np.ones(sites), of_class, size, chances, site_slopes)


@compiled
def run_chain(
    state: State, terms: Terms, information: Floats, warm_up: int, kept: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Sites by terms, the posterior means; the target's draws; and each site's chance of being of its class.

    `information` is terms by sites by terms. The state is changed in place. For the first third of a warm-up, only
    the classes may explain how sites differ, since two classes merge more easily than one splits.
    """
    sites, width = state.coefficient.shape
    told, sums = np.empty((sites, 2)), np.empty((CLASSES, 2))
    means, draws, same_class = np.zeros((sites, width)), np.zeros((kept, width)), np.zeros(sites)
    for sweep in range(-warm_up, kept):
        free_parts = 0 if sweep == -warm_up < 0 else SPREAD if sweep < -2 * warm_up // 3 else _PARTS
        _draw_chances(state, terms, rng)
        for j in range(width):
            for site in range(sites):  # its precision and score for this term, given the others
                told[site, 0] = information[j, site, j]
                told[site, 1] = state.unexplained[site, j] + told[site, 0] * state.coefficient[site, j]
            for column in range(len(state.site_slopes) if j == 0 else 0):
                _draw_site_slope(state, terms, column, information, told, sums, rng)
            _update_sizes(state, terms, j, free_parts, told, sums, rng)
            _draw_coefficients(state, terms, j, information, told, sums, rng)
            for site in range(sites if sweep >= 0 else 0):
                means[site, j] += told[site, 1] / kept
        _update_oddness(state, terms, rng)
        has_classes = _update_classes(state, terms, information, rng)
        if sweep >= 0:
            for j in range(width):
                draws[sweep, j] = state.coefficient[0, j]
            for site in range(sites):
                same_class[site] += (state.site_class[site] == state.site_class[0] or not has_classes) / kept
                for column in range(len(state.site_slopes)):
                    predicted = terms.site_covariates[site, column] * state.site_slopes[column]
                    means[site, 0] += predicted / kept
                    draws[sweep, 0] += predicted * (site == 0)
    return means, draws, same_class


@_step
def _draw_chances(state: State, terms: Terms, rng: np.random.Generator) -> None:
    """A chance with the prior mean p is Beta(1, 1 / p - 1), and is learnt from the terms of its family."""
    counts, member = np.zeros((len(state.chance), _PARTS, 2, 2)), np.full(len(state.chance), -1)
    for j in range(len(state.size)):
        member[terms.family[j]] = j
        for part in range(_PARTS):
            counts[terms.family[j], part, _follows(state, terms, j, part), int(state.size[j, part] != 0)] += 1
    for family in range(len(member)):
        for part in range(_PARTS if member[family] >= 0 else 0):
            for follows in range(2):
                chance = terms.prior[member[family], part, follows]
                if 0 < chance < 1:
                    absent, present = counts[family, part, follows, 0], counts[family, part, follows, 1]
                    chance = rng.beta(1 + present, 1 / chance - 1 + absent)
                state.chance[family, part, follows] = chance


@_step
def _is_detail(terms: Terms, j: int) -> bool:
    """Whether the term's parent is another term than the level, as a bend's is its slope."""
    return bool((terms.parent[j] != j) & (terms.family[terms.parent[j]] != LEVEL))


@_step
def _follows(state: State, terms: Terms, j: int, part: int) -> int:
    """1 if the parent has this part. The target's departure also follows a spread, on the term or on a parent slope."""
    parent, size = terms.parent[j], state.size
    sites_differ = (size[j, SPREAD] != 0) | ((size[parent, SPREAD] != 0) & _is_detail(terms, j))
    return int(((parent != j) & (size[parent, part] != 0)) | ((part == DEPARTURE) & sites_differ))


@_step
def _chance_of(state: State, terms: Terms, j: int, part: int) -> float:
    """Of a part's being absent, present or lacking, as it now is."""
    present, parent = state.chance[terms.family[j], part, _follows(state, terms, j, part)], terms.parent[j]
    lacking = terms.lacking[j] * (part == DEPARTURE)
    if lacking and _is_detail(terms, j) and state.size[parent, DEPARTURE] != _LACKS:
        lacking = 1 - lacking
    size = state.size[j, part]
    return float(1 - present if size == 0 else present * (lacking if size == _LACKS else 1 - lacking))


@_step
def _chance_with_dependants(state: State, terms: Terms, j: int, part: int) -> float:
    product = 1.0
    for each in range(j, len(terms.parent)):
        if each == j or terms.parent[each] == j:
            product *= _chance_of(state, terms, each, part)
            product *= _chance_of(state, terms, each, DEPARTURE) if part == SPREAD else 1.0
    return product


@_step
def _update_sizes(
    state: State, terms: Terms, j: int, parts: int, told: Floats, sums: Floats, rng: np.random.Generator
) -> None:
    """For each part, two Metropolis steps: to absence, lack or a size from the prior, and then to a nearby size."""
    evidence, is_level = _integrate(state, terms, j, told, sums)[0], terms.family[j] == LEVEL
    for step in range(2 * parts * (_LEVEL_ROUNDS if is_level else 1)):
        part = step // 2 % parts
        old, chance, median = state.size[j, part], terms.prior[j, part, 0], terms.prior[j, part, _MEDIAN]
        new, odds = old, 1.0
        if step % 2 == 0 and chance > 0:
            option = int(rng.random() * (1 + (chance < 1) + (part == DEPARTURE and not is_level)))
            new = median * np.tan(np.pi / 2 * rng.random()) if option == 0 else 0.0 if option == 1 else _LACKS
        elif old > 0:
            new = old * np.exp(rng.laplace() * rng.random())
            odds = new / old * (median**2 + old**2) / (median**2 + new**2)
        if new != old:
            is_switch = min(old, new) <= 0
            before = _chance_with_dependants(state, terms, j, part) if is_switch else 1.0
            state.size[j, part] = new
            odds *= _chance_with_dependants(state, terms, j, part) if is_switch else 1.0
            offered = _integrate(state, terms, j, told, sums)[0]
            if rng.random() * before < odds * np.exp(min(offered - evidence, _LARGEST_LOG)):
                evidence = offered
            else:
                state.size[j, part] = old


@_step
def _integrate(state: State, terms: Terms, j: int, told: Floats, sums: Floats) -> tuple[float, float, float]:
    """The term's log marginal likelihood, and its common part's precision and score. `sums` gets each class's."""
    squares, shrunk, precision, score, gap = 0.0, 1.0, 0.0, 0.0, state.size[j, GAP] ** 2
    for c in range(CLASSES):
        sums[c, 0] = sums[c, 1] = 0.0
    for site in range(_first_site(state, j), len(told)):
        variance = _own_variance(state, terms, site, j)
        left = 1 / (1 + told[site, 0] * variance)
        sums[state.site_class[site], 0] += told[site, 0] * left
        sums[state.site_class[site], 1] += told[site, 1] * left
        squares, shrunk = squares + told[site, 1] ** 2 * variance * left, shrunk * left
        if shrunk < 1e-100:  # one logarithm serves many sites
            squares, shrunk = squares + np.log(shrunk), 1.0
    for c in range(CLASSES):
        left = 1 / (1 + sums[c, 0] * gap)
        precision, score = precision + sums[c, 0] * left, score + sums[c, 1] * left
        squares, shrunk = squares + sums[c, 1] ** 2 * gap * left, shrunk * left
    centre, variance = _common_prior(state, terms, j)
    left, rest = 1 / (1 + precision * variance), score - precision * centre
    squares += centre * (score + rest) + rest**2 * variance * left
    return (squares + np.log(shrunk * left)) / 2, precision, score


@_step
def _draw_coefficients(
    state: State, terms: Terms, j: int, information: Floats, told: Floats, sums: Floats, rng: np.random.Generator
) -> None:
    """From the top down. The scores in `told` are replaced by the posterior means, which no wild draw can throw off."""
    _, precision, score = _integrate(state, terms, j, told, sums)
    (centre, variance), gap = _common_prior(state, terms, j), state.size[j, GAP] ** 2
    common_mean, common = _mean(precision, score, centre, variance), _draw(precision, score, centre, variance, rng)
    for c in range(CLASSES):
        state.of_class[j, c] = _draw(sums[c, 0], sums[c, 1], common, gap, rng)
        sums[c, 1] = _mean(sums[c, 0], sums[c, 1], common_mean, gap)
    for site in range(len(told)):
        mean, drawn = 0.0, 0.0
        if site >= _first_site(state, j):
            c, variance = state.site_class[site], _own_variance(state, terms, site, j)
            mean = _mean(told[site, 0], told[site, 1], sums[c, 1], variance)
            drawn = _draw(told[site, 0], told[site, 1], state.of_class[j, c], variance, rng)
        told[site, 1] = mean
        if drawn != state.coefficient[site, j]:
            _set_coefficient(state, information, site, j, drawn)


@_step
def _draw_site_slope(
    state: State, terms: Terms, column: int, information: Floats, told: Floats, sums: Floats, rng: np.random.Generator
) -> None:
    """With all parts of the level integrated out. The log likelihood is a parabola, which three points fix."""
    values, old, heights, moved = terms.site_covariates[:, column], state.site_slopes[column], np.zeros(3), told.copy()
    for point in range(3):
        for site in range(len(told)):
            shift = values[site] * (point - 1 - old)
            moved[site, 1] = told[site, 1] - told[site, 0] * shift
            heights[point] += shift * (told[site, 1] + moved[site, 1]) / 2
        heights[point] += _integrate(state, terms, 0, moved, sums)[0]
    precision, score = max(2 * heights[1] - heights[0] - heights[2], 0.0), (heights[2] - heights[0]) / 2
    variance, best = 0.0, -np.inf
    for option in range(len(SITE_SLOPE_SIZES)):  # the largest of the log odds plus Gumbel's noise is a draw
        offered = SITE_SLOPE_SIZES[option] ** 2
        left = 1 / (1 + precision * offered)
        log_odds = (score**2 * offered * left + np.log(left)) / 2 + np.log(SITE_SLOPE_CHANCES[option])
        log_odds -= np.log(rng.standard_exponential())
        if log_odds > best:
            variance, best = offered, log_odds
    state.site_slopes[column] = _draw(precision, score, 0.0, variance, rng)
    for site in range(len(told)):
        shift = values[site] * (state.site_slopes[column] - old)
        told[site, 1] -= told[site, 0] * shift
        for other in range(len(information)):
            state.unexplained[site, other] -= information[0, site, other] * shift


@_step
def _update_oddness(state: State, terms: Terms, rng: np.random.Generator) -> None:
    """For each site, a Metropolis step to a draw from the prior."""
    varying = _terms_with(state, SPREAD)
    for site in range(len(state.site_class)):
        new, squares, ratio = TAILS / rng.chisquare(TAILS), 0.0, 1.0
        for j in varying:
            if site >= _first_site(state, j):
                before = _own_variance(state, terms, site, j)
                after = before + state.size[j, SPREAD] ** 2 * (new - state.oddness[site])
                own = state.coefficient[site, j] - state.of_class[j, state.site_class[site]]
                squares, ratio = squares + own**2 * (1 / before - 1 / after), ratio * before / after
        if rng.random() ** 2 < ratio * np.exp(min(squares, _LARGEST_LOG)):
            state.oddness[site] = new


@_step
def _update_classes(state: State, terms: Terms, information: Floats, rng: np.random.Generator) -> bool:
    """Offer each site another class, and move its coefficients as their means would. Do the classes differ?"""
    parted, move, sites = _terms_with(state, GAP), np.zeros(len(state.size)), len(state.site_class)
    members = np.full(CLASSES, CLASS_COUNT)
    for site in range(sites):
        members[state.site_class[site]] += 1
    for step in range(_CLASS_ROUNDS * sites):
        site, old = step % sites, state.site_class[step % sites]
        new, log_odds = (old + 1 + int(rng.random() * (CLASSES - 1))) % CLASSES, 0.0
        members[old] -= 1
        for j in parted:
            apart = (state.of_class[j, new] - state.of_class[j, old]) * (site >= _first_site(state, j))
            variance, own = _own_variance(state, terms, site, j), state.coefficient[site, j] - state.of_class[j, old]
            move[j] = apart / (1 + information[j, site, j] * variance)
            log_odds += (own**2 - (own + move[j] - apart) ** 2) / (2 * variance) if variance else 0.0
        for j in parted:
            log_odds += move[j] * state.unexplained[site, j]
            for other in parted:
                log_odds -= move[j] * information[j, site, other] * move[other] / 2
        if rng.random() * members[old] < members[new] * np.exp(min(log_odds, _LARGEST_LOG)):
            state.site_class[site] = new
            for j in parted:
                _set_coefficient(state, information, site, j, state.coefficient[site, j] + move[j])
        members[state.site_class[site]] += 1
    return len(parted) > 0


@_step
def _set_coefficient(state: State, information: Floats, site: int, j: int, value: float) -> None:
    change, state.coefficient[site, j] = value - state.coefficient[site, j], value
    for other in range(len(information)):
        state.unexplained[site, other] -= information[j, site, other] * change


@_step
def _terms_with(state: State, part: int) -> list[int]:
    return [j for j in range(len(state.size)) if state.size[j, part]]


@_step
def _first_site(state: State, j: int) -> int:
    """A target that lacks a term says nothing of the other sites' coefficients, and is passed over."""
    return int(state.size[j, DEPARTURE] == _LACKS)


@_step
def _own_variance(state: State, terms: Terms, site: int, j: int) -> float:
    """Of a site's coefficient about that of its class."""
    more = terms.target_variance[j] + state.size[j, DEPARTURE] ** 2
    return float(state.size[j, SPREAD] ** 2 * state.oddness[site] + more * (site == 0))


@_step
def _common_prior(state: State, terms: Terms, j: int) -> tuple[float, float]:
    """The common part's mean and variance."""
    size = state.size[j, COMMON]
    return 1.0 * ((terms.family[j] == RISK) & (size > 0)), size**2 + terms.common_variance[j]


@_step
def _mean(precision: float, score: float, centre: float, variance: float) -> float:
    """A coefficient's posterior mean under a normal prior."""
    return centre + variance / (1 + precision * variance) * (score - precision * centre)


@_step
def _draw(precision: float, score: float, centre: float, variance: float, rng: np.random.Generator) -> float:
    """A draw from that posterior."""
    if variance == 0:
        return centre
    error = np.sqrt(variance / (1 + precision * variance))
    return float(_mean(precision, score, centre, variance) + error * rng.standard_normal())
