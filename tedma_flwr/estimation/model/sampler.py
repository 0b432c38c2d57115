"""A Gibbs sampler for the network model. For site k and term j,

    coefficient[k, j] = common[j] + gap[kind[k], j] + N(0, spread[j]^2)

where the main kind has no gap, and the target, site 0, may depart from that on any term.
`priors.py` has the distributions. Each term is updated with its coefficients at all sites integrated out, so the chain
mixes also where the sites agree almost exactly.
"""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.first_kinds import first_kinds
from tedma_flwr.estimation.model.priors import ALIKE, APART, DEPARTURES, SIZES, SPREADS, WITHOUT

_WARM_UP = 0.15  # of the sweeps
_LARGEST_ERROR = 0.1  # of the range of the middle 80% of the draws
_MOST_WORK, _LEAST_SWEEPS = 4e8, 100  # sites times squared terms times sweeps: a large problem gets fewer


@dataclass(frozen=True)
class Pooled:
    """Sites by terms, the posterior `means`; draws by terms, the target's `draws`; each site's chance of its kind."""

    means: Floats
    draws: Floats
    same_kind: Floats


def pool(
    information: Floats,
    score: Floats,
    family: Ints,
    parent: Ints,
    common_variance: Floats,
    target_variance: Floats,
    draws: int,
    rng: np.random.Generator,
    may_depart: bool = True,
) -> Pooled:
    """The posterior, from each site's likelihood. The target comes first.

    For each term, `common_variance` is added to the prior of the shared coefficient, and `target_variance` to that of
    the target's distance from it. A term's `parent` comes before it. Unless it `may_depart`, the target is one more
    site like the others, of any kind.
    """
    sites, terms = score.shape
    kept = int(np.clip(_MOST_WORK / (sites * terms * (terms + 20)), min(_LEAST_SWEEPS, draws), draws))
    tables = np.array([priors.COMMON, priors.WITHIN_KIND, *[priors.BETWEEN_KINDS] * (len(priors.KIND_COUNTS) - 1)])
    departing = np.array([priors.DEPARTING, priors.DEPARTING_IF_APART])
    departing[:, :, 1:] *= may_depart
    if sites == 1:  # nothing to differ from
        tables[1:, :, 1:], departing[:, :, 1:] = 0.0, 0.0
    means, sampled, same_kind = _run(
        np.ascontiguousarray(information.transpose(1, 0, 2)),
        score.copy(),
        family,
        parent,
        priors.COMMON_SIZES[family] ** 2 + common_variance[:, None],
        priors.COMMON_CENTRES[family],
        target_variance,
        tables,
        departing,
        priors.KIND_COUNTS,
        first_kinds(information, score),
        int(_WARM_UP * draws),
        kept,
        rng,
    )
    # The draws are moved by their Monte Carlo error, unless a few wild ones have thrown their mean off.
    error, (low, high) = sampled.mean(axis=0) - means[0], np.quantile(sampled, [0.1, 0.9], axis=0)
    return Pooled(means, sampled - error * (np.abs(error) < _LARGEST_ERROR * (high - low)), same_kind)


@compiled
def _pick(log_weights: Floats, counts: Floats, current: int, rng: np.random.Generator) -> int:
    """Move one coefficient's count to a new category, drawn by the others' counts times exp(log_weights)."""
    if current >= 0:
        counts[current] -= 1
    best, total = -np.inf, 0.0
    for category in range(len(counts)):
        if counts[category] > 1e-9:
            best = max(best, log_weights[category])
    for category in range(len(counts)):
        if counts[category] > 1e-9:
            total += counts[category] * np.exp(log_weights[category] - best)
        log_weights[category] = total
    ticket, chosen = rng.random() * total, 0
    while chosen < len(counts) - 1 and log_weights[chosen] <= ticket:
        chosen += 1
    counts[chosen] += 1
    return chosen


@compiled
def _evidence(precision: float, score: float, centre: float, variance: float) -> float:
    """The log marginal likelihood of a coefficient with a normal prior."""
    left, growth = score - precision * centre, 1 + precision * variance
    return float(centre * (score - precision * centre / 2) + (left * left * variance / growth - np.log(growth)) / 2)


@compiled
def _across_kinds(sums: Floats, gap_variance: Floats) -> tuple[float, float, float]:
    """With the gaps integrated out: their evidence, and the precision and score of the common coefficient."""
    evidence, precision, score = 0.0, sums[0, 0], sums[0, 1]
    for kind in range(1, len(sums)):
        if sums[kind, 0] > 0:
            growth = 1 + sums[kind, 0] * gap_variance[kind]
            evidence += _evidence(sums[kind, 0], sums[kind, 1], 0.0, gap_variance[kind])
            precision, score = precision + sums[kind, 0] / growth, score + sums[kind, 1] / growth
    return evidence, precision, score


