"""One table split into sites and run through the real strategy and handler."""

import hashlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tedma_flwr.base.errors import DataWarning, InputError, SiteNote, suggestion
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import FilePath, Ints, Progress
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
from tedma_flwr.tables.conventions import Conventions, Names, Values
from tedma_flwr.tables.draft import draft_columns
from tedma_flwr.tables.oddities import GAPS_ARE_HARMLESS
from tedma_flwr.tables.read import Data, read_for, read_table, with_conventions
from tedma_flwr.tables.review.whole import review
from tedma_flwr.tables.table import Table
from tedma_flwr.tables.variables import arms_in, outcomes_in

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
    missing: Values = None,
    id: str | None = None,
    keep: Values = None,
    not_id: Names = None,
    empty_means_no: Names = None,
) -> AveragingResult:
    """Run a whole network in this process, with real keys and sealed payloads, and return the target's result.

    Args:
        frame: All sites' rows: a pandas or polars DataFrame, a file's path, or a `TableFile`.
        site: The column that names each row's site.
        target: The site that wants an estimate.
        treatment: The column that holds the arm.
        outcome: The column that holds the outcome.
        covariates: The columns along which the effect may vary, all measured before treatment. Without any, the
            result is the target's average effect.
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
        missing: Codes that mean a missing value: 999, [999, "age=-9"] or {"age": [-9, -8]}.
        id: The column that identifies a patient. Without it, one is looked for among all the columns.
        keep: The rows to use: "PARAMCD=OS", a list of such texts, or {"PARAMCD": "OS"}.
        not_id: Columns that repeat but identify no patient, such as a household's number.
        empty_means_no: Columns in which an empty cell means no, as in a flag that is "Y" or empty.

    Raises:
        InputError: If an argument or the table cannot be used. The message names the cause and the remedy.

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
    by_site = [given for given in (study and study.sites, learner, policy) if isinstance(given, Mapping)]
    named = [label(name) for names in ([target], *by_site) for name in names]
    columns = [
        name for name in (site, treatment, outcome, *(() if covariates is None else covariates)) if name is not None
    ]
    values = [*named, *map(label, (treated, control, event))]
    table = read_for(study, frame, columns, values) if study else read_table(frame, columns, values)
    table = replace(
        with_conventions(Conventions.of(missing, keep, id, not_id, empty_means_no), table), site_column=site
    )
    site_of_row, names = table.column(site).coded(named)
    tables = _split(table, site, site_of_row, names)
    target = _site_named(target, tables, "target")
    learners, policies = _for_each(learner, "auto", tables), _for_each(policy or Policy(), Policy(), tables)
    is_drafted = study is None
    if study is None:
        if treatment is None or outcome is None:
            raise InputError("Give treatment= and outcome=, or a study= that names them.")
        study = draft_columns(
            table,
            treatment=treatment,
            outcome=outcome,
            covariates=() if covariates is None else covariates,
            categories=categories,
            treated=treated,
            control=control,
            event=event,
            better=better or "higher",
            propensity=float(propensity) if isinstance(propensity, Real) else None,
        )
        study = study.model_copy(update={"id": "simulation"})  # so that equal runs have equal summaries
    _check_design(table, site, site_of_row, study)
    tables = _reviewed(table, tables, target, site_of_row, study, isinstance(propensity, Real))

    keys = {name: _seeded_key(name, random_state) for name in tables}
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


def _seeded_key(name: str, seed: int) -> SiteKey:
    """Some noise depends on a site's key, and equal runs must be equal. These keys never leave the process."""
    secret = hashlib.sha512(f"{seed} {name}".encode(errors="backslashreplace")).digest()
    signing = Ed25519PrivateKey.from_private_bytes(secret[:32])
    return replace(SiteKey.generate(name), signing=signing, decryption=X25519PrivateKey.from_private_bytes(secret[32:]))


@contextmanager
def _few_notes() -> Iterator[None]:
    """Gather the donors' harmless notes into one, and show only the first few others: hundreds would bury the rest."""
    show = warnings.showwarning
    gaps: list[str] = []
    others: list[str] = []

    def show_some(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is SiteNote:
            is_gap = str(message).endswith(GAPS_ARE_HARMLESS)
            (gaps if is_gap else others).append(str(message))
            if is_gap or len(others) > _MOST_NOTES:
                return
        show(message, category, *place, **more)

    warnings.showwarning = show_some
    try:
        yield
    finally:
        warnings.showwarning = show
    if len(others) > _MOST_NOTES:
        note = f"{len(others) - _MOST_NOTES} more notes on wild values or value labels at other sites are not shown."
        warnings.warn(note, DataWarning, stacklevel=4)
    if gaps:
        example = next((gap for gap in gaps if "in every row" in gap), gaps[0])
        more = f" There are more notes of this harmless kind: {len(gaps):,} donors have one." * (len(gaps) > 1)
        warnings.warn(example + more, DataWarning, stacklevel=4)


def _reviewed(
    table: Table, tables: Mapping[str, Table], target: str, site_of_row: Ints, study: Study, randomised: bool
) -> dict[str, Table]:
    """The sites' tables after one review of all rows, which sees more than a small site would. The target reports it.

    The target's rows are also reviewed alone, as a fault in them may be lost among the others.
    """
    of_all = review(table, study, randomised, (site_of_row, list(tables)))
    seen = {(found.kind, found.column) for found in of_all}
    at_target = [found for found in review(tables[target], study, randomised) if (found.kind, found.column) not in seen]
    silent = tuple(replace(found, note="", caution="") for found in of_all)
    donors = {name: replace(rows, findings=silent, notes=()) for name, rows in tables.items()}
    return donors | {target: replace(tables[target], findings=(*of_all, *at_target))}


def _split(table: Table, site: str, codes: Ints, names: Sequence[str]) -> dict[str, Table]:
    column = table.column(site)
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
    return dict.fromkeys(tables, default) | {_site_named(name, tables, "site"): value for name, value in given.items()}


def _site_named(wanted: object, tables: Mapping[str, Table], role: str) -> str:
    for name in tables:
        if label_key(name) == label_key(wanted):
            return name
    raise InputError(f"The table has no rows for the {role} {label(wanted)!r}. {suggestion(label(wanted), tables)}")


def _check_design(table: Table, site: str, site_of_row: Ints, study: Study) -> None:
    """The user holds every site's rows, so a mistake at any site is an error here and not a skipped donor."""
    if label_key(site) in map(
        label_key, [study.treatment.column, study.outcome.column, *(each.name for each in study.covariates)]
    ):
        raise InputError(f"The column {site!r} names the sites, so it cannot be the treatment, outcome or a covariate.")
    treated = arms_in(table, study)[0]
    used = ~np.isnan(treated + outcomes_in(table, study)) & (site_of_row >= 0)
    for covariate in study.covariates:
        if not covariate.levels:
            table.column(covariate.name).numbers()
    with_both_arms = np.intersect1d(site_of_row[used & (treated == 0)], site_of_row[used & (treated == 1)])
    if site_of_row.max() > 0 and used.any() and not len(with_both_arms):
        raise InputError(
            f"{table.column(study.treatment.column).place} is constant within every site, as in a cluster-randomised "
            "trial. This method compares arms within each site and cannot handle cluster randomisation. "
            "Name a larger unit as the site, if there is one."
        )
