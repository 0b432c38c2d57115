"""One table split into sites and run through the real strategy and handler."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, SiteNote, suggestion
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import FilePath, Progress
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.ensemble.methods import Method
from tedma_flwr.estimation.learners.external import is_fitted
from tedma_flwr.estimation.nuisance import Propensity
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.flower.local_grid import LocalGrid, quiet_flower
from tedma_flwr.flower.result import AveragingResult
from tedma_flwr.flower.strategy import TreeAveraging
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.study_terms import with_terms
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.draft import draft_columns
from tedma_flwr.tables.encode import encode_rows
from tedma_flwr.tables.read import Data, read_for, read_table
from tedma_flwr.tables.table import Table

_MOST_NOTES = 5
_NO_HURRY = 10 * 365 * 86400.0  # nodes in this process always answer in the end


def simulate(
    frame: Data,
    *,
    site: str,
    target: object,
    treatment: str | None = None,
    outcome: str | None = None,
    covariates: Sequence[str] | None = None,
    categories: Sequence[str] = (),
    treated: object = None,
    control: object = None,
    event: object = None,
    better: str | None = None,
    propensity: Propensity = None,
    study: Study | FilePath | None = None,
    learner: LearnerChoice = "auto",
    method: Method = "auto",
    policy: Policy | Mapping[str, Policy] | None = None,
    trust_code: Sequence[str] = (),
    random_state: int = 0,
    progress: Progress | None = None,
) -> AveragingResult:
    """Run a whole network in this process, with real keys and sealed payloads, and return the target's result.

    Args:
        frame: All sites' rows: a pandas or polars DataFrame, a file's path, or a `TableFile`.
        site: The column that names each row's site.
        target: The site that wants an estimate.
        treatment: The column that holds the arm.
        outcome: The column that holds the outcome.
        covariates: The columns along which the effect may vary, all measured before treatment.
        categories: Those covariates whose numbers are really codes.
        treated: The treated arm's value. Not needed for 0/1, true/false or yes/no.
        control: The control arm's value. If given, rows of any other arm are left out.
        event: The value of a yes/no outcome that counts as 1. Not needed for 0/1, true/false or yes/no.
        better: Whether a "higher" (the default) or a "lower" outcome is better.
        propensity: The known chance of treatment, None to estimate it at each site, or a classifier to do so.
        study: A study or its file, in place of the arguments from `treatment` to `better`.
        learner: "auto", "causal-tree", "causal-forest" or an EconML estimator; or a dict from sites to these, with
            "auto" for the rest. In the dict, a donor's estimator may be one that is already fitted to its rows.
        method: "auto", the paper's "forest" or "tree", or a configured `EnsembleForest` or `EnsembleTree`.
        policy: Every site's `Policy`, or a dict from sites to theirs.
        trust_code: The donors whose pickles the target loads.
        random_state: Every site's seed.
        progress: Called with a stage's name, the steps done and the steps in all.

    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"hospital": list("ABC") * 200, "age": rng.uniform(20, 80, 600)})
    >>> frame["drug"] = rng.integers(2, size=600)
    >>> frame["score"] = frame.drug * frame.age / 10 + rng.normal(size=600)
    >>> result = simulate(frame, site="hospital", target="A", treatment="drug", outcome="score", covariates=["age"])
    >>> result.model.effect(pd.DataFrame({"age": [30, 70]})).round().tolist()
    [3.0, 7.0]
    """
    drafting = (treatment, outcome, covariates, treated, control, event, better)
    if study is not None and (categories or any(given is not None for given in drafting)):
        raise InputError("The study already names the columns and their values. Give study= or those, not both.")
    if study is not None and not isinstance(study, Study):
        study = Study.read(study)
    by_site = [own for own in (study and study.sites, learner, policy) if isinstance(own, Mapping)]
    named = [label(name) for names in ([target], *by_site) for name in names]
    columns = [
        name for name in (site, treatment, outcome, *(() if covariates is None else covariates)) if name is not None
    ]
    values = [*named, *map(label, (treated, control, event))]
    table = read_for(study, frame, columns, values) if study else read_table(frame, columns, values)
    tables = _split(table, site, named)
    target = _site_named(target, tables, "target")
    learners, policies = _for_each(learner, "auto", tables), _for_each(policy or Policy(), Policy(), tables)
    is_drafted = study is None
    if study is None:
        if treatment is None or outcome is None or covariates is None:
            raise InputError("Give treatment=, outcome= and covariates=, or a study= that names them.")
        study = draft_columns(
            table,
            treatment=treatment,
            outcome=outcome,
            covariates=covariates,
            categories=categories,
            treated=treated,
            control=control,
            event=event,
            better=better or "higher",
            propensity=float(propensity) if isinstance(propensity, Real) else None,
        )
        study = study.model_copy(update={"id": "simulation"})  # so that equal runs have equal summaries
    _check_design(table, tables, site, study)

    keys = {name: SiteKey.generate(name) for name in tables}
    study = study.model_copy(update={"targets": (target,), "sites": {name: key.public for name, key in keys.items()}})
    if is_fitted(learner):
        raise InputError("A fitted estimator belongs to one site. Give learner={site: estimator}, or an unfitted one.")
    if is_drafted:
        study = with_terms(study, tables[target], policies[target])
    strategy = TreeAveraging(
        study,
        tables[target],
        keys[target],
        learner=learners[target],
        method=method,
        propensity=propensity,
        random_state=random_state,
        policy=policies[target],
        trust_code=trust_code,
        connect_timeout=0,
        progress=progress,
    )
    donors = [
        Site(study, keys[name], tables[name], learners[name], random_state, propensity, policies[name])
        for name in tables
        if name != target
    ]
    with quiet_flower(), _few_notes():
        return strategy.start(LocalGrid.of_sites(donors), timeout=_NO_HURRY)


@contextmanager
def _few_notes() -> Iterator[None]:
    """Let only the first few of the donors' notes through, since hundreds of sites would bury the rest."""
    show, held = warnings.showwarning, []

    def show_some(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is SiteNote:
            held.append(message)
        if category is not SiteNote or len(held) <= _MOST_NOTES:
            show(message, category, *place, **more)

    warnings.showwarning = show_some
    try:
        yield
    finally:
        warnings.showwarning = show
    if len(held) > _MOST_NOTES:
        note = f"{len(held) - _MOST_NOTES} more notes on wild values or absent levels at other sites are not shown."
        warnings.warn(note, DataWarning, stacklevel=4)


def _split(table: Table, site: str, named: Sequence[str]) -> dict[str, Table]:
    column = table.column(site)
    codes, names = column.coded(named)
    order = np.argsort(codes, kind="stable")
    nowhere, *parts = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))
    if len(nowhere):
        note = f"{column.pointing_at(codes < 0, 'names no site')}. Such rows are left out."
        warnings.warn(note, DataWarning, stacklevel=3)
    return {
        name: replace(table.take(rows), source=f"{table.source} at site {name!r}")
        for name, rows in zip(names, parts, strict=True)
    }