@compiled
def _term_evidence(sums: Floats, gap_variance: Floats, centre: float, variance: float) -> float:
    """The log marginal likelihood of a term, given each kind's precision and score."""
    evidence, precision, score = _across_kinds(sums, gap_variance)
    return evidence + _evidence(precision, score, centre, variance)


@compiled
def _sum_sites(sums: Floats, precision: Floats, alone: Floats, kind: Ints, spread: float, more: float) -> float:
    """Fill in each kind's precision and score, and return the evidence of the spread.

    The target has `more` variance than the others, or takes no part if that is NaN.
    """
    sums[:] = 0.0
    evidence, product = 0.0, 1.0
    for site in range(np.isnan(more), len(kind)):
        variance = spread**2 + (more if site == 0 else 0.0)
        shrinking = 1 / (1 + precision[site] * variance)
        sums[kind[site], 0] += precision[site] * shrinking
        sums[kind[site], 1] += alone[site] * shrinking
        evidence += alone[site] ** 2 * variance * shrinking
        product *= shrinking
        if product < 1e-200:  # one logarithm serves many sites
            evidence, product = evidence + np.log(product), 1.0
    return float(evidence + np.log(product)) / 2


@compiled
def _mean(precision: float, score: float, centre: float, variance: float) -> float:
    """A coefficient's posterior mean under a normal prior."""
    return centre + variance / (1 + precision * variance) * (score - precision * centre)


@compiled
def _draw(
    precision: float, score: float, centre: float, variance: float, rng: np.random.Generator
) -> tuple[float, float]:
    """That mean, and a draw."""
    mean, left = _mean(precision, score, centre, variance), variance / (1 + precision * variance)
    return mean, mean + np.sqrt(left) * rng.standard_normal() if variance > 0 else mean


@compiled
def _run(
    information: Floats,
    unexplained: Floats,
    family: Ints,
    parent: Ints,
    sizes: Floats,
    centres: Floats,
    target_variance: Floats,
    counts: Floats,
    departing: Floats,
    kind_counts: Floats,
    kind: Ints,
    warm_up: int,
    kept: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats]:
    """`information` is terms by sites by terms. `unexplained` is each site's score at its present coefficients."""
    (sites, terms), kinds = unexplained.shape, len(kind_counts)
    theta, means, draws = np.zeros((sites, terms)), np.zeros((sites, terms)), np.zeros((kept, terms))
    of_kind, same_kind, gap_size = np.zeros((terms, kinds)), np.zeros(sites), np.full((terms, kinds), -1)
    size, spread, departure = np.full(terms, -1), np.full(terms, -1), np.full(terms, ALIKE)
    precision, alone, weights = np.empty(sites), np.empty(sites), np.empty(len(SIZES))
    sums, gap_variance, kind_mean = np.empty((len(SPREADS), kinds, 2)), np.empty(kinds), np.empty(kinds)
    for sweep in range(-warm_up, kept):
        is_alone, is_first = np.sum(kind == kind[0]) == 1, sweep == -warm_up
        for j in range(terms):
            f = family[j]
            for site in range(sites):
                precision[site] = information[j, site, j]
                alone[site] = unexplained[site, j] + precision[site] * theta[site, j]
            more = np.nan if departure[j] == WITHOUT else target_variance[j] + DEPARTURES[departure[j]] ** 2
            # The first sweep starts from wide priors, so that no large coefficient is taken for a spread.
            centre, variance = (0.0, 1e10) if is_first else (centres[j, size[j]], sizes[j, size[j]])
            for other in range(kinds):
                gap_variance[other] = 1e4 if is_first else SIZES[gap_size[j, other]] ** 2
            for g in range(len(SPREADS)):
                weights[g] = _sum_sites(sums[g], precision, alone, kind, SPREADS[g], more)
                weights[g] += _term_evidence(sums[g], gap_variance, centre, variance)
            spread[j] = _pick(weights[: len(SPREADS)], counts[1, f], spread[j], rng)
            told = sums[spread[j]]
            for other in range(1, kinds):
                for g in range(len(SIZES)):
                    gap_variance[other] = SIZES[g] ** 2
                    weights[g] = _term_evidence(told, gap_variance, centre, variance) if told[other, 0] > 0 else 0.0
                gap_size[j, other] = _pick(weights, counts[1 + other, f], gap_size[j, other], rng)
                gap_variance[other] = SIZES[gap_size[j, other]] ** 2
            _, shared, shared_score = _across_kinds(told, gap_variance)
            for g in range(len(SIZES)):
                weights[g] = _evidence(shared, shared_score, centres[j, g], sizes[j, g])
            size[j] = _pick(weights, counts[0, f], size[j], rng)
            kind_mean[0], of_kind[j, 0] = _draw(shared, shared_score, centres[j, size[j]], sizes[j, size[j]], rng)
            for other in range(1, kinds):
                of_kind[j, other] = _draw(told[other, 0], told[other, 1], of_kind[j, 0], gap_variance[other], rng)[1]
                kind_mean[other] = _mean(told[other, 0], told[other, 1], kind_mean[0], gap_variance[other])
            # From means, not draws: where nothing is known of a kind, one wild draw would outweigh all the others.
            for site in range(sites if sweep >= 0 else 0):
                centre, variance = _prior(site, kind_mean[kind[site]], spread[j], departure[j], target_variance[j])
                means[site, j] += _mean(precision[site], alone[site], centre, variance) / kept

            for g in range(len(DEPARTURES)):
                centre, variance = _prior(0, of_kind[j, kind[0]], spread[j], g, target_variance[j])
                weights[g] = _evidence(precision[0], alone[0], centre, variance)
            up = parent[j]
            is_apart = (
                departure[up] != ALIKE or SPREADS[spread[up]] >= APART or (is_alone and gap_size[up, kind[0]] > 0)
            )
            departure[j] = _pick(weights[: len(DEPARTURES)], departing[int(is_apart), f].copy(), -1, rng)
            for site in range(sites):
                centre, variance = _prior(site, of_kind[j, kind[site]], spread[j], departure[j], target_variance[j])
                drawn = _draw(precision[site], alone[site], centre, variance, rng)[1]
                for other in range(terms):
                    unexplained[site, other] -= information[j, site, other] * (drawn - theta[site, j])
                theta[site, j] = drawn
        if sites > 1 and sweep > 2 - warm_up:
            _move_kinds(
                information, unexplained, theta, kind, kind_counts, of_kind, spread, departure, target_variance, rng
            )
        if sweep >= 0:
            for j in range(terms):
                draws[sweep, j] = theta[0, j]
            for site in range(sites):
                same_kind[site] += (kind[site] == kind[0]) / kept
    return means, draws, same_kind


