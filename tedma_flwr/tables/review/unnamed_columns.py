"""Columns that the study leaves out, though they look like a part of its design: an entry, an exposure or a weight."""

import re
from collections.abc import Iterator

import numpy as np
from scipy.stats import rankdata

from tedma_flwr.base.types import Floats
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial, words_in

_UNIT = r"(?:t|time|times|days?|weeks?|wks|months?|mos?|years?|yrs?|hours?|nights?|dur(?:ation)?|length)"
_FILLER = re.compile(rf"{_UNIT}|of|to|at|in|on|from|since|until|the|total|n|num|study|age|patient|\d+")
_ENTRY = re.compile(
    rf"{_UNIT}?(?:entry|enter(?:ed)?|start|begin|delay(?:ed)?|late|left|l?trunc\w*|enrol\w*|inclu\w+|recruit\w*|regist\w+"
    rf"|join\w*|consent|eintritt){_UNIT}?"
)
_LATER = re.compile(r"relaps|recur|progress|pfs|dfs|respon|remiss|discharg|stay|^los$|visit|dose|drug|treat|therap")
_STARTS = re.compile(r"to|until|before|start\w*|begin|init\w*|wait\w*|delay\w*")
_TREATMENT = re.compile(r"drug|treat|therap|surg|transplant|^t[xr]t?$|^rx$")
_AT_RISK = re.compile(
    rf"expos(?:ure|ed)|atrisk|(?:person|patient|pers|pt|catheter|device|bed|line){_UNIT}|^p(?:y|yrs?|years|time)$|^offset$"
    r"|^tar$"
)
_FOLLOWED = re.compile(
    rf"follow|^fup?{_UNIT}?$|^{_UNIT}fup?$|{_UNIT}(?:obs|enrolled|[io]nstudy)|obs\w*(?:{_UNIT}$|period)"
)
_WEIGHT = r"(?:weights?|wgt|wght|wts?|gewicht)"
_SAMPLING_WEIGHT = re.compile(
    rf"(?:samp\w*|smpl|survey|svy|design|inv\w*|ip|ipt|prob\w*|post\w*strat\w*|rak\w+|calib\w*|analy\w+|case|selection"
    rf"|pop\w*|p|s){_WEIGHT}\d*|(?:samp\w*|survey|svy)w|{_WEIGHT}(?:samp|survey|svy|design|mec|int\d)\w*|ipw|ipsw|pw|perwt"
)
_SAMPLING_CHANCE = re.compile(r"(?:samp\w*|inclusion|selection)(?:prob\w*|frac\w*)")
_FEWEST_ROWS = 20
_NEARLY_ALL = 0.99
_VARIED = 0.1  # of the mean: times at risk that vary less change no rate by much
_UNLIKE_BODIES = 0.5  # of the mean: adults' body weights vary by a fifth
_CLEAR = 3.5  # standard errors


def unnamed_columns(trial: Trial) -> list[Finding]:
    """At most one finding for each role."""
    outcome = trial.study.outcome
    if np.count_nonzero(trial.used[trial.sample]) < _FEWEST_ROWS:
        return []
    searches = [_entries(trial)] * (trial.time is not None and "entry" not in outcome.follow_up)
    searches += [_exposures(trial)] * (not outcome.follow_up) + [_weights(trial)] * (not trial.study.weights)
    return [found for search in searches if (found := next(search, None))]


def _entries(trial: Trial) -> Iterator[Finding]:
    """An entry is never after the time. Under another name, it must be before it where chance would often differ."""
    time_name, rows = trial.study.outcome.time or "", trial.sample[trial.used[trial.sample]]
    time = np.zeros(0) if trial.time is None else trial.time[rows]
    is_age, found = "age" in words_in(time_name), []
    for name, values in _numbers(trial, with_covariates=True):
        words, known = words_in(name), ~np.isnan(values)
        if np.mean(values > 0) < 0.02 or np.any(values < 0) or ("age" in words) != is_age:
            continue
        telling = [word for word in words if not _FILLER.fullmatch(word)]
        if telling and all(map(_ENTRY.fullmatch, telling)):
            if np.nanmax(values) > 1 or len(np.unique(values[known])) > 2:  # not a flag
                found += [(0, name)] * bool(np.mean(values[known] <= time[known]) >= _NEARLY_ALL)
        elif any(map(_STARTS.fullmatch, words)) and any(map(_TREATMENT.search, words)):
            # A wait for the treatment, which no control has, is time that the treated were bound to survive.
            is_control = trial.treated[rows] == 0
            is_wait = not np.any(values[is_control] > 0) and np.mean(values[known] <= time[known]) >= _NEARLY_ALL
            found += [(0, name)] * bool(is_wait and np.mean(values[~is_control] > 1) > 0.2)
        elif known.all() and np.all((values < time) | (values == 0)) and not any(map(_LATER.search, words)):
            by_chance = np.sum(np.searchsorted(np.sort(time), values)) / len(time)
            found += [(1, name)] * bool(by_chance > 12 and len(np.unique(values)) > 8 and _alike(values, time) < 0.7)
    for _, name in sorted(found):
        caution = (
            f"The column {name!r} looks like the time at which each patient came under observation. Nobody in the "
            "table could have had the event before then, so an arm that enters later seems to do better. If that is "
            f"what it holds, add --entry {name} (in Python, entry=)."
        )
        yield Finding("entry", name, caution=caution)


