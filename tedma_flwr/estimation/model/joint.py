"""Pooling one or more comparisons in one run of the sampler.

With several arms, a term that all comparisons have is split into its mean over the arms and their differences. Those
have priors of their own, so arms borrow from each other as far as the evidence says that they are alike. A site's
comparisons share its control arm, which correlates their errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.estimation.model import priors
from tedma_flwr.estimation.model.sampler import Pooled, pool


@dataclass(frozen=True)
class Problem:
    """One comparison's likelihoods by site, with what the sampler must know of each term.

    `sites` and `terms` are keys that mean the same in every comparison; a term of this one alone has -1. `treated` is
    the treated share of its rows, and `unit` that of its priors.
    `site_covariates` has a row for each site.
    """

    information: Floats
    score: Floats
    family: Ints
    parent: Ints
    common_variance: Floats
    target_variance: Floats
    sites: Ints
    terms: Ints
    treated: float
    unit: float
    site_covariates: Floats


def pool_jointly(problems: Sequence[Problem], draws: int, rng: np.random.Generator) -> list[Pooled]:
    """Each comparison's posterior. The draws of all belong together, so their differences are draws too."""
    sites, unit = np.unique(np.concatenate([each.sites for each in problems])), problems[0].unit
    rotation, source = _rotation(problems)
    ends = np.cumsum([0, *(len(each.terms) for each in problems)])
    information, score = _stacked(problems, sites, ends)
    if len(problems) > 1:
        information, score = rotation.T @ information @ rotation, score @ rotation

    def of_source(name: str) -> Floats:
        return np.asarray(np.concatenate([getattr(each, name) for each in problems])[source])

    is_difference, family = np.sum(rotation < 0, axis=0) > 0, of_source("family").astype(np.int64)
    family[is_difference] = np.where(family[is_difference] == priors.LEVEL, priors.ARM_LEVELS, priors.ARM_TERMS)
    parents = np.concatenate([each.parent + start for each, start in zip(problems, ends, strict=False)])
    told = information.diagonal(axis1=1, axis2=2).max(axis=0) > 1e-9 * information[:, 0, 0].max()
    # A difference between arms follows their mean on that term. A shape or a mark for missing values follows nothing.
    parent = np.abs(rotation * ~is_difference).argmax(axis=1)[np.where(is_difference, source, parents[source])]
    is_own = ~told[parent] | (np.isin(family, [priors.SHAPES, priors.BENDS]) & (parent == 0))
    parent[is_own] = np.flatnonzero(is_own)
    places = [np.searchsorted(sites, each.sites) for each in problems]
    site_covariates = np.zeros((len(sites), problems[0].site_covariates.shape[1]))
    site_covariates[np.concatenate(places)] = np.vstack([each.site_covariates for each in problems])
    fitted = pool(
        information[:, told][:, :, told] * unit**2,
        score[:, told] * unit,
        family[told],
        (np.cumsum(told) - 1)[parent[told]],
        (of_source("common_variance") * ~is_difference)[told] / unit**2,
        of_source("target_variance")[told] / unit**2,
        draws,
        rng,
        departure_factor=priors.departure_factor(information[0, 0, 0] * unit**2),
        site_covariates=site_covariates,
    )
    back = unit * rotation[:, told].T
    means, sampled, chains = fitted.means @ back, fitted.draws @ back, fitted.chains @ back
    return [
        Pooled(means[place, start:end], sampled[:, start:end], fitted.same_class[place], chains[:, :, start:end])
        for place, start, end in zip(places, ends, ends[1:], strict=False)
    ]


def _rotation(problems: Sequence[Problem]) -> tuple[Floats, Ints]:
    """The comparisons' terms by the sampler's, and for each of those a term whose description it takes."""
    keys, arms = np.concatenate([each.terms for each in problems]), len(problems)
    shared = [key for key in problems[0].terms if key >= 0 and np.sum(keys == key) == arms] if arms > 1 else []
    weights = np.vstack([np.ones(arms), helmert(arms) * np.sqrt(arms)]) if arms > 1 else np.ones((1, 1))
    rotation, source = np.zeros((len(keys), len(keys))), list[int]()
    for row in weights:
        for key in shared:
            rotation[keys == key, len(source)] = row
            source.append(int(np.argmax(keys == key)))
    for alone in np.flatnonzero(~np.isin(keys, shared)).tolist():
        rotation[alone, len(source)] = 1.0
        source.append(alone)
    return rotation, np.array(source)


def _stacked(problems: Sequence[Problem], sites: Ints, ends: Ints) -> tuple[Floats, Floats]:
    """Each site's likelihood for all its comparisons at once."""
    if len(problems) == 1:
        return problems[0].information, problems[0].score
    width = int(ends[-1])
    root, white, exact = (
        np.zeros((len(sites), width, width)),
        np.zeros((len(sites), width)),
        np.zeros((len(sites), width)),
    )
    for each, start, end in zip(problems, ends, ends[1:], strict=False):
        place, block = np.searchsorted(sites, each.sites), slice(start, end)
        lengths, vectors = np.linalg.eigh(each.information)
        is_told = lengths > 1e-9 * lengths[:, -1:]
        half, back = np.sqrt(np.where(is_told, lengths, 1.0))[:, None], vectors.transpose(0, 2, 1)
        root[place, block, block] = vectors * (half * is_told[:, None]) @ back
        white[place, block] = np.einsum("kij,kj->ki", vectors * (is_told[:, None] / half) @ back, each.score)
        # Noise that was added on purpose is not shared, and shows as less information than the level has.
        diagonal = each.information.diagonal(axis1=1, axis2=2)
        exact[place, block] = np.sqrt(each.treated * (diagonal / diagonal[:, :1]).clip(0, 1))
    keys = np.concatenate([each.terms for each in problems])
    is_same_term = (keys[:, None] == keys) & (keys >= 0) & ~np.eye(width, dtype=bool)
    correlation = np.eye(width) + is_same_term * exact[:, :, None] * exact[:, None, :]
    weighted = np.linalg.solve(correlation, root)
    return root @ weighted, np.einsum("kji,kj->ki", weighted, white)
