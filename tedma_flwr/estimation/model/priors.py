"""The network model's priors. docs/model.md has the model, and the evidence for these numbers.

A site's coefficient is a sum of four normal parts. Each part of each term is either absent, or has a standard deviation
with a half-Cauchy prior. Sizes are on the working scale: of a log ratio, or else in units of the outcome's noise. A
term has variance 1, so 0.1 is a tenth of that noise for one standard deviation of a covariate.
"""

from typing import NamedTuple

import numpy as np

LEVEL, SLOPES, BENDS, SHAPES, RISK, PERIODS, ARM_LEVELS, ARM_TERMS, COMMON_SHAPES = range(9)
"""The families of terms: the average effect; slopes and levels; bends and marks for missing values; learnt steps and
products; the risk term; changes in a hazard ratio over time; and differences between treated arms, in the average and
in any other term; and steps and products that the sites' pooled evidence picked."""

COMMON, GAP, SPREAD, DEPARTURE = range(4)
"""The parts: what all sites share, what a class of sites adds, what each site adds, and what the target adds."""


class Part(NamedTuple):
    """The chance of being present, that chance if the parent term has this part, and the half-Cauchy's median."""

    chance: float
    chance_after_parent: float
    size: float


_ABSENT = Part(0.0, 0.0, 1.0)

# Gap, spread and departure. In 22 real experiments the spread of the average was under 0.1 in ten, and over 0.2 in ten.
_AVERAGES_DIFFER = Part(0.15, 0.15, 0.4), Part(1.0, 1.0, 0.12), Part(0.18, 0.18, 0.3)
# Sites seldom differ in who benefits, unless they differ in the parent term too.
_SLOPES_DIFFER = Part(0.01, 0.15, 0.2), Part(0.03, 0.03, 0.1), Part(0.005, 0.7, 0.25)
_DETAILS_DIFFER = Part(0.002, 0.3, 0.1), Part(0.002, 0.2, 0.05), Part(0.002, 0.6, 0.25)
# A shape was picked from thousands for standing out at some site, so its standing out at the target says little.
_SHAPES_DIFFER = Part(0.05, 0.05, 0.3), Part(0.03, 0.03, 0.2), Part(0.08, 0.5, 0.3)
# A common one may owe its place to chance in the target's rows, so the target's having more of it says little too.
_COMMON_SHAPES_DIFFER = Part(0.002, 0.15, 0.2), Part(0.002, 0.002, 0.1), Part(0.02, 0.7, 0.25)

PARTS = np.array(
    [
        (_ABSENT, *_AVERAGES_DIFFER),  # LEVEL, whose common part is FLAT instead
        (Part(0.45, 0.45, 0.1), *_SLOPES_DIFFER),  # SLOPES: a covariate modifies an effect weakly, if at all
        (Part(0.015, 0.35, 0.09), *_DETAILS_DIFFER),  # BENDS: hardly ever without a slope
        (Part(0.6, 0.6, 0.3), *_SHAPES_DIFFER),  # SHAPES: some site was sure of it
        (Part(0.3, 0.3, 0.15), _ABSENT, _ABSENT, _ABSENT),  # RISK: 0 if patients share an odds ratio, else about 1
        (Part(0.25, 0.25, 0.3), *_SLOPES_DIFFER),  # PERIODS: hazards are mostly proportional
        (Part(0.85, 0.85, 0.15), *_DETAILS_DIFFER),  # ARM_LEVELS: arms mostly differ, and alike at all sites
        (Part(0.02, 0.4, 0.06), *_DETAILS_DIFFER),  # ARM_TERMS: mostly in a term that the arms have
        (Part(0.6, 0.6, 0.1), *_COMMON_SHAPES_DIFFER),  # COMMON_SHAPES: their search has charged for the selection
    ]
)
"""Families by parts by the fields of a Part."""

LACKING = np.array([0.0, 0.85, 0.85, 0.99, 0.0, 0.85, 0.85, 0.85, 0.99])
"""By family: the share of the target's departures in which it has no such term at all. For a bend whose slope the
target has, it is one less this."""

SITE_SLOPE_SIZES, SITE_SLOPE_CHANCES = np.array([0.0, 0.1, 0.3, 1.0]), np.array([0.5, 0.2, 0.2, 0.1])
"""The level's slope along a site covariate is normal, with one of these deviations. They span the real spreads."""

RATIO_DEVIATIONS = 5.0, 1.5  # of the target's log ratio, and of its other coefficients: far beyond any real ones
FLAT = 1e10  # the variance of the level's common part: no average effect is drawn towards zero
TAILS = 4.0  # the degrees of freedom of the sites' own parts: a few real sites lie far from the rest
CLASSES, CLASS_COUNT = 3, 0.5  # the classes' shares of the sites are Dirichlet, with this count for each


def departure_factor(precision: float) -> float:
    """Scales the chance of a departure, by the precision of the target's own level.

    Departures let its rows overrule the donors. Rows too few for that would only widen the interval, so the factor
    runs from 0 at a new site, through a half at a standard error of 0.5, to 1.
    """
    return max(precision / (precision + 0.5**-2), 1e-9)
