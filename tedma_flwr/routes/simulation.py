"""One table split into sites and run through the real strategy and handler."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tedma_flwr.base.blocks import showing
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.row_by_row import Expected, row_by_row
from tedma_flwr.base.schema import parse
from tedma_flwr.base.types import FilePath, Progress, no_progress
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.study.fingerprint import SIMULATION_ID
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.learners.external import is_fitted
from tedma_flwr.estimation.weights.methods import Method
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.flower.local_grid import LocalGrid, quiet_flower
from tedma_flwr.flower.result import AveragingResult
from tedma_flwr.flower.strategy import SimulatedAveraging
from tedma_flwr.roles.donor_rows import expected_by
from tedma_flwr.roles.guarantee import check_guarantee
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.study_terms import is_describable, with_covariate_terms, with_outcome_figures
from tedma_flwr.roles.subgroups import Subgroups
from tedma_flwr.roles.target import Target
from tedma_flwr.routes.site_notes import few_notes
from tedma_flwr.routes.small_centres import Centre, pooled, warn_of_lost_rows
from tedma_flwr.routes.split_table import SplitTable
from tedma_flwr.study.definition import Study
from tedma_flwr.study.treatment import KnownPropensity, is_known
from tedma_flwr.tables.conventions import Conventions, Names, Values
from tedma_flwr.tables.drafting.site_covariates import site_covariates_in
from tedma_flwr.tables.drafting.study import draft_columns, expected_in
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.read import Data, read_for, read_table, with_conventions
from tedma_flwr.tables.table import Table

_NO_HURRY = 10 * 365 * 86400.0  # nodes in this process always answer in the end
_NO_GUARANTEE = (
    "The donors' noise was added, but the result states no guarantee, since their exact rows also decided {}."
)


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
    time: str | None = None,
    horizon: float | None = None,
    measure: str | None = None,
    entry: str | None = None,
    competing: object = None,
    exposure: str | None = None,
    better: str | None = None,
    propensity: Propensity | KnownPropensity = None,
    weights: str | None = None,
    cluster: str | None = None,
    site_covariates: Sequence[str] | None = (),
    study: Study | FilePath | None = None,
    new_site: bool = False,
    pool_small: bool = False,
    strata: str | None = None,
    subgroups: Subgroups = None,
    least_benefit: float | None = None,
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
        outcome: The column that holds the outcome or, with a `time`, the flag of the event.
        covariates: The columns along which the effect may vary, all measured before treatment. Without any, the
            result is the target's average effect.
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
        better: Whether a "higher" or a "lower" outcome is better. Lower for a rate or a "risk", and else higher.
        propensity: The known chance of treatment, "equal" among each site's arms, or a dict from arms to chances;
            None to estimate it at each site, or a classifier to do so.
        weights: The column with each row's sampling weight. Effects are then for the population sampled from.
        cluster: The column that names each row's ward, practice or family, if those were randomised whole or are alike.
        site_covariates: Columns with one public value for each site, such as its dose, that may explain its effect.
        study: A study or its file, in place of the arguments from `treatment` to `better`, `weights` and `cluster`.
        new_site: Read only the target's covariates, and predict its effects from the donors alone.
        pool_small: Join sites that are too small to be donors into groups. Arms are still compared within each site.
        strata: A column of centres or strata within the sites. Arms are compared within each.
        subgroups: The covariates by which the summary reports the effect, a number with its cuts: ["sex", "age=50,65"].
        least_benefit: The least benefit worth treating for, in the effect's units; positive whichever way is better.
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

    >>> import numpy as np
    >>> import pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> frame = pd.DataFrame({"hospital": list("ABC") * 200, "age": rng.uniform(20, 80, 600)})
    >>> frame["drug"] = rng.integers(2, size=600)
    >>> frame["score"] = frame.drug * frame.age / 10 + rng.normal(size=600)
    >>> result = simulate(frame, site="hospital", target="A", treatment="drug", outcome="score", covariates=["age"])
    >>> result.model.effect(pd.DataFrame({"age": [30, 70]})).round().tolist()
    [3.0, 7.0]
    """
    stated: dict[str, Any] = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    stated |= {"treated": treated, "control": control, "event": event, "better": better}
    stated |= {"time": time, "horizon": horizon, "measure": measure}
    stated |= {"entry": entry, "competing": competing, "exposure": exposure}
    stated |= {"weights": weights, "cluster": cluster}
    if study is not None and (categories or any(given is not None for given in stated.values())):
        raise InputError("The study already names the columns and their values. Give study= or those, not both.")
    if is_fitted(learner):
        raise InputError("A fitted estimator belongs to one site. Give learner={site: estimator}, or an unfitted one.")
    if study is not None and not isinstance(study, Study):
        study = Study.read(study)
    by_site = [given for given in (study and study.sites, learner, policy) if isinstance(given, Mapping)]
    site_covariates = [site_covariates] if isinstance(site_covariates, str) else site_covariates or ()
    named = [label(name) for names in ([target], *by_site) for name in names]
    columns, values = expected_in(stated)
    expected = [site, *columns, *site_covariates], [*named, *values]
    has_epsilon = any(map(_has_epsilon, policy.values() if isinstance(policy, Mapping) else [policy]))
    with row_by_row((expected_by(study) if study else Expected({}, {})) if has_epsilon else None):
        table = with_strata(read_for(study, frame, *expected) if study else read_table(frame, *expected), strata)
        table = with_conventions(Conventions.of(missing, keep, id, not_id, empty_means_no), table)
    split = SplitTable.of(replace(table, site_column=site), site, target, new_site, named)
    learners, policies = split.for_each(learner, "auto"), split.for_each(policy or Policy(), Policy())

    facts = site_covariates_in(table, site_covariates, split.site_of_row, split.names, categories)
    if pool_small and (facts or (study and study.site_covariates)):
        raise InputError("A group of pooled sites has no one value of a site covariate. Use one of the two options.")
    if study and facts:
        study = parse(Study, study.model_dump() | {"site_covariates": facts}, "the study")
    stated["site_covariates"] = facts

    private = [name for name in split.names if name != split.target and _has_epsilon(policies[name])]
    split = replace(split, private=private)
    spared = private if _others_can_describe(private, split, policies[split.target]) else []
    agreed, drafted_from = (study, None) if study else _draft_sparing(spared, split, stated, categories, propensity)
    split.check_design(agreed)
    tables = split.reviewed(agreed, is_known(propensity))
    if drafted_from is not None:
        own = replace(drafted_from.tables[split.target], findings=tables[split.target].findings)
        agreed = _with_terms(agreed, drafted_from, own, policies[split.target])
    saw_private_rows = bool(private) and (pool_small or drafted_from is split)
    if saw_private_rows:
        what = "which centres were pooled" if pool_small else "the study. For one, give a study that was drafted apart"
        warnings.warn(_NO_GUARANTEE.format(what), DataWarning, stacklevel=2)
    donors = {name: Centre(tables[name], learners[name], policies[name]) for name in tables}
    at_target = donors.pop(split.target)
    donors, members = pooled(donors, agreed, split.target) if pool_small else (donors, {})

    keys = {name: _seeded_key(name, random_state) for name in sorted([split.target, *donors], key=label_key)}
    public = {name: key.public for name, key in keys.items()}
    agreed = agreed.model_copy(update={"targets": (split.target,), "sites": public})
    target_site, *donor_sites = (
        Site(agreed, keys[name], centre.table, centre.learner, random_state, propensity, centre.policy)
        for name, centre in {split.target: at_target, **donors}.items()
    )
    target_site = replace(
        target_site,
        trust_code=trust_code,
        new_site=new_site,
        pooled=members,
        subgroups=subgroups,
        least_benefit=least_benefit,
        saw_private_rows=saw_private_rows,
    )
    strategy = SimulatedAveraging(Target(target_site, method), progress)
    for donor in donor_sites:
        check_guarantee(donor)
    with quiet_flower(), few_notes(), showing(progress or no_progress):
        result = strategy.start(LocalGrid.of_sites(donor_sites), timeout=_NO_HURRY)
    if not pool_small:
        used = set(result.model.sites)
        warn_of_lost_rows([centre for name, centre in donors.items() if name not in used], agreed, len(table))
    return result


