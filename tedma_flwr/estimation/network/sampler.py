"""A Gibbs sampler for the network model. For site k and term j,

    coefficient[k, j] = common[j] + second_kind[k] * gap[j] + N(0, spread[j]^2)

and the target, site 0, may depart from that on any term. `priors.py` has the distributions. Each term is updated with
its coefficients at all sites integrated out, so the chain mixes also where the sites agree almost exactly.
"""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.network import priors
from tedma_flwr.estimation.network.priors import ALIKE, APART, DEPARTURES, SIZES, SPREADS, WITHOUT

_WARM_UP = 0.15  # of the sweeps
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
) -> Pooled:
    """The posterior, from each site's likelihood. The target comes first.

    For each term, `common_variance` is added to the prior of the shared coefficient, and `target_variance` to that of
    the target's distance from it. A term's `parent` comes before it.
    """
    sites, terms = score.shape
    kept = int(np.clip(_MOST_WORK / (sites * terms * (terms + 20)), min(_LEAST_SWEEPS, draws), draws))
    tables = np.array([priors.COMMON, priors.BETWEEN_KINDS, priors.WITHIN_KIND])
    departing = np.array([priors.DEPARTING, priors.DEPARTING_IF_APART])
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
        np.array([priors.MAIN_KIND, priors.SECOND_KIND]),
        _first_kinds(information, score),
        int(_WARM_UP * draws),
        kept,
        rng,
    )
    return Pooled(means, sampled - sampled.mean(axis=0) + means[0], same_kind)


def _first_kinds(information: Floats, score: Floats) -> Ints:
    """The best cut along the main way in which the sites differ. Two kinds merge more easily than one splits."""
    if len(score) < 3:
        return np.zeros(len(score), np.int64)
    precision = information.diagonal(axis1=1, axis2=2)
    usual = np.median(precision[:, 0])
    estimates = np.linalg.solve(information + usual / 3 * np.diag(np.arange(score.shape[1]) > 0), score[..., None])[
        ..., 0
    ]
    weight = np.minimum(precision[:, 0], 3 * usual)
    centred = estimates - np.average(estimates, axis=0, weights=weight)
    along = centred @ np.linalg.svd(centred * np.sqrt(weight)[:, None], full_matrices=False)[2][0]
    order = np.argsort(along, kind="stable")
    mass, total = np.cumsum(weight[order])[:-1], np.cumsum((weight * along)[order])[:-1]
    is_above = along > along[order[np.argmax(total**2 / (mass * (weight.sum() - mass)))]]
    is_apart = is_above != is_above[0]
    return np.array(is_apart if is_apart.mean() <= 0.5 else ~is_apart, np.int64)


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
def _term_evidence(sums: Floats, centre: float, variance: float, gap_variance: float) -> float:
    """The same for a term, given each kind's precision and score, and the evidence of the spread."""
    growth = 1 + sums[2] * gap_variance
    common = _evidence(sums[0] + sums[2] / growth, sums[1] + sums[3] / growth, centre, variance)
    return float(sums[4] + _evidence(sums[2], sums[3], 0.0, gap_variance) + common)


@compiled
def _sum_sites(sums: Floats, precision: Floats, alone: Floats, kind: Ints, spread: float, more: float) -> None:
    """Fill in what `_term_evidence` takes. The target has `more` variance than the others, or takes no part if NaN."""
    sums[:] = 0.0
    product = 1.0
    for site in range(np.isnan(more), len(kind)):
        variance = spread**2 + (more if site == 0 else 0.0)
        growth = 1 + precision[site] * variance
        sums[2 * kind[site]] += precision[site] / growth
        sums[2 * kind[site] + 1] += alone[site] / growth
        sums[4] += alone[site] ** 2 * variance / growth / 2
        product *= growth
        if product > 1e200:  # one logarithm serves many sites
            sums[4] -= np.log(product) / 2
            product = 1.0
    sums[4] -= np.log(product) / 2


