"""A provisional answer for a ratio: a level for each site, and common slopes. The likelihoods are taken around it.

It is a quick random-effects fit, and not each site's own estimate. A site with three events has a wild one, around
which its likelihood is far from normal; around the network's, the sites' sums add up with no bias.
"""

import numpy as np

from tedma_flwr.base.types import Floats

_LEAST_SPREAD, _SLOPE = 0.05, 0.3
_OUTLYING = 6.0  # squared standard errors, beyond which a site's own level is followed
# Where one arm has no event, the likelihood is a cliff beside a plain. A normal one taken on the plain reaches far
# over the cliff, so a strong ratio is held back to where that arm would be expected to have this many events.
_HELD_BACK, _STRONG = 2.0, 3.0
_LONGEST_STEP = 1.0  # on the link scale, beyond which a linear approximation misleads


def provisional_effects(information: Floats, score: Floats, last: Floats) -> Floats:
    """Sites by coefficients, one step on from the `last`, around which these likelihoods were taken."""
    width = last.shape[1]
    # No one site, honest or not, may settle it.
    weight = np.minimum(1.0, 10 * np.median(information[:, 0, 0]) / information[:, 0, 0])
    weight[0] = 1.0
    information, score = information[:, :width, :width] * weight[:, None, None], score[:, :width] * weight[:, None]
    precision, along = information[:, 0, 0], information[:, 0]
    own = (score[:, 0] - along[:, 1:] @ last[0, 1:]) / precision
    squares, total = (own - np.average(own, weights=precision)) ** 2, precision.sum()
    # DerSimonian and Laird's estimate, in which no site counts for more than a chi-square of 25.
    excess = np.minimum(precision * squares, 25).sum() - np.sum(precision > 1e-3) + 1
    spread = max(excess / max(total - precision @ precision / total, 1.0), _LEAST_SPREAD**2)
    gain = 1 / (precision + 1 / (spread + (squares - _OUTLYING / precision).clip(0, 100)))
    matrix = information.sum(axis=0) - along.T * gain @ along
    matrix += np.diag([_HELD_BACK / max(abs(last[:, 0].mean()), _STRONG), *[_SLOPE**-2] * (width - 1)])
    pull, covariance = score.sum(axis=0) - gain * score[:, 0] @ along, np.linalg.inv(matrix)
    common = covariance @ pull
    common[1:] *= (1 - 2 * covariance.diagonal()[1:] / (common[1:] ** 2 + 1e-100)).clip(0)  # drop what is only noise
    common[0] = (pull[0] - matrix[0, 1:] @ common[1:]) / matrix[0, 0]
    effects = np.tile(common, (len(own), 1))
    effects[:, 0] += gain * (score[:, 0] - along @ common)
    return np.asarray(last + np.nan_to_num(effects - last).clip(-_LONGEST_STEP, _LONGEST_STEP))
