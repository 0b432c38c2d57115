"""The network model's priors. simulations/tuning.py is where they were chosen.

Sizes are standard deviations on the working scale: of a log ratio, or else in units of the outcome's noise. A term has
variance 1, so 0.1 is a tenth of that noise for one standard deviation of a covariate. Each row of weights belongs to a
family of coefficients. They are pseudo-counts: the coefficients of a family add their own counts, so the weights adapt.
"""

import numpy as np

LEVEL, SLOPES, BENDS, SHAPES, RISK, PERIODS, ARM_LEVELS, ARM_TERMS = range(8)
"""The average effect; slopes and levels; bends and marks for missing values; learnt steps and products; the risk term;
changes in a hazard ratio over time; and differences between treated arms, in the average and in any other term."""

SIZES = np.array([0.005, 0.05, 0.13, 0.35, 1.0, 5.0, 100.0, 1e5])
"""How large a coefficient may be, or its difference between two kinds of site."""

# fmt: off
COMMON = np.array([  # of the coefficient that the sites of the main kind share
    [0, 0, 0, 0, 0, 0, 0, 1.0],
    [7.0, 1.0, 1.6, 0.5, 0.1, 0.02, 0.003, 0.0003],
    [25.0, 1.0, 0.4, 0.15, 0.04, 0.01, 0.001, 0.0001],
    [1.0, 0.3, 0.5, 1.0, 1.0, 0.3, 0.03, 0.003],
    [0.7, 0.15, 0.15, 0, 0, 0, 0, 0],
    [3.0, 0.3, 0.4, 0.4, 0.2, 0.01, 0, 0],
    [0.2, 0.15, 0.3, 0.2, 0.1, 0.04, 0.01, 0.001],
    [15.0, 2.0, 0.8, 0.2, 0.05, 0.01, 0.001, 0.0001],
])
COMMON_SIZES, COMMON_CENTRES = np.tile(SIZES, (len(COMMON), 1)), np.zeros((len(COMMON), len(SIZES)))
# The risk term: all patients share an odds ratio, or a difference in risk, or something between.
COMMON_SIZES[RISK, :3], COMMON_CENTRES[RISK, :3] = (0.01, 0.1, 0.4), (0.0, 1.0, 0.5)

BETWEEN_KINDS = np.array([  # of what another kind of site adds to it
    [0.1, 0, 0, 0.5, 0.3, 0.1, 0.01, 0.001],
    [4.0, 0, 0.5, 0.5, 0.3, 0.05, 0.005, 0.0005],
    [12.0, 0, 0.3, 0.2, 0.1, 0.02, 0.002, 0.0002],
    [1.0, 0, 0.2, 0.5, 0.5, 0.1, 0.01, 0.001],
    [1.0, 0, 0, 0, 0, 0, 0, 0],
    [3.0, 0, 0.3, 0.4, 0.2, 0.01, 0, 0],
    [0.5, 0, 0.2, 0.2, 0.1, 0.02, 0.002, 0.0002],
    [12.0, 0, 0.3, 0.2, 0.1, 0.02, 0.002, 0.0002],
])

SPREADS = np.array([0.0, 0.03, 0.06, 0.12, 0.25, 0.6, 2.0, 20.0])
"""How much a coefficient varies between the sites of one kind."""

WITHIN_KIND = np.array([
    [0.2, 0.35, 0.28, 0.11, 0.04, 0.015, 0.004, 0.001],
    [20.0, 1.0, 0.3, 0.1, 0.05, 0.05, 0.02, 0.002],
    [50.0, 0.3, 0.1, 0.05, 0.03, 0.02, 0.005, 0.0005],
    [2.0, 0.5, 0.5, 0.5, 0.3, 0.1, 0.02, 0.002],
    [1.0, 0, 0, 0, 0, 0, 0, 0],
    [10.0, 1.0, 0.4, 0.2, 0.1, 0.02, 0, 0],
    [0.55, 0.3, 0.09, 0.04, 0.015, 0.004, 0.001, 0.0001],
    [50.0, 0.3, 0.1, 0.05, 0.03, 0.02, 0.005, 0.0005],
])

ALIKE, WITHOUT = 0, 1
DEPARTURES = np.array([0.0, 0.005, 0.3, 1.0, 10.0, 1e4])
"""The heavy tail: on any term the target may be ALIKE its kind, be WITHOUT the term, or depart by one of these."""

DEPARTING = np.array([  # these are chances, and do not adapt
    [0.87, 0, 0.11, 0.017, 0.003, 0.0001],
    [0.99, 0.006, 0.0025, 0.0012, 0.0003, 0.0001],
    [0.993, 0.006, 0.0007, 0.0003, 0.0001, 0.0001],
    [0.80, 0.10, 0.06, 0.035, 0.005, 0.0001],
    [1.0, 0, 0, 0, 0, 0],
    [0.985, 0.006, 0.007, 0.002, 0, 0],
    [0.96, 0.01, 0.025, 0.004, 0.001, 0.0001],
    [0.993, 0.006, 0.0007, 0.0003, 0.0001, 0.0001],
])
# A bend's parent is its slope, and any other term's is the level. Where the target stands apart on the parent
# (it departs, is alone in its kind, or the sites spread by APART or more), it is likelier to depart on the term too.
APART = 0.25
DEPARTING_IF_APART = np.array([
    DEPARTING[LEVEL],
    [0.80, 0.12, 0.05, 0.025, 0.005, 0.0001],
    [0.50, 0.35, 0.12, 0.025, 0.005, 0.0001],
    [0.50, 0.30, 0.12, 0.07, 0.01, 0.0001],
    DEPARTING[RISK],
    [0.80, 0.12, 0.06, 0.02, 0, 0],
    [0.60, 0.20, 0.15, 0.04, 0.01, 0.0001],
    [0.90, 0.08, 0.015, 0.004, 0.001, 0.0001],
])
# fmt: on

KIND_COUNTS = np.array([1.0, 0.15, 0.02, 0.005])
"""Pseudo-counts of sites for the main kind and for three others. Twenty sites are all of one kind 55% of the time."""
