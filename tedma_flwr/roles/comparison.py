"""A comparison is one treated arm against the control. A site works on each as it would on a study of two arms."""

from dataclasses import dataclass, replace

from tedma_flwr.roles.sampling import Comparable, two_arm_rows
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows


@dataclass(frozen=True)
class Comparison:
    """The site and its rows as a study of these two arms would see them.

    Unless it `has_outcomes`, the rows are all the target's, and only their covariates are read.
    """

    site: Site
    rows: Rows
    comparable: Comparable
    has_outcomes: bool = True


def comparisons_of(site: Site, rows: Rows) -> list[Comparison]:
    """One for each of the study's treated arms, whether or not the site has opened it."""
    arms, comparisons = site.study.treatment.arms, []
    for number, arm in enumerate(arms, start=1):
        view, some = (site, rows) if len(arms) == 1 else (_two_arm_site(site, number, arm), two_arm_rows(rows, number))
        comparisons.append(Comparison(view, some, Comparable.among(some, view.study, site.chances is not None)))
    return comparisons


def _two_arm_site(site: Site, number: int, arm: str) -> Site:
    propensity = site.chances and site.chances[number] / (site.chances[number] + site.chances[0])
    treatment = site.study.treatment.model_copy(update={"treated": arm, "propensity": propensity})
    outcome = site.study.outcome.model_copy(update={"kind": site.study.outcome.declared_kind})
    study = site.study.model_copy(update={"treatment": treatment, "outcome": outcome})
    return replace(site, study=study, propensity=propensity or site.effective_propensity)
