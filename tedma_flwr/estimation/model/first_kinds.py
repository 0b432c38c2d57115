"""Where the sampler starts: the sites split into kinds. Two kinds merge more easily than one splits."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.model.priors import KIND_COUNTS


def first_kinds(information: Floats, score: Floats) -> Ints:
    """Each site's kind, the largest first. Groups are cut in two for as long as that gains more than noise would."""
    usual = np.median(information[:, 0, 0])
    ridge = usual / 3 * np.diag(np.arange(score.shape[1]) > 0)
    estimates = np.linalg.solve(information + ridge, score[..., None])[..., 0]
    weight, kind = np.minimum(information[:, 0, 0], 3 * usual), np.zeros(len(score), np.int64)
    for new in range(1, len(KIND_COUNTS)):
        cuts = [(*_best_cut(estimates[kind == old], weight[kind == old]), old) for old in range(new)]
        gain, is_apart, old = max(cuts, key=lambda cut: round(cut[0], 6))
        if gain < (0.4 if new == 1 else 1.0):  # the first cut is tried on weaker evidence
            break
        kind[np.flatnonzero(kind == old)[is_apart]] = new
    return np.argsort(np.argsort(-np.bincount(kind), kind="stable"))[kind]


def _best_cut(estimates: Floats, weight: Floats) -> tuple[float, Bools]:
    """Along the main way in which these sites differ: its gain over the most that noise gives, and who lies apart."""
    if len(weight) < 3:
        return 0.0, np.zeros(len(weight), bool)
    centred = estimates - np.average(estimates, axis=0, weights=weight)
    along = centred @ np.linalg.svd(centred * np.sqrt(weight)[:, None], full_matrices=False)[2][0]
    order = np.argsort(along, kind="stable")
    mass, total = np.cumsum(weight[order])[:-1], np.cumsum((weight * along)[order])[:-1]
    gains = total**2 * weight.sum() / (mass * (weight.sum() - mass))
    is_above = along > along[order[np.argmax(gains)]]
    return float(gains.max() / np.sqrt(estimates.shape).sum() ** 2), is_above != is_above[0]
