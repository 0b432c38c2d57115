"""Growing one tree on the grid of subjects by sites.

A node is a set of subjects times a set of sites. A covariate split therefore needs only the node's row sums and a
site split only its column sums, and the long table with one row for each cell is never built.
"""

import numpy as np

from tedma_flwr.base.compute import compiled
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.portable.trees import LEAF, goes_left

UNUSED, SPLITTING, FRESH = range(3)  # a subject's role in a tree
EVERY_SITE = -1
COLUMN, THRESHOLD, MISSING_LEFT, LEFT, SITE_SET, SUM, WEIGHT, FRESH_SUM, FRESH_WEIGHT = range(9)  # a node's record
_TIE = 1 + 1e-9  # a split must be better by this factor, so that ties go to the first in any unit


@compiled
def grow_tree(
    X: Floats,
    order: Ints,
    grid: Floats,
    site_weight: Floats,
    role: Ints,
    honest: bool,
    min_leaf: int,
    max_depth: int,
    least_gap: float,
    focus: int,
) -> tuple[Floats, Bools, Floats]:
    """The nodes' records, the sets of sites that they name, and the fall in squared error due to each variable.

    `order` lists the subjects by each covariate, missing last. A site split has the column `X.shape[1]`. With a
    `focus` site, only its branches are grown, and a site split just narrows the node's set.
    """
    covariates, sites = X.shape[1], grid.shape[1]
    gains, row_mean, side = np.zeros(covariates + 1), np.zeros(len(X)), np.zeros(len(X), np.bool_)
    nodes, sets = [np.zeros(9)], [np.arange(sites)]
    splitting = _filter(order, role == SPLITTING, True)
    pending = [(nodes[0], splitting, _filter(order[:1], role == FRESH, True), len(sets) - 1, len(sets) - 1)]
    while pending:
        node, subjects, fresh, site_set, depth = pending.pop()
        members = sets[site_set]
        column_mean, mass, squares = _margins(grid, subjects[0], members, site_weight, row_mean)
        node[COLUMN], node[SITE_SET] = LEAF, site_set
        node[WEIGHT], node[FRESH_WEIGHT] = mass * subjects.shape[1], mass * fresh.shape[1]
        node[SUM] = node[FRESH_SUM] = 0.0
        for subject in subjects[0]:
            node[SUM] += mass * row_mean[subject]
        for subject in fresh[0]:
            for site in members:
                node[FRESH_SUM] += site_weight[site] * grid[subject, site]
        if depth >= max_depth:
            continue

        gain, column, threshold, missing_left = _best_covariate_split(X, subjects, row_mean, min_leaf)
        gain *= mass
        if column != LEAF:
            fresh_left = 0
            for subject in subjects[0]:
                side[subject] = goes_left(X[subject, column], threshold, missing_left)
            for subject in fresh[0]:
                side[subject] = goes_left(X[subject, column], threshold, missing_left)
                fresh_left += side[subject]
            if honest and (fresh_left == 0 or fresh_left == fresh.shape[1]):  # a leaf would have no estimate
                gain = 0.0
        gap = least_gap * np.sqrt(splitting.shape[1] / subjects.shape[1])  # as a standard error would grow
        site_gain, ranked, cut = _best_site_split(column_mean, members, site_weight, mass, gap)
        site_gain *= subjects.shape[1]
        if max(gain, site_gain) <= 1e-13 * squares:
            continue

        by_site = site_gain > gain * _TIE
        gains[covariates if by_site else column] += max(gain, site_gain)
        if by_site and focus != EVERY_SITE:
            first = False
            for site in ranked[:cut]:
                first |= site == focus
            sets.append(ranked[:cut].copy() if first else ranked[cut:].copy())
            pending.append((node, subjects, fresh, len(sets) - 1, depth + 1))
            continue
        node[LEFT] = len(nodes)
        for is_left in (True, False):
            nodes.append(np.zeros(9))
            if by_site:
                node[COLUMN] = covariates
                sets.append(ranked[:cut].copy() if is_left else ranked[cut:].copy())
                pending.append((nodes[-1], subjects, fresh, len(sets) - 1, depth + 1))
            else:
                node[COLUMN], node[THRESHOLD], node[MISSING_LEFT] = column, threshold, missing_left
                child, child_fresh = _filter(subjects, side, is_left), _filter(fresh, side, is_left)
                pending.append((nodes[-1], child, child_fresh, site_set, depth + 1))

    records, membership = np.zeros((len(nodes), 9)), np.zeros((len(sets), sites), np.bool_)
    for number in range(len(nodes)):
        for field in range(9):
            records[number, field] = nodes[number][field]
    for number in range(len(sets)):
        for site in sets[number]:
            membership[number, site] = True
    return records, membership, gains


