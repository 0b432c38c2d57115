"""The parts of the summary for weights, clusters and site covariates."""

from typing import TypedDict

from tedma_flwr.estimation.inference.estimate import Estimate


class SamplingFigures(TypedDict):
    """The columns that the study names, and what they mean for the target's rows.

    `effective_rows` is what their weights leave of them. `design_effect` is the factor by which their `clusters` raise
    the variance of their own average effect.
    """

    weights: str | None
    cluster: str | None
    effective_rows: int
    clusters: int | None
    design_effect: float | None


class SiteSlope(Estimate):
    """How a site's average effect differs for a `step` of a number, or for a `level` against the `reference`."""

    covariate: str
    level: str | None
    reference: str | None
    step: float | None


class SiteRegression(TypedDict):
    """The meta-regression on the site covariates, and the share of the variance between sites that it `explained`.

    Its slopes are of the log of the `ratio` or, if there is none, in the effect's units.
    """

    ratio: str | None
    terms: list[SiteSlope]
    explained: float | None