def _has_epsilon(policy: object) -> bool:
    return isinstance(policy, Policy) and policy.epsilon is not None


def _others_can_describe(private: Sequence[str], split: SplitTable, policy: object) -> bool:
    """Whether the other sites have the rows with outcomes that a study's round figures need."""
    if not private or not isinstance(policy, Policy):
        return True
    return is_describable(split.without(private).with_outcomes, policy)


def _draft_sparing(
    private: Sequence[str], split: SplitTable, stated: dict[str, Any], categories: Sequence[str], propensity: Any
) -> tuple[Study, SplitTable]:
    """The study, and the rows that it is drafted from: if the others will do, none of the `private` donors'."""
    if private:
        with suppress(InputError):  # they may lack an arm, for example
            others = split.without(private)
            study = _draft(others, stated, categories, propensity)
            split.check_design(study)
            return study, others
    return _draft(split, stated, categories, propensity), split


def _draft(split: SplitTable, stated: dict[str, Any], categories: Sequence[str], propensity: Any) -> Study:
    if stated["treatment"] is None or stated["outcome"] is None:
        raise InputError("Give treatment= and outcome=, or a study= that names them.")
    study = draft_columns(
        split.table,
        **{key: value for key, value in stated.items() if value is not None},
        categories=categories,
        propensity=propensity if is_known(propensity) else None,
        with_outcomes=split.with_outcomes,
    )
    return study.model_copy(update={"id": SIMULATION_ID})


def _with_terms(study: Study, split: SplitTable, target: Table, policy: Policy) -> Study:
    """The target's rows set the terms. What they are too few to show, or do not hold, comes from all sites' rows."""
    if not isinstance(policy, Policy):
        raise InputError(f"The policy is {policy!r}. Give a tedma_flwr.Policy.")
    others = replace(split.with_outcomes, findings=())
    study = with_covariate_terms(study, target if is_describable(target, policy) else others, policy)
    return with_outcome_figures(study, [others] if split.new_site else [target, others], policy)


def _seeded_key(name: str, seed: int) -> SiteKey:
    """Some noise depends on a site's key, and equal runs must be equal. These keys never leave the process."""
    secret = hashlib.sha512(f"{seed} {name}".encode(errors="backslashreplace")).digest()
    signing = Ed25519PrivateKey.from_private_bytes(secret[:32])
    return replace(SiteKey.generate(name), signing=signing, decryption=X25519PrivateKey.from_private_bytes(secret[32:]))
