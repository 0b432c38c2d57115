"""The part of the summary about weights, clusters and site covariates."""

from itertools import compress

import numpy as np

from tedma_flwr.estimation.inference.across_sites import random_effects, site_averages
from tedma_flwr.estimation.inference.meta_regression import MetaRegression
from tedma_flwr.results.sampling_parts import SamplingFigures, SiteRegression, SiteSlope
from tedma_flwr.roles.site_covariates import SiteColumns
from tedma_flwr.roles.summarising.fitted_run import Run


def describe_sampling(run: Run) -> SamplingFigures | None:
    """None unless the study names weights or clusters."""
    study, sample, cluster = run.site.study, run.fit.sample, run.fit.sample.sampling.cluster
    if not study.sampling:
        return None
    return {
        "weights": study.weights,
        "cluster": study.cluster,
        "effective_rows": round(run.sampling.size(np.ones(len(run.patients), bool)))
        if run.is_blank
        else sample.effective_size,
        "clusters": None if cluster is None else int(cluster.max()) + 1,
        "design_effect": None if cluster is None else sample.design_effect,
    }


def describe_meta_regression(run: Run) -> SiteRegression | None:
    """Over the sites with outcomes. None without site covariates, or with too few sites for them."""
    columns, fit = SiteColumns.of(run.site.study).columns, run.fit
    if not columns:
        return None
    effects, errors = (each[int(run.is_blank) :] for each in site_averages(fit.borrowed.network, run.some_patients))
    names = compress(run.names, np.append(not run.is_blank, fit.borrowed.pooled))
    in_steps = np.array([[each.values[name] / each.step for each in columns] for name in names])
    if (found := MetaRegression.of(effects, errors, in_steps)) is None:
        return None
    terms = [
        SiteSlope(covariate=each.covariate, level=each.level, reference=each.reference, step=step, **found.slopes[at])
        for at, each in enumerate(columns)
        for step in [each.step if each.level is None else None]
        if at in found.slopes
    ]
    before = random_effects(effects, errors).spread
    explained = max(0.0, 1 - (found.spread / before) ** 2) if before else None
    return {"ratio": fit.sample.kind.ratio, "terms": terms, "explained": explained}