@compiled
def _draw(
    precision: float, score: float, centre: float, variance: float, rng: np.random.Generator
) -> tuple[float, float]:
    """A coefficient's posterior mean under a normal prior, and a draw."""
    left = variance / (1 + precision * variance)
    mean = centre + left * (score - precision * centre)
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
    sites, terms = unexplained.shape
    theta, means, draws = np.zeros((sites, terms)), np.zeros((sites, terms)), np.zeros((kept, terms))
    common, gap, same_kind = np.zeros(terms), np.zeros(terms), np.zeros(sites)
    size, gap_size, spread, departure = np.full(terms, -1), np.full(terms, -1), np.full(terms, -1), np.full(terms, -1)
    precision, alone, sums, weights = (
        np.empty(sites),
        np.empty(sites),
        np.empty((len(SPREADS), 5)),
        np.empty(len(SIZES)),
    )
    for sweep in range(-warm_up, kept):
        is_alone = np.sum(kind == kind[0]) == 1
        for j in range(terms):
            f, is_first = family[j], sweep == -warm_up
            for site in range(sites):
                precision[site] = information[j, site, j]
                alone[site] = unexplained[site, j] + precision[site] * theta[site, j]
            more = np.nan if departure[j] == WITHOUT else target_variance[j] + DEPARTURES[max(departure[j], 0)] ** 2
            # The first sweep starts from wide priors, so that no large coefficient is taken for a spread.
            centre, variance = (0.0, 1e10) if is_first else (centres[j, size[j]], sizes[j, size[j]])
            gap_variance = 1e4 if is_first else SIZES[gap_size[j]] ** 2
            for g in range(len(SPREADS)):
                _sum_sites(sums[g], precision, alone, kind, SPREADS[g], more)
                weights[g] = _term_evidence(sums[g], centre, variance, gap_variance)
            spread[j] = _pick(weights, counts[2, f], spread[j], rng)
            told = sums[spread[j]]
            for g in range(len(SIZES)):
                weights[g] = _term_evidence(told, centre, variance, SIZES[g] ** 2)
            gap_size[j] = _pick(weights, counts[1, f], gap_size[j], rng)
            gap_variance = SIZES[gap_size[j]] ** 2
            for g in range(len(SIZES)):
                weights[g] = _term_evidence(told, centres[j, g], sizes[j, g], gap_variance)
            size[j] = _pick(weights, counts[0, f], size[j], rng)
            growth = 1 + told[2] * gap_variance
            both, both_score = told[0] + told[2] / growth, told[1] + told[3] / growth
            common[j] = _draw(both, both_score, centres[j, size[j]], sizes[j, size[j]], rng)[1]
            gap[j] = _draw(told[2], told[3] - told[2] * common[j], 0.0, gap_variance, rng)[1]

            for g in range(len(DEPARTURES)):
                centre, variance = _prior(0, kind[0], common[j], gap[j], spread[j], g, target_variance[j])
                weights[g] = _evidence(precision[0], alone[0], centre, variance)
            up = parent[j]
            is_apart = j > 0 and (departure[up] != ALIKE or SPREADS[spread[up]] >= APART or (is_alone and gap_size[up] > 0))
            departure[j] = _pick(weights[: len(DEPARTURES)], departing[int(is_apart), f].copy(), -1, rng)
            for site in range(sites):
                centre, variance = _prior(
                    site, kind[site], common[j], gap[j], spread[j], departure[j], target_variance[j]
                )
                mean, drawn = _draw(precision[site], alone[site], centre, variance, rng)
                for other in range(terms):
                    unexplained[site, other] -= information[j, site, other] * (drawn - theta[site, j])
                theta[site, j] = drawn
                means[site, j] += mean / kept * (sweep >= 0)
        if sites > 1 and sweep > 2 - warm_up:
            _flip_kinds(
                information, unexplained, theta, kind, kind_counts, common, gap, spread, departure, target_variance, rng
            )
        if sweep >= 0:
            for j in range(terms):
                draws[sweep, j] = theta[0, j]
            for site in range(sites):
                same_kind[site] += (kind[site] == kind[0]) / kept
    return means, draws, same_kind


@compiled
def _prior(
    site: int, kind: int, common: float, gap: float, spread: int, departure: int, target_variance: float
) -> tuple[float, float]:
    """The mean and variance of one site's coefficient."""
    if site == 0 and departure == WITHOUT:
        return 0.0, DEPARTURES[WITHOUT] ** 2
    more = target_variance + DEPARTURES[max(departure, ALIKE)] ** 2 if site == 0 else 0.0
    return common + kind * gap, SPREADS[spread] ** 2 + more


@compiled
def _flip_kinds(
    information: Floats,
    unexplained: Floats,
    theta: Floats,
    kind: Ints,
    kind_counts: Floats,
    common: Floats,
    gap: Floats,
    spread: Ints,
    departure: Ints,
    target_variance: Floats,
    rng: np.random.Generator,
) -> None:
    """Offer each site the other kind, with its coefficients moved as far as their posterior means would move."""
    sites, terms = theta.shape
    second, move, pull = np.sum(kind), np.empty(terms), np.empty(terms)
    for site in range(sites):
        second -= kind[site]
        log_odds = (1 - 2 * kind[site]) * np.log((second + kind_counts[1]) / (sites - 1 - second + kind_counts[0]))
        pull[:] = 0.0
        for j in range(terms):
            old, variance = _prior(site, kind[site], common[j], gap[j], spread[j], departure[j], target_variance[j])
            new = _prior(site, 1 - kind[site], common[j], gap[j], spread[j], departure[j], target_variance[j])[0]
            move[j] = (new - old) / (1 + information[j, site, j] * variance)
            if variance > 0:
                log_odds += ((theta[site, j] - old) ** 2 - (theta[site, j] + move[j] - new) ** 2) / (2 * variance)
            for other in range(terms):
                pull[other] += information[j, site, other] * move[j]
        for j in range(terms):
            log_odds += move[j] * (unexplained[site, j] - pull[j] / 2)
        if rng.random() * (1 + np.exp(min(-log_odds, 700.0))) < 1:
            kind[site] = 1 - kind[site]
            for j in range(terms):
                theta[site, j] += move[j]
                unexplained[site, j] -= pull[j]
        second += kind[site]
