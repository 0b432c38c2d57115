"""One small pruned tree over sites and covariates, for reading. The estimate itself does not come from it."""

import math

import numpy as np

from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.learners.arm_trees import MISSING, Bins
from tedma_flwr.estimation.weights.estimators import EnsembleTree
from tedma_flwr.results.summary import TreeNode
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.encoding import column_names

_DEPTH = 3
_ROWS = 250


def describe_tree(run: Run, varies: bool) -> TreeNode:
    """Nested nodes, with `sites`, a mean `effect` and `branches`. Unless the effect `varies`, only sites are split."""
    site, fit, sample, averaging = run.site, run.fit, run.fit.sample, run.fit.borrowed.averaging
    has_estimate = np.append(not run.is_blank, averaging.usable[1:])
    minimums, names = sample.arm_minimums(site.policy), np.array(run.names, object)[has_estimate]
    bins = Bins.of(Allowance.under(site.policy, sample, fit.reference, 0.0))
    codes = np.where(bins.codes == MISSING, np.nan, bins.codes) if varies else np.zeros((len(sample), 1))
    some = np.arange(0, max(2, len(sample)), math.ceil(len(sample) / _ROWS)) % len(sample)  # a tree needs two rows
    effects = averaging.decompose(sample.X[some]).site_effects[:, has_estimate]
    variance = np.append(sample.average_variance, fit.donor_variance)[has_estimate].clip(sample.average_variance / 10)
    noise = np.sqrt(max(sample.average_variance, np.quantile(variance, 0.9)))  # or small sites stand apart by chance
    ensemble = EnsembleTree(
        weight_by_size=True, max_depth=_DEPTH, min_samples_leaf=max(1, len(effects) // 8), random_state=int(site.seed)
    )
    grown = ensemble.fit(codes[some], effects, noise=noise, sizes=1 / variance).grid_trees_
    trees = grown.trees
    columns = column_names(site.study)

    def node(at: int, rows: Bools) -> TreeNode:
        members = names[grown.sets[grown.site_set[at]]].tolist()
        return TreeNode(sites=members, effect=float(trees.value[at]), branches=branches_of(at, rows))

    def branches_of(at: int, rows: Bools) -> list[TreeNode]:
        column, left = trees.column[at], int(trees.left[at])
        if column == codes.shape[1]:
            return [node(child, rows) for child in (left, left + 1)]
        if trees.is_leaf[at] or trees.threshold[at] >= bins.counts[column]:
            return []
        missing, cut = np.isnan(codes[:, column]), int(trees.threshold[at])
        goes_left = np.where(missing, trees.missing_left[at], codes[:, column] <= cut)
        if not minimums.take(rows).allows_split(goes_left[rows]):
            return []
        (covariate, level), branches = columns[column], []
        for child, side in ((left, goes_left), (left + 1, ~goes_left)):
            relation = (("not", "equal") if covariate.levels else ("at most", "over"))[child - left]
            value, gaps = (level or "(missing)") if covariate.levels else float(bins.cuts[column, cut]), missing
            if relation == "not" and level and len(covariate.levels) == 2:  # "is yes" reads better than "is not no"
                other = 1 - covariate.levels.index(level)
                relation, value, gaps = "equal", covariate.levels[other], sample.X[:, column + 1 + other] > 0
            branches.append(node(child, rows & side))
            branches[-1]["rule"] = {
                "covariate": covariate.name,
                "is": relation,
                "value": value,
                "or_missing": minimums.allows(gaps & side),
            }
        return branches

    return node(0, np.ones(len(sample), bool))
