"""The network model's posterior, from several chains that run until they agree."""

from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.chain import Terms, random_start, run_chain
from tedma_flwr.estimation.model.convergence import Convergence

CHAINS = 4
_LEAST_SWEEPS, _LEAST_WARM_UP = 40, 45  # of a chain
_MOST_WORK = 2500  # sites times terms: a larger problem gets fewer sweeps, in proportion
_DENSE_TERMS = 400  # with so many, their correlations double the work
_DRAWS_FOR_INTERVALS = 400  # whoever asks for fewer wants only a mean, and the chains are not checked
_LARGEST_END_ERROR = 0.03  # of an interval's width: the ends from six seeds then span under a tenth of it
_MOST_ROUNDS = 6  # chains that are not enough run on, up to so many times their first length


@dataclass(frozen=True)
class Pooled:
    """Sites by terms, the posterior `means`; draws by terms, the target's `draws`; each site's chance of its class.

    The draws are a sample, in no order, of the `chains`, which are chains by sweeps by terms.
    """

    means: Floats
    draws: Floats
    same_class: Floats
    chains: Floats


def pool(
    information: Floats,
    score: Floats,
    family: Ints,
    parent: Ints,
    common_variance: Floats,
    target_variance: Floats,
    draws: int,
    rng: np.random.Generator,
    departure_factor: float = 1.0,
    site_covariates: Floats | None = None,
) -> Pooled:
    """The posterior, from each site's likelihood. The target comes first, and so does the level.

    For each term, `common_variance` is added to the prior of the shared coefficient, and `target_variance` to that of
    the target's distance from it. A term's `parent` comes before it, or is itself. The chances of its departures are
    scaled by `departure_factor`. The level may follow `site_covariates`, which are sites by columns.
    """
    (sites, width), prior = score.shape, priors.PARTS[family]
    prior[:, priors.DEPARTURE, :2] *= departure_factor
    prior[:, priors.GAP :, :2] *= sites > 1  # nothing to differ from
    common_variance = common_variance + priors.FLAT * (family == priors.LEVEL)
    centred = np.zeros((sites, 0)) if site_covariates is None else site_covariates - site_covariates.mean(axis=0)
    centred = centred[:, np.ptp(centred, axis=0) > 0]
    terms = Terms(
        family, parent, prior, priors.LACKING[family], common_variance, target_variance, np.ascontiguousarray(centred)
    )
    by_term = np.ascontiguousarray(information.transpose(1, 0, 2))
    sweeps = max(int(draws * min(1, _MOST_WORK / (sites * width * (1 + width / _DENSE_TERMS)))), _LEAST_SWEEPS)
    states, warm_up = [random_start(score, terms, rng) for _ in range(CHAINS)], max(sweeps // 6, _LEAST_WARM_UP)
    means, same_class, chains = list[Floats](), list[Floats](), np.zeros((CHAINS, 0, width))
    for round_ in range(_MOST_ROUNDS):
        found = [run_chain(state, terms, by_term, 0 if round_ else warm_up, sweeps, rng) for state in states]
        means += [each[0] for each in found]
        same_class += [each[2] for each in found]
        chains = np.hstack([chains, [each[1] for each in found]])
        if draws < _DRAWS_FOR_INTERVALS or _are_enough(chains, information[0], score[0]):
            break
    return Pooled(np.mean(means, axis=0), _thinned(chains, draws, rng), np.mean(same_class, axis=0), chains)


def _are_enough(chains: Floats, information: Floats, score: Floats) -> bool:
    """Whether they agree on the target's level, on the ends of its interval, and on its likelihood, for the rest."""
    level, fit = chains[:, :, 0], chains @ score - np.sum(chains @ information * chains, axis=2) / 2
    ends = np.array([np.quantile(half, [0.025, 0.975]) for chain in level for half in np.array_split(chain, 2)])
    is_steady = ends.std(axis=0, ddof=1).max() / np.sqrt(len(ends)) <= _LARGEST_END_ERROR * np.ptp(ends.mean(axis=0))
    return bool(is_steady) and Convergence.of(level).is_reached and Convergence.of(fit).is_reached


def _thinned(chains: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draws at even steps through the level's order, so that its quantiles are nearly those of all the sweeps."""
    every = chains.reshape(-1, chains.shape[2])
    count = min(draws, len(every))
    places = ((rng.permutation(count) + 0.5) * len(every) / count).astype(np.int64)
    return np.asarray(every[np.argsort(every[:, 0], kind="stable")[places]])
