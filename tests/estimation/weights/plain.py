"""The paper's equations on the long table of cells, written for clarity: every split is tried by brute force."""

from itertools import combinations

import numpy as np


class PlainTree:
    def __init__(self, X, grid, site_weight, splitting, filling, min_leaf, least_gap):
        self.X, self.grid, self.site_weight = X, grid, site_weight
        self.min_leaf, self.least_gap = min_leaf, least_gap
        self.subjects = len(splitting)
        self.gains = np.zeros(X.shape[1] + 1)
        self.root = self.grow(list(splitting), list(filling), list(range(grid.shape[1])))

    def cells(self, subjects, sites):
        values = np.array([self.grid[i, k] for i in subjects for k in sites])
        return values, np.array([self.site_weight[k] for _ in subjects for k in sites])

    def mean(self, subjects, sites):
        values, weights = self.cells(subjects, sites)
        return np.average(values, weights=weights)

    def error(self, subjects, sites):
        values, weights = self.cells(subjects, sites)
        return np.sum(weights * (values - self.mean(subjects, sites)) ** 2)

    def grow(self, subjects, filling, sites):
        whole, by_covariate, by_site = self.error(subjects, sites), (0, None), (0, None)
        for j in range(self.X.shape[1]):
            values = sorted(set(self.X[subjects, j]))
            for cut in np.add(values[1:], values[:-1]) / 2:
                parts = [[i for i in subjects if (self.X[i, j] <= cut) == side] for side in (True, False)]
                gain = whole - sum(self.error(part, sites) for part in parts)
                if min(map(len, parts)) >= self.min_leaf and gain > by_covariate[0] + 1e-9:
                    fills = [[i for i in filling if (self.X[i, j] <= cut) == side] for side in (True, False)]
                    by_covariate = gain, (j, cut, parts, fills)
        if by_covariate[1] and not all(by_covariate[1][3]):
            by_covariate = (0, None)
        for size in range(1, len(sites)):
            for low in combinations(sites, size):
                high = [k for k in sites if k not in low]
                in_order = max(self.mean(subjects, [k]) for k in low) <= min(self.mean(subjects, [k]) for k in high)
                gap = self.mean(subjects, high) - self.mean(subjects, low)
                gated = gap > self.least_gap / np.sqrt(len(subjects) / self.subjects)
                gain = whole - self.error(subjects, low) - self.error(subjects, high)
                if gated and (in_order or self.least_gap == 0) and gain > by_site[0] + 1e-9:
                    by_site = gain, (list(low), high)
        if by_site[0] > by_covariate[0]:
            self.gains[-1] += by_site[0]
            children = [self.grow(subjects, filling, part) for part in by_site[1]]
            return lambda x, site: children[site not in by_site[1][0]](x, site)
        if by_covariate[1]:
            j, cut, parts, fills = by_covariate[1]
            self.gains[j] += by_covariate[0]
            children = [self.grow(part, fill, sites) for part, fill in zip(parts, fills, strict=True)]
            return lambda x, site: children[int(x[j] > cut)](x, site)
        return lambda x, site: (filling, sites)

    def kernel(self, x, site):
        """The paper's lambda: each cell's share of the leaf that holds (x, site)."""
        subjects, sites = self.root(x, site)
        shares = np.zeros_like(self.grid)
        shares[np.ix_(subjects, sites)] = self.site_weight[sites]
        return shares / shares.sum()