@compiled
def _prior(site: int, of_kind: float, spread: int, departure: int, target_variance: float) -> tuple[float, float]:
    """The mean and variance of one site's coefficient, given that of its kind."""
    if site == 0 and departure == WITHOUT:
        return 0.0, DEPARTURES[WITHOUT] ** 2
    return of_kind, SPREADS[spread] ** 2 + (target_variance + DEPARTURES[departure] ** 2 if site == 0 else 0.0)


@compiled
def _move_kinds(
    information: Floats,
    unexplained: Floats,
    theta: Floats,
    kind: Ints,
    kind_counts: Floats,
    of_kind: Floats,
    spread: Ints,
    departure: Ints,
    target_variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Offer each site a kind drawn from its prior, and move its coefficients as their posterior means would."""
    sites, terms = theta.shape
    counts, move, pull, even = kind_counts.copy(), np.empty(terms), np.empty(terms), np.empty(len(kind_counts))
    for site in range(sites):
        counts[kind[site]] += 1
    for site in range(sites):
        even[:] = 0.0
        offered = _pick(even, counts, kind[site], rng)
        if offered == kind[site]:
            continue
        log_odds, pull[:] = 0.0, 0.0
        for j in range(terms):
            old, variance = _prior(site, of_kind[j, kind[site]], spread[j], departure[j], target_variance[j])
            new = _prior(site, of_kind[j, offered], spread[j], departure[j], target_variance[j])[0]
            move[j] = (new - old) / (1 + information[j, site, j] * variance)
            if variance > 0:
                log_odds += ((theta[site, j] - old) ** 2 - (theta[site, j] + move[j] - new) ** 2) / (2 * variance)
            for other in range(terms):
                pull[other] += information[j, site, other] * move[j]
        for j in range(terms):
            log_odds += move[j] * (unexplained[site, j] - pull[j] / 2)
        if np.log(rng.random()) < log_odds:
            kind[site] = offered
            for j in range(terms):
                theta[site, j] += move[j]
                unexplained[site, j] -= pull[j]
        else:
            counts[offered] -= 1
            counts[kind[site]] += 1
