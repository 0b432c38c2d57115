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
from tedma_flwr.roles.site_covariates import SiteColumns
from tedma_flwr.roles.study_terms import with_covariate_terms, with_terms, without_rare_levels
from tedma_flwr.study.definition import PublicKeys, Study
from tedma_flwr.study.treatment import KnownPropensity
from tedma_flwr.tables.conventions import Conventions, Names, Values
from tedma_flwr.tables.drafting.study import draft_columns, expected_in
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.read import Data, read_table, with_conventions
from tedma_flwr.tables.review.whole import review, review_covariates
from tedma_flwr.tables.table import Table


class _Default(str):
    """A default that can be told from the same word given by the caller."""


_HIGHER_UNLESS_A_RISK = _Default("higher")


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
    time: str | None = None,
    horizon: float | None = None,
    measure: str | None = None,
    entry: str | None = None,
    competing: object = None,
    exposure: str | None = None,
    better: str = _HIGHER_UNLESS_A_RISK,
    propensity: KnownPropensity | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    site_covariates: Mapping[str, Mapping[str, float | str]] | None = None,
    new_site: bool = False,
    non_event: object = None,
    kind: str | None = None,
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
        outcome: The column that holds the outcome or, with a `time`, the flag of the event.
        covariates: The columns along which the effect may vary, all measured before treatment. There may be none.
        categories: Those covariates whose numbers are really codes.
        treated: The treated arm's value, or a list of several. Not needed for 0/1, true/false or yes/no.
        control: The control arm's value. If given, rows of any other arm are left out.
        event: The value of a yes/no outcome or flag that means the event. Not needed for 0/1, true/false or yes/no.
        time: The column with the time to the event, or to the end of follow-up.
        horizon: With a `time`, and in its unit, the time up to which the arms are compared.
        measure: With a `time`, "risk" of the event by the horizon (the default), or "rmst", the mean time free of it.
        entry: With a `time`, the column with the time at which each patient came under observation.
        competing: With a `time`, the flag's value, or a list of them, for events after which the event cannot occur.
            The "risk" is then the cumulative incidence, and "rmst" the time lost to the event, which is better lower.
        exposure: If the outcome counts events, the column with each patient's time at risk. The effect is on the rate.
        better: Whether a "higher" or a "lower" outcome is better. If left out, it is lower for a rate or a "risk".
        propensity: The known chance of treatment, "equal" among each site's arms, or a dict from arms to chances;
            None to estimate it at each site.
        weights: The column with each row's sampling weight. Effects are then for the population sampled from.
        cluster: The column that names each row's ward, practice or family, if those were randomised whole or are alike.
        site_covariates: Public facts that may explain the sites' effects: {"dose": {"A": 10, "B": 20}}.
        new_site: `data` need hold only the covariates. Then name `treated` and `control`, and `event` or `kind`.
        non_event: The outcome's other value, where `data` does not show it. Not needed for 0/1, true/false or yes/no.
        kind: For a new site, whether the outcome is a "number", an "amount" or "yes-no".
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
    stated: dict[str, Any] = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    stated |= {"treated": treated, "control": control, "event": event, "non_event": non_event, "kind": kind}
    stated |= {"time": time, "horizon": horizon, "measure": measure}
    stated |= {"entry": entry, "competing": competing, "exposure": exposure}
    stated |= {"weights": weights, "cluster": cluster, "site_covariates": site_covariates}
    if not isinstance(site_covariates, Mapping | None):
        raise InputError('One table cannot show other sites\' covariates. Give them as {"dose": {"A": 10, "B": 20}}.')
    table = read_table(data, *expected_in(stated))
    table = with_conventions(Conventions.of(missing, keep, id, not_id, empty_means_no), table)
    study = draft_columns(
        table,
        **stated,
        categories=categories,
        better=None if isinstance(better, _Default) else better,
        propensity=propensity,
        new_site=new_site,
        targets=targets,
        sites=sites,
    )
    return _completed(study, _reviewed(table, study, new_site), Policy(), new_site)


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
    table = with_strata(read_table(settings.file(), *expected_in(columns)), settings.strata)
    new_site, policy, targets = settings.new_site, settings.policy, [names[label_key(target)] for target in targets]
    study = draft_columns(table, **columns, new_site=new_site, targets=targets, sites=sites)
    table = _reviewed(table, study, new_site)
    study = _completed(without_rare_levels(study, table, policy, new_site), table, policy, new_site)
    SiteColumns.of(study)
    study.save(out)
    return study


def _reviewed(table: Table, study: Study, new_site: bool) -> Table:
    """The table with its findings, of which the user is warned while the study can still be changed."""
    findings = (review_covariates if new_site else review)(table, study)
    for note in (*table.notes, *(found.note or found.caution for found in findings)):
        warnings.warn(note, DataWarning, stacklevel=3)
    return replace(table, findings=findings)


def _completed(study: Study, table: Table, policy: Policy, new_site: bool) -> Study:
    return (with_covariate_terms if new_site else with_terms)(study, table, policy)
