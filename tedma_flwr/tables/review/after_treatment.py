"""Covariates that were measured after treatment. Adjusting for one takes away the effect that passes through it."""

import re

import numpy as np
from scipy.special import chdtri

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.tables.encoding.sampling import sampling_in
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial, words_in

_FEWEST_IN_ARM = 10
_FEW_VALUES = 20
_ENOUGH_ROWS = 50  # in fewer, one of many covariates may come close to the arm or the outcome by chance
_ROWS_PER_GROUP = 5  # with fewer, a group can seem to tell anything
# The share of an arm that is put in the other, averaged over the two. Randomisation leaves no excuse for coming close.
_GIVES_AWAY, _GIVES_AWAY_IF_RANDOMISED = 0.025, 0.05
_FALSE_ALARMS = 1e-4  # for each table, shared among its covariates
_SMALLEST_IMBALANCE = 0.2  # in standard deviations: Cohen's "small" difference
_CLOSE, _NEARLY_EQUAL = 0.9, 0.99  # correlations with the outcome; a baseline value often reaches the first
_CLEAR = 9.0  # a chi-squared of three standard errors
_EFFECT_LEFT = 0.3
_LOG_ODDS = 30
_LATER = re.compile(r"\b(?:post|after|follow ?up|final|(?:day|week|wk|month) 0*[1-9]\d*)\b")
_EARLIER = re.compile(r"\b(?:pre|before|prior|base|baseline|bl|screening|run in)\b")


def measured_after_treatment(trial: Trial, randomised: bool) -> list[Finding]:
    """A finding for each covariate that looks so. Raises `InputError` for one that gives away the arm."""
    rows = ~np.isnan(trial.treated[trial.sample])
    treated, outcome = trial.treated[trial.sample][rows] == 1, trial.outcome[trial.sample][rows]
    time = None if trial.time is None else trial.time[trial.sample][rows]
    if min(treated.sum(), (~treated).sum()) < _FEWEST_IN_ARM:
        return []
    # Who was sampled, or lived to enter, may depend on the arm.
    findings, randomised = [], randomised and not (trial.study.weights or trial.study.outcome.entry)
    alike = _alike_in_arm(trial, rows, treated)
    limit = (_GIVES_AWAY_IF_RANDOMISED if randomised else _GIVES_AWAY) * (len(treated) / alike >= _ENOUGH_ROWS)
    for covariate, all_values in trial.covariates:
        values, name = all_values[rows], covariate.name
        distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        if len(distinct) < 2:
            continue
        is_grouped = bool(covariate.levels) or len(distinct) <= _FEW_VALUES
        groups = places if is_grouped else _around_commonest(values, distinct[counts.argmax()])
        can_tell = len(treated) / alike >= 2 * _FEWEST_IN_ARM  # a few clusters fall on two sides of a cut by chance
        is_cut = can_tell and not covariate.levels and _cut_off_error(places, np.isnan(values), treated) <= limit
        # Without randomisation, a cut-off on a measurement may be how doctors chose, which is for the overlap check.
        if _group_error(groups, treated, alike) <= limit or (is_cut and randomised):
            raise _gives_away_arm(trial, name, rows, treated)
        ranks = None if covariate.levels else (counts.cumsum() - counts / 2)[places]
        if is_cut:
            sign = "a cut-off on it parts the two arms"
        elif randomised and _is_out_of_balance(groups, ranks, np.isnan(values), treated, len(trial.covariates), alike):
            sign = "it differs between the arms far more than randomisation allows"
        elif _is_nearly_outcome(name, values, places if is_grouped else None, not covariate.levels, outcome, treated):
            sign = f"it is nearly the outcome {trial.study.outcome.column!r} itself"
        elif time is not None and not covariate.levels and _is_nearly_outcome(name, values, None, True, time, treated):
            sign = f"it is nearly the time {trial.study.outcome.time!r} itself"
        elif is_grouped and trial.study.outcome.event is not None and _implies_event(places, outcome):
            sign = "every patient with one of its values has the event, as if it were part of the outcome"
        else:
            continue
        caution = (
            f"The covariate {name!r} looks measured after treatment: {sign}. Adjusting for such a column hides or "
            "distorts the effect. Unless it was known before treatment began, remove it from the covariates."
        )
        findings.append(Finding("after treatment", name, caution=caution))
    return findings


def _alike_in_arm(trial: Trial, rows: Bools, treated: Bools) -> float:
    """How many rows were given their arm by one toss: 1, unless clusters were randomised whole."""
    if trial.study.cluster is None or trial.table.lacks(trial.study.cluster):
        return 1.0
    sampling = sampling_in(trial.table.take(trial.sample), trial.study, None, rows)[0]
    return sampling.effect_of_clusters(treated - treated.mean())


def _gives_away_arm(trial: Trial, name: str, rows: Bools, treated: Bools) -> InputError:
    column, positions = trial.table.column(name), trial.table.in_frame(trial.sample[rows])
    usual = [
        column.cells.values.iloc[positions[arm]].astype(str).fillna("").mode()[0][:60] for arm in (treated, ~treated)
    ]
    return InputError(
        f"{column.place} gives away the arm, as a dose does: it is {usual[0]!r} in a typical treated row and "
        f"{usual[1]!r} in a control row, and the arms hardly share a value. No patients are then left to compare. "
        "Remove it from the covariates, which must be measured before treatment."
    )


