"""What the weights, the clusters and the site covariates come to, in words."""

import math

from tedma_flwr.report import wording
from tedma_flwr.report.wording import Summary

_FEW_CLUSTERS = 10


def sampling(summary: Summary) -> str:
    """How the target's rows were drawn, and what that costs."""
    if not (found := summary["sampling"]):
        return ""
    sentences = []
    if found["weights"]:
        worth = wording.patients(summary, found["effective_rows"])
        sentences.append(
            f"Effects are for the population that the weights in {found['weights']} describe. The rows are worth "
            f"{worth} of equal weight."
        )
    if clusters := found["clusters"]:
        about, factor = "about " * summary["forwardable"], found["design_effect"]
        cost = f"multiply the variance of this site's own average by {about}{factor:.1f}"
        sentences.append(
            f"The rows lie in {about}{wording.count(clusters, 'cluster')} of {found['cluster']}, which "
            f"{cost if factor >= 1.05 else 'hardly add to the variance'}."
            + " With so few, intervals from this site alone are wide."
            * (clusters < _FEW_CLUSTERS)
        )
    return " ".join(sentences)


def meta_regression(summary: Summary) -> str:
    """How much of the sites' differences their covariates explain."""
    if not (found := summary["meta_regression"]):
        return ""
    clear = list(dict.fromkeys(term["covariate"] for term in found["terms"] if not term["low"] <= 0 <= term["high"]))
    if not clear:
        return "No site covariate clearly goes with the sites' effects."
    share = (
        f" The site covariates explain about {found['explained']:.0%} of the variance between the sites."
        if found["explained"]
        else ""
    )
    return f"The sites' effects go with {wording.joined(clear)}, which need not be the cause.{share}"


def site_slopes(summary: Summary, scale: float = 1) -> list[tuple[str, str]]:
    """Each term of the meta-regression, with the difference that it makes to a site's average effect."""
    found, rows = summary["meta_regression"], []
    for term in found["terms"] if found else ():
        name = f"{term['covariate']}, " + (
            f"{term['step']:g} higher" if term["level"] is None else f"{term['level']} against {term['reference']}"
        )
        if found["ratio"]:
            factor = {end: math.exp(min(term[end], 100)) for end in ("estimate", "low", "high")}
            rows.append((name, f"{found['ratio']} times {wording.ratio(factor)}"))
        else:
            rows.append((name, wording.interval(term, scale)))
    return rows
