"""How much of a donor's claim to precision is believed.

A signature shows who made a claim, not that it is true. But a site that is as precise as it says must lie that close to
the others on most terms, and one that is not does not.
"""

import numpy as np

from tedma_flwr.base.types import Bools, Floats

_UNCHECKED = 10.0  # times the usual site's precision: the most that a claim earns if it cannot be checked
_LEAST_SCORES = 6  # with which it can be
_TRIMMED = 0.25  # of a site's terms, on which it may truly differ
_TRIMMED_MEAN = 0.368  # of a chi-square with one degree of freedom, without its top quarter
_TOLERATED = 1.5  # times the expected scatter, which chance alone often gives
_FALSE = 10.0  # times the expected scatter, at which the claim is called false


def believed_shares(information: Floats, score: Floats, scored_terms: Floats) -> tuple[Floats, Bools]:
    """For each site, the target first: the share of its information that counts, and whether its claim is false."""
    precision = information[:, 0, 0]
    usual = np.median(precision)
    capped = np.minimum(precision, _UNCHECKED * usual)
    is_checked = scored_terms >= _LEAST_SCORES
    believed = np.where(is_checked, np.minimum(precision, np.maximum(capped.sum() - capped, capped)), capped)
    believed[0], is_false = precision[0], np.zeros(len(precision), bool)
    suspects = np.flatnonzero(is_checked & (precision > _TOLERATED * usual))
    if not len(suspects):
        return believed / precision, is_false

    weight = np.minimum(1.0, usual / precision)  # so that several liars cannot vouch for each other
    total_information, total_score = np.tensordot(weight, information, 1), weight @ score
    floor = 0.01 * usual * np.eye(score.shape[1])

    def scatter(site: int) -> float:
        """The site's squared distance from the others, term by term and without the largest, over that expected."""
        covariance = np.linalg.inv(total_information - weight[site] * information[site] + floor)
        residual = score[site] - information[site] @ covariance @ (total_score - weight[site] * score[site])
        variance = information[site].diagonal() + np.sum(information[site] @ covariance * information[site], axis=1)
        told = np.argsort(-information[site].diagonal()[1:], kind="stable")[: int(scored_terms[site])] + 1
        squares = np.sort(residual[told] ** 2 / np.maximum(variance[told], 1e-100))
        return float(squares[: round((1 - _TRIMMED) * len(squares))].mean() / _TRIMMED_MEAN)

    # Where all sites differ on many terms, so may a large one.
    ordinary = np.flatnonzero(is_checked & (precision <= _TOLERATED * usual))[:50]
    expected = max(1.0, float(np.median([scatter(site) for site in ordinary]))) if len(ordinary) else 1.0
    for site in suspects.tolist():
        excess = scatter(site) / expected
        if excess > _TOLERATED:
            believed[site] = min(believed[site], max(usual, precision[site] / excess**2))
        # An honest site with very different patients scatters too, so a modest claim is only reduced.
        is_false[site] = excess > _FALSE and expected < _TOLERATED and precision[site] > _UNCHECKED * usual
    return believed / precision, is_false