def _around_commonest(values: Floats, commonest: float) -> Ints:
    """Four groups: missing, and below, at or above the commonest value, which for a dose is that of the controls."""
    return np.where(np.isnan(values), 3, 1 + (values > commonest).astype(np.int64) - (values < commonest))


def _arm_shares(groups: Ints, treated: Bools) -> Floats:
    return np.array([np.bincount(groups[arm], minlength=groups.max() + 1) / arm.sum() for arm in (treated, ~treated)])


def _group_error(groups: Ints, treated: Bools, alike: float) -> float:
    """The error of guessing the arm from the group."""
    if len(groups) / alike < _ROWS_PER_GROUP * np.count_nonzero(np.bincount(groups)):
        return 0.5
    return float(_arm_shares(groups, treated).min(axis=0).sum() / 2)


def _cut_off_error(places: Ints, missing: Bools, treated: Bools) -> float:
    """The error of guessing the arm from the best cut-off. Missing values, which sort last, go to the likelier arm."""
    shares = _arm_shares(places, treated)
    known, unknown = (shares[:, :-1], shares[:, -1].min()) if missing.any() else (shares, 0.0)
    below = known.cumsum(axis=1)
    return float(((below + (below[:, -1:] - below)[::-1]).min() + unknown) / 2)


def _is_out_of_balance(
    groups: Ints, ranks: Floats | None, missing: Bools, treated: Bools, tests: int, alike: float
) -> bool:
    """Pearson's test of the groups, and for a number Wilcoxon's of its ranks. Each chi-squared is n r²."""
    counts, share = np.bincount(groups), treated.mean()
    common = counts * min(share, 1 - share) >= _ROWS_PER_GROUP
    excess = (np.bincount(groups, treated) - share * counts)[common]
    statistics = [(np.sum(excess**2 / counts[common]) / (share * (1 - share)), max(1, int(common.sum()) - 1))]
    if ranks is not None:
        statistics.append((np.sum(~missing) * _correlation(ranks[~missing], treated[~missing]) ** 2, 1))
    smallest = _SMALLEST_IMBALANCE**2 * len(treated) * share * (1 - share)
    return any(
        statistic > max(alike * chdtri(freedom, _FALSE_ALARMS / tests), smallest + freedom)
        for statistic, freedom in statistics
    )


def _correlation(one: Floats, other: Floats | Bools) -> float:
    if len(one) < 3:
        return 0.0
    first, second = one - one.mean(), other - np.mean(other)
    scale = np.sqrt(np.sum(first**2) * np.sum(second**2))
    return float(np.sum(first * second) / scale) if scale else 0.0


def _is_nearly_outcome(
    name: str, values: Floats, groups: Ints | None, is_number: bool, outcome: Floats, treated: Bools
) -> bool:
    """A baseline value can be as close to the outcome, but it leaves the treatment's effect to be seen beside it."""
    known = np.isfinite(values + outcome)
    values, outcome, treated = values[known], outcome[known], treated[known]
    if len(outcome) < _ENOUGH_ROWS or min(np.sum(outcome < outcome.max()), np.sum(outcome > outcome.min())) < 10:
        return False
    is_yes_no = bool(np.all((outcome == outcome.min()) | (outcome == outcome.max())))
    guesses = [values] if is_number else []
    if groups is not None and len(outcome) >= _ROWS_PER_GROUP * (groups.max() + 1):
        groups = groups[known]
        guesses.append((np.bincount(groups, outcome) / np.bincount(groups).clip(1))[groups])
    elif is_number and is_yes_no:  # as when a response is a score above some limit
        share = np.mean(outcome == outcome.max())
        guesses += [1.0 * (values > cut) for cut in np.quantile(values, [share, 1 - share])]
    closeness = [abs(_correlation(guess, outcome)) for guess in guesses]
    if max(closeness, default=0) < _CLOSE:
        return False
    words = " ".join(words_in(name))
    if _EARLIER.search(words):
        return False
    guess = guesses[int(np.argmax(closeness))]
    guess, arm, outcome = guess - guess.mean(), treated - treated.mean(), outcome - outcome.mean()
    residual = outcome - guess * np.sum(guess * outcome) / np.sum(guess**2)
    if _LATER.search(words) or residual.std() < 1e-6 * outcome.std():
        return True
    effect_shows = len(arm) * _correlation(outcome, arm) ** 2 > _CLEAR
    if effect_shows and abs(np.sum(residual * arm)) < _EFFECT_LEFT * abs(np.sum(outcome * arm)):
        return True
    effect_remains = len(arm) * max(_correlation(residual, term) ** 2 for term in (arm, arm * guess)) > _CLEAR
    return not effect_remains and (is_yes_no or max(closeness) >= _NEARLY_EQUAL)


def _implies_event(groups: Ints, outcome: Floats) -> bool:
    """Whether a minority, too large for chance, all have the event, as the dead do in "dead or dependent"."""
    known = ~np.isnan(outcome)
    rows, events = np.bincount(groups[known]), np.bincount(groups[known], outcome[known])
    if not events.sum():
        return False
    is_certain = (events >= 0.998 * rows) & (rows >= _ENOUGH_ROWS) & (rows < rows.sum() / 2)
    return bool(np.any(is_certain & (rows * np.log(rows.sum() / events.sum()) > _LOG_ODDS)))
