"""The small tree that a summary offers, from the fitted estimate of each treated arm."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.decisions.small_tree import Node, best_tree
from tedma_flwr.estimation.model.averaging import Averaging

DEPTH = 2
_LEAST_LEAF = 30  # the target's outcomes could never check the advice for fewer patients
ROWS_IN_A_REPEAT = 1000  # the search is repeated for each fold, where a cut that is a little off costs nothing


def effects_at(averaging: Averaging, X: Floats) -> Floats:
    """The estimate at each row."""
    return np.concatenate([averaging.decompose(X[rows]).effect for rows in averaging.chunks(len(X))])


def guideline_for(by_arm: Sequence[Floats], X: Floats, widths: tuple[int, ...], benefit: Benefit) -> Node:
    """From each treated arm's estimates at the rows of X. Among few rows, a leaf needs only a fifth of them.

    Where one arm is best for nearly all, a question must matter beside the whole net benefit of that arm.
    """
    gains, least_rows = benefit.net(np.column_stack(by_arm)), max(1, min(_LEAST_LEAF, len(X) // 5))
    return best_tree(X, widths, gains, DEPTH, least_rows, least_stake=float(gains.sum(axis=0).max()))
