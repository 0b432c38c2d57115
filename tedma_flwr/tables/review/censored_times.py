"""A time to an event that is used as a plain outcome, though for some patients it only says when follow-up ended."""

import re

import numpy as np

from tedma_flwr.base.types import Floats, Ints
from tedma_flwr.tables.findings import Finding
from tedma_flwr.tables.review.trial import Trial, words_in

_CENSORING = re.compile(r"cnsr|(?:^| )cens(?:or\w*|ur\w*)?(?: |$)|censor|zensi")
_EVENT = re.compile(
    r"(?:os|pfs|dfs|efs|rfs|f|d|fu|vital|surv)?"
    r"(?:status|stat|events?|evt|died|dead|death|dth|deceased|alive|relapsed?|recur(?:rence|red)?|progress(?:ion|ed)"
    r"|fail(?:ure|ed)?|delta|observed|mortality)(?:fl|flag|ind)?"
)
_QUALIFIER = re.compile(
    r"os|pfs|dfs|efs|rfs|fu|vital|surv(?:ival)?|flag|fl|ind(?:icator)?|is|has|had|any|yn|occurred|\d+"
)
_VAGUE_EVENT = re.compile(r"[cde]|outcome|end ?point|indicator|flag|(?!.*(?:adverse|ae\b)).*\b(?:event|died|death)\b.*")
_TIME = re.compile(
    r"\w*time|days?|weeks?|months?|years?|yrs|dur(?:ation)?|surv\w*|follow(?:up)?|fu|fup|tte|ttp|td|os|pfs|dfs|efs|rfs"
    r"|los|tage|monate"
)
_NO_TIME = re.compile(r"costs?|charges?|price|score|count|number|weight|dose|level|income|volume|pain|crp|visits")
_FEWEST_TIMES = 8
_WIDE_SPREAD = 0.5  # of the mean: exponential times have 1, uniform ones 0.58, and most measurements far less


def censored_outcome(trial: Trial) -> list[Finding]:
    """A finding if the outcome may be a time, and another column, used or not, may say whether it ended in an event."""
    name, rows = trial.study.outcome.column, trial.used[trial.sample]
    times = trial.outcome[trial.sample][rows]
    if (
        trial.study.outcome.event
        or trial.study.outcome.follow_up
        or len(np.unique(times)) < _FEWEST_TIMES
        or times.min() < 0
    ):
        return []
    words = words_in(trial.table.header_of(name))
    if any(map(_NO_TIME.fullmatch, words)) and not {"time", "to", "until"} & set(words):
        return []
    columns = trial.other_values | {
        trial.table.header_of(covariate.name): np.nan_to_num(values, nan=-1) for covariate, values in trial.covariates
    }
    likeness = {other: _likeness(words, times, words_in(other), values[rows]) for other, values in columns.items()}
    if not any(likeness.values()):
        return []
    flag_name = max(likeness, key=lambda other: likeness[other])
    caution = (
        f"The outcome {name!r} looks like a time, and {flag_name!r} like its event or censoring flag. As a plain "
        "outcome, a time at which follow-up ended counts as the time of an event, which biases the effect. "
        f"For a time to an event, give {name!r} as --time, the flag as the outcome, and a --horizon."
    )
    return [Finding("censoring", name, caution=caution)]


def is_named_for_censoring(name: str) -> bool:
    """Whether a flag's name says that it marks censoring, so that 1 may well mean no event."""
    return bool(_CENSORING.search(" ".join(words_in(name))))


def _likeness(time_words: list[str], times: Floats, flag_words: list[str], flag: Floats | Ints) -> int:
    """How much a column looks like the flag of these times, from 0, for not at all, to 4."""
    values = np.unique(flag)
    if len(values) < 2 or np.sum(values >= 0) > 3:  # a third value may be a competing event
        return 0
    if _CENSORING.search(" ".join(flag_words)):
        return 4
    is_time, ends_follow_up = any(map(_TIME.fullmatch, time_words)), _ends_follow_up(times, flag)
    if is_time and flag_words and set(flag_words) < set(time_words):  # "stroke" beside "days_to_stroke"
        return 3
    parts = [word for word in flag_words if not _QUALIFIER.fullmatch(word)]
    is_event = any(map(_EVENT.fullmatch, parts)) and all(_EVENT.fullmatch(word) or word in time_words for word in parts)
    if is_event and (is_time or ends_follow_up or times.std() > _WIDE_SPREAD * times.mean()):
        return 2 + (len(flag_words) == 1 and flag_words[0] in ("died", "status", "event"))
    return int(is_time and (ends_follow_up or bool(_VAGUE_EVENT.fullmatch(" ".join(flag_words)))))


def _ends_follow_up(times: Floats, flag: Floats | Ints) -> bool:
    """Whether many rows have the longest time, and one value of the flag marks them and few of the others."""
    last = times == times.max()
    if not max(10, 0.05 * len(times)) <= last.sum() <= len(times) - 10:
        return False
    marked = flag == np.median(flag[last])
    return bool(marked[last].mean() > 0.95 and marked[~last].mean() < 0.4)
