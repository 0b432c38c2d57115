"""Drafting a study: in Python, and as the file that starts an exchange."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tedma_flwr.base.errors import DataWarning, InputError, suggestion
from tedma_flwr.base.labels import label_key
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.keys import read_public
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.study_terms import with_terms, without_rare_levels
from tedma_flwr.study.definition import PublicKeys, Study
from tedma_flwr.tables.conventions import Conventions, Names, Values
from tedma_flwr.tables.draft import draft_columns
from tedma_flwr.tables.read import Data, read_table, with_conventions
from tedma_flwr.tables.review.whole import review
from tedma_flwr.tables.table import Table


def draft_study(
    data: Data,
    *,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
    treated: object = None,
    control: object = None,
    event: object = None,
    better: str = "higher",
    propensity: float | None = None,
    targets: Sequence[str] = (),
    sites: Mapping[str, PublicKeys] | None = None,
    missing: Values = None,
    id: str | None = None,
    keep: Values = None,
    not_id: Names = None,
    empty_means_no: Names = None,
) -> Study:
    """A study with a new random id. Its covariates' kinds and levels are those found in `data`.

    Args:
        data: A DataFrame, or a file's path.
        treatment: The column that holds the arm.
        outcome: The column that holds the outcome.
        covariates: The columns along which the effect may vary, all measured before treatment. There may be none.
        categories: Those covariates whose numbers are really codes.
        treated: The treated arm's value. Not needed for 0/1, true/false or yes/no.
        control: The control arm's value. If given, rows of any other arm are left out.
        event: The value of a yes/no outcome that counts as 1. Not needed for 0/1, true/false or yes/no.
        better: Whether a "higher" or a "lower" outcome is better.
        propensity: The known chance of treatment, or None to estimate it at each site.
        targets: The sites to which donors may send their models.
        sites: Each site's public keys.
        missing: Codes that mean a missing value: 999, [999, "age=-9"] or {"age": [-9, -8]}.
        id: The column that identifies a patient. Without it, one is looked for among all the columns.
        keep: The rows to use: "PARAMCD=OS", a list of such texts, or {"PARAMCD": "OS"}.
        not_id: Columns that repeat but identify no patient, such as a household's number.
        empty_means_no: Columns in which an empty cell means no, as in a flag that is "Y" or empty.

    Raises:
        InputError: If a column cannot be used, a patient has several rows, or a covariate gives away the arm.

    >>> import pandas as pd
    >>> frame = pd.DataFrame({"drug": ["yes", "no"] * 2, "days": [3, 5, 4, 9], "sex": ["F", "M", "M", "F"]})
    >>> draft_study(frame, treatment="drug", outcome="days", covariates=["sex"]).covariates[0].levels
    ('F', 'M')
    """
    table = read_table(data, [treatment, outcome, *covariates], [str(value) for value in (treated, control, event)])
    table = with_conventions(Conventions.of(missing, keep, id, not_id, empty_means_no), table)
    study = draft_columns(
        table,
        treatment=treatment,
        outcome=outcome,
        covariates=covariates,
        categories=categories,
        treated=treated,
        control=control,
        event=event,
        better=better,
        propensity=propensity,
        targets=targets,
        sites=sites,
    )
    return with_terms(study, _reviewed(table, study), Policy())


def start_study(
    settings: SiteSettings, targets: Sequence[str], keys: Sequence[Path], out: Path, **columns: Any
) -> Study:
    """Draft a study from the target's table and write it, without the levels that are too rare to show to others."""
    if out.exists():
        raise InputError(
            f"{str(out)!r} exists, and a new study would void its payloads. Edit it, or choose another name."
        )
    sites = dict(map(read_public, keys))
    if len(sites) < len(keys):
        raise InputError("Two of the key files are for the same site. Give one NAME.pub for each.")
    names = {label_key(name): name for name in sites}
    for target in targets:
        if label_key(target) not in names:
            raise InputError(f"No --key is for the target {target!r}. {suggestion(target, sites)}")
    named = [str(columns[key]) for key in ("treated", "control", "event")]
    table = read_table(settings.file(), [columns["treatment"], columns["outcome"], *columns["covariates"]], named)
    study = draft_columns(table, **columns, targets=[names[label_key(target)] for target in targets], sites=sites)
    table = _reviewed(table, study)
    study = with_terms(without_rare_levels(study, table, settings.policy), table, settings.policy)
    study.save(out)
    return study


def _reviewed(table: Table, study: Study) -> Table:
    """The table with its findings, of which the user is warned while the study can still be changed."""
    findings = review(table, study)
    for note in (*table.notes, *(found.note or found.caution for found in findings)):
        warnings.warn(note, DataWarning, stacklevel=3)
    return replace(table, findings=findings)