@compiled
def _filter(order: Ints, side: Bools, wanted: bool) -> Ints:
    """Each list of subjects with only those on the wanted side, still in order."""
    count = 0
    for subject in order[0]:
        count += side[subject] == wanted
    kept = np.empty((len(order), count), np.int64)
    for column in range(len(order)):
        place = 0
        for subject in order[column]:
            if side[subject] == wanted:
                kept[column, place] = subject
                place += 1
    return kept


@compiled
def _margins(
    grid: Floats, subjects: Ints, members: Ints, site_weight: Floats, row_mean: Floats
) -> tuple[Floats, float, float]:
    """Fill in the node's row means. Return its column means, its sites' weight and its sum of squares."""
    column_mean, mass, squares = np.zeros(len(members)), 0.0, 0.0
    for site in members:
        mass += site_weight[site]
    for subject in subjects:
        total = 0.0
        for place in range(len(members)):
            cell = grid[subject, members[place]]
            weighted = site_weight[members[place]] * cell
            column_mean[place] += cell
            total += weighted
            squares += weighted * cell
        row_mean[subject] = total / mass
    for place in range(len(members)):
        column_mean[place] /= len(subjects)
    return column_mean, mass, squares


@compiled
def _best_covariate_split(X: Floats, subjects: Ints, row_mean: Floats, min_leaf: int) -> tuple[float, int, float, bool]:
    count, mean = subjects.shape[1], 0.0
    best = (0.0, LEAF, 0.0, False)
    for subject in subjects[0]:
        mean += row_mean[subject] / count
    for column in range(X.shape[1]):
        ordered, present, missing_sum = subjects[column], count, 0.0
        while present and np.isnan(X[ordered[present - 1], column]):
            present -= 1
            missing_sum += row_mean[ordered[present]] - mean
        for missing_left in range(1 + (present < count)):
            below, total = missing_left * (count - present), missing_left * missing_sum
            for place in range(present):
                below += 1
                total += row_mean[ordered[place]] - mean
                if below < min_leaf or count - below < min_leaf:
                    continue
                gain = total * total * count / (below * (count - below))
                if gain > best[0] * _TIE:
                    value = X[ordered[place], column]
                    following = X[ordered[place + 1], column] if place + 1 < present else np.inf
                    if following > value:
                        middle = value / 2 + following / 2
                        threshold = middle if middle < following else value
                        best = (gain, column, threshold, missing_left == 1 if present < count else 2 * below > count)
    return best


@compiled
def _best_site_split(
    column_mean: Floats, members: Ints, site_weight: Floats, mass: float, least_gap: float
) -> tuple[float, Ints, int]:
    """The gain for each subject, the sites by their means, and where to cut them.

    The best division of a category in two is a cut in this order (Fisher, 1958).
    """
    places = np.argsort(column_mean)
    ranked, total = np.empty(len(members), np.int64), 0.0
    for rank in range(len(members)):
        ranked[rank] = members[places[rank]]
        total += site_weight[ranked[rank]] * column_mean[places[rank]]
    best, best_cut, below, below_mass = 0.0, 0, 0.0, 0.0
    for cut in range(1, len(members)):
        below += site_weight[ranked[cut - 1]] * column_mean[places[cut - 1]]
        below_mass += site_weight[ranked[cut - 1]]
        gap = (total - below) / (mass - below_mass) - below / below_mass
        gain = gap * gap * below_mass * (mass - below_mass) / mass
        if gap > least_gap and gain > best * _TIE:
            best, best_cut = gain, cut
    return best, ranked, best_cut
