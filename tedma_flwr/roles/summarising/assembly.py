"""Putting the summary together."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import cast

from tedma_flwr.base.version import __version__
from tedma_flwr.estimation.ensemble.methods import Method
from tedma_flwr.estimation.inference.averages import averages_over
from tedma_flwr.estimation.inference.held_out import HeldOut
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.results.summary import FORMAT, OutcomeColumns, Summary, TreatmentColumns
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.roles.learner_choice import learner_name
from tedma_flwr.roles.sampling import Comparable
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.checks import describe_own_rows, describe_variation
from tedma_flwr.roles.summarising.clinical import describe_clinically, describe_verdict
from tedma_flwr.roles.summarising.partial_dependence import describe_curves
from tedma_flwr.roles.summarising.table_figures import describe_rows
from tedma_flwr.roles.summarising.tree import describe_tree
from tedma_flwr.roles.summarising.weights import describe_importance, describe_sites
from tedma_flwr.tables.encode import Rows


@dataclass(frozen=True)
class Run:
    """All that a summary is made from."""

    site: Site
    rows: Rows
    comparable: Comparable
    method: Method
    fit: TargetFit
    donors: Admitted
    flags: dict[str, str]
    cautions: list[str]


def summarise(run: Run, held_out: HeldOut) -> Summary:
    """The summary, with the checks on held-out rows."""
    site, fit, study = run.site, run.fit, run.site.study
    names, sample = (site.name, *run.donors.evidence), fit.sample
    borrowed = averages_over(fit.borrowed.averaging, sample.X)
    (average,), (local_average,) = borrowed.estimates(), averages_over(fit.local.averaging, sample.X).estimates()
    own_rows = describe_own_rows(site, fit, held_out)
    curves = describe_curves(site, fit, names, own_rows["linear_projection"])
    variation = describe_variation(fit, held_out, own_rows["linear_projection"]["p_value"])
    weights = dict(zip(names, borrowed.weights[0].tolist(), strict=True))
    outcome = study.outcome.model_dump(exclude={"centre", "scale", "range"})  # a centre may be a mean that is withheld
    return {
        "format": FORMAT,
        "forwardable": False,
        "withheld": {},
        "target": site.name,
        "treatment": cast(TreatmentColumns, study.treatment.model_dump(mode="json")),
        "outcome": cast(OutcomeColumns, outcome | {"kind": study.outcome.declared_kind}),
        **describe_rows(site, run.rows, run.comparable, fit),
        "borrowed": bool(fit.borrowed.averaging.usable[1:].any()),
        "verdict": describe_verdict(study, fit, average, own_rows["doubly_robust_effect"]),
        "average_effect": average,
        "local_average_effect": local_average,
        **own_rows,
        **describe_clinically(study, fit, names, average, local_average),
        "variation": variation,
        "sites": describe_sites(site.name, weights, run.donors, run.flags),
        "within_leak_budget": [name for name, donor in run.donors.evidence.items() if donor.patients_per_number],
        "importance": describe_importance(study, fit.borrowed.gains),
        "warnings": run.cautions,
        "learner": learner_name(site.learner),
        "method": " ".join(str(run.method).split()),
        "policy": site.policy.model_dump(),
        "seed": int(site.seed),
        "study": study.fingerprint,
        "version": __version__,
        "libraries": {name: version(name) for name in ("flwr", "numpy", "scikit-learn", "econml")},
        **curves,
        "tree": describe_tree(site, fit, names, variation["evident"]),
    }