def _exposures(trial: Trial) -> Iterator[Finding]:
    """By its name alone if that is plain. A name such as "years" needs counts that grow with it."""
    rows = trial.sample[trial.used[trial.sample]]
    count, treated, outcome = trial.outcome[rows], trial.treated[rows] > 0, trial.study.outcome.column
    if np.any((count < 0) | (count % 1 > 0)) or any(re.fullmatch(_UNIT, word) for word in words_in(outcome)[:1]):
        return
    is_flag = count.max() <= 1
    for name, values in _numbers(trial, with_covariates=True):
        words, known = words_in(name), ~np.isnan(values)
        is_at_risk, is_followed = (bool(each.search("".join(words))) for each in (_AT_RISK, _FOLLOWED))
        is_time = all(re.fullmatch(rf"{_UNIT}|total|n|of|period", word) for word in words)
        if not (is_at_risk or is_followed or is_time) or np.mean(values > 0) < 0.9 or np.any(values < 0):
            continue
        if np.nanstd(values) < _VARIED * np.nanmean(values) or np.ptp(count[known]) == 0:
            continue
        grows = _alike(values[known], count[known]) * np.sqrt(known.sum()) > _CLEAR
        free = known & ((count == 0) | (not is_flag))  # an event may itself end the follow-up
        differs = abs(_alike(values[free], treated[free] * 1.0)) * np.sqrt(free.sum()) > _CLEAR
        is_named = (is_at_risk or is_followed) and name in trial.other_columns
        if (grows and (is_named or not is_flag)) or (is_named and (differs or (not is_flag and count.min() == 0))):
            remedy = f"--time {name} and a --horizon" if is_flag and not grows else f"--exposure {name}"
            caution = (
                f"The column {name!r} looks like the time for which each patient was at risk of {outcome!r}. A longer "
                "time brings more events, so an arm that is followed for longer seems to do worse. If that is what it "
                f"holds, add {remedy} (in Python, {'exposure' if '--exposure' in remedy else 'time'}=)."
            )
            yield Finding("exposure", name, caution=caution)


def _weights(trial: Trial) -> Iterator[Finding]:
    """A column that is only called "weight" is a body's, unless its values are unlike any."""
    for name, values in _numbers(trial, with_covariates=False):
        squashed, values = "".join(words_in(name)), values[~np.isnan(values)]
        if len(values) < _FEWEST_ROWS or values.min() < 0 or values.std() <= 0.01 * values.mean():
            continue
        distinct, is_chance = np.unique(values), _SAMPLING_CHANCE.fullmatch(squashed) and values.max() <= 1
        is_few = len(distinct) <= min(8, len(values) / 10) and np.any(np.diff(distinct) != 1)
        is_unlike = is_few or abs(values.mean() - 1) < 0.02 or values.std() > _UNLIKE_BODIES * values.mean()
        is_bare = re.fullmatch(rf"(?:final|base)?{_WEIGHT}|w", squashed) and values.min() > 0
        if _SAMPLING_WEIGHT.fullmatch(squashed) or is_chance or (is_bare and is_unlike):
            what, remedy = (
                ("chance of being sampled", "give one over it as --weights")
                if is_chance
                else ("sampling weight", f"add --weights {name}")
            )
            caution = (
                f"The column {name!r} looks like each patient's {what}. Without it, the effect is that in the sample, "
                f"which can be far from the population's. If that is what it holds, {remedy} (in Python, weights=)."
            )
            yield Finding("weights", name, caution=caution)


def _numbers(trial: Trial, with_covariates: bool) -> Iterator[tuple[str, Floats]]:
    """Each column that holds numbers, in the usable rows of the sample."""
    columns = trial.other_numbers
    if with_covariates:
        columns = columns | {each.name: values for each, values in trial.covariates if not each.levels}
    used = trial.used[trial.sample]
    return ((name, values[used]) for name, values in columns.items() if not np.isnan(values[used]).all())


def _alike(one: Floats, other: Floats) -> float:
    """Spearman's correlation, or 0 if either is constant."""
    if len(one) < 2 or not (np.ptp(one) and np.ptp(other)):
        return 0.0
    return float(np.corrcoef(rankdata(one), rankdata(other))[0, 1])
