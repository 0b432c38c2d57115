"""The part of the summary that is about the sites."""

from collections.abc import Sequence

from tedma_flwr.base.columns import spans
from tedma_flwr.base.types import Floats
from tedma_flwr.results.summary import Importance, SiteEntry
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of


def describe_sites(target: str, weights: dict[str, float], donors: Admitted, flags: dict[str, str]) -> list[SiteEntry]:
    """Every site of the study, the target first."""
    skipped = donors.skipped
    return [
        {
            "name": name,
            "status": "skipped" if name in skipped else "used",
            "weight": weights.get(name, 0.0),
            "reason": skipped.get(name),
            "flag": flags.get(name),
            "fidelity": donors.evidence[name].function.fidelity if name in donors.evidence else None,
        }
        for name in [target, *sorted((weights.keys() | skipped.keys()) - {target})]
    ]


def sites_over_arms(by_arm: Sequence[list[SiteEntry]]) -> list[SiteEntry]:
    """Each site with its mean weight, and any flag. It is used if it is for any arm. All lists have one order."""
    merged = []
    for entries in zip(*by_arm, strict=True):
        entry = next((each for each in entries if each["status"] == "used"), entries[0]).copy()
        entry["weight"] = sum(each["weight"] for each in entries) / len(entries)
        entry["flag"] = next((each["flag"] for each in entries if each["flag"]), None)
        merged.append(entry)
    return merged


def describe_importance(study: Study, gains: Floats) -> Importance:
    """The share of the trees' fall in squared error that is due to the site, and to each covariate."""
    shares = gains / (gains.sum() or 1.0)
    columns = zip(in_order(study), spans(widths_of(study)), strict=True)
    return {"site": float(shares[-1]), "covariates": {each.name: float(shares[span].sum()) for each, span in columns}}
