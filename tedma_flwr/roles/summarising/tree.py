"""One small pruned tree over sites and covariates, for reading. The estimate itself does not come from it."""

import math
from typing import Any

import numpy as np

from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.groups import group_minimums
from tedma_flwr.estimation.ensemble.estimators import EnsembleTree
from tedma_flwr.estimation.inference.fit import Averaging
from tedma_flwr.estimation.learners.arm_trees import MISSING, Bins
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.roles.site import Site
from tedma_flwr.study.encoding import in_order

_DEPTH = 3
_ROWS = 500


def describe_tree(
    site: Site, sample: Sample, averaging: Averaging, sites: tuple[str, ...], varies: bool
) -> dict[str, Any]:
    """Nested nodes, with `sites`, a mean `effect` and `branches`. Unless the effect `varies`, only sites are split."""
    minimums, names = group_minimums(site.policy, sample.treated), np.array(sites, object)[averaging.usable]
    bins = Bins.of(sample.X, sample.widths, minimums)
    codes = np.where(bins.codes == MISSING, np.nan, bins.codes) if varies else np.zeros(sample.X.shape)
    some = slice(None, None, math.ceil(len(sample) / _ROWS))
    effects = averaging.account(sample.X[some]).effects[:, averaging.usable]
    variance = np.array([own.variance for own in averaging.sites])[averaging.usable].clip(sample.average_variance / 10)
    noise = np.sqrt(max(sample.average_variance, np.quantile(variance, 0.9)))  # or small sites stand apart by chance
    ensemble = EnsembleTree(
        weight_by_size=True, max_depth=_DEPTH, min_samples_leaf=max(1, len(effects) // 8), random_state=int(site.seed)
    )
    grown = ensemble.fit(codes[some], effects, noise=noise, sizes=1 / variance).grid_trees_
    trees = grown.trees
    columns = [(each, level) for each in in_order(site.study) for level in (*each.levels, None)]

    def node(at: int, rows: Bools, **branch: Any) -> dict[str, Any]:
        own = {**branch, "sites": names[grown.sets[grown.site_set[at]]].tolist(), "effect": float(trees.value[at])}
        column, left = trees.column[at], int(trees.left[at])
        if column == len(columns):
            return own | {"branches": [node(child, rows) for child in (left, left + 1)]}
        if trees.is_leaf[at] or trees.threshold[at] >= bins.counts[column]:
            return own | {"branches": []}
        missing, cut = np.isnan(codes[:, column]), int(trees.threshold[at])
        goes_left = np.where(missing, trees.missing_left[at], codes[:, column] <= cut)
        if not minimums.take(rows).allows_split(goes_left[rows]):
            return own | {"branches": []}
        (covariate, level), branches = columns[column], []
        for child, side in ((left, goes_left), (left + 1, ~goes_left)):
            relation = (("not", "equal") if covariate.levels else ("at most", "over"))[child - left]
            rule = {
                "is": relation,
                "value": (level or "(missing)") if covariate.levels else float(bins.cuts[column, cut]),
            }
            gaps = missing
            if relation == "not" and level and len(covariate.levels) == 2:  # "is yes" reads better than "is not no"
                other = 1 - covariate.levels.index(level)
                rule, gaps = {"is": "equal", "value": covariate.levels[other]}, sample.X[:, column + 1 + other] > 0
            told = {"covariate": covariate.name, **rule, "or_missing": minimums.allows(gaps & side)}
            branches.append(node(child, rows & side, rule=told))
        return own | {"branches": branches}

    return node(0, np.ones(len(sample), bool))