def _for_each(given: Any, default: Any, tables: Mapping[str, Table]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(tables, given)
    return dict.fromkeys(tables, default) | {_site_named(name, tables, "site"): own for name, own in given.items()}


def _site_named(wanted: object, tables: Mapping[str, Table], role: str) -> str:
    for name in tables:
        if label_key(name) == label_key(wanted):
            return name
    raise InputError(f"The table has no rows for the {role} {label(wanted)!r}. {suggestion(label(wanted), tables)}")


def _check_design(table: Table, tables: Mapping[str, Table], site: str, study: Study) -> None:
    """The user holds every site's rows, so a mistake at any site is an error here and not a skipped donor."""
    if label_key(site) in map(
        label_key, [study.treatment.column, study.outcome.column, *(each.name for each in study.covariates)]
    ):
        raise InputError(f"The column {site!r} names the sites, so it cannot be the treatment, outcome or a covariate.")
    encode_rows(table, study)
    if len(tables) > 1 and all(len(set(encode_rows(own, study).treated)) < 2 for own in tables.values()):
        raise InputError(
            f"{table.column(study.treatment.column).place} is constant within every site, as in a cluster-randomised "
            "trial. This method compares arms within each site and cannot handle cluster randomisation. "
            "Name a larger unit as the site, if there is one."
        )
