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
_QUALIFIER = re.compile(r"os|pfs|dfs|efs|rfs|fu|vital|surv(?:ival)?|flag|fl|ind(?:icator)?|is|had|any|yn|occurred|\d+")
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
    if trial.study.outcome.event is not None or len(np.unique(times)) < _FEWEST_TIMES or times.min() < 0:
        return []
    words = words_in(trial.table.header_of(name))
    is_measure = any(map(_NO_TIME.fullmatch, words))
    is_time = any(map(_TIME.fullmatch, words)) and not is_measure
    is_spread = times.std() > _WIDE_SPREAD * times.mean() and not is_measure
    columns = trial.other_values | {
        trial.table.header_of(covariate.name): np.nan_to_num(values, nan=-1) for covariate, values in trial.covariates
    }
    signs = {}
    for other, values in columns.items():
        flag = values[rows]
        if not 2 <= len(np.unique(flag)) <= 4 or len(np.unique(flag[flag >= 0])) > 3:  # a third is a competing event
            continue
        parts = [word for word in words_in(other) if not _QUALIFIER.fullmatch(word)]
        is_event = bool(parts) and all(_EVENT.fullmatch(word) or word in words for word in parts)
        shares_name = bool(words_in(other)) and set(words_in(other)) < set(words)  # "stroke" beside "days_to_stroke"
        is_event &= any(map(_EVENT.fullmatch, parts))
        ends_follow_up = _ends_follow_up(times, flag)
        if (
            (_CENSORING.search(" ".join(words_in(other))) and not is_measure)
            or (is_event and (is_time or is_spread or ends_follow_up))
            or (is_time and (shares_name or ends_follow_up))
        ):
            signs[other] = (bool(_CENSORING.search(other.lower())), shares_name, other.lower() in ("died", "status"))
    if not signs:
        return []
    flag_name = max(signs, key=lambda other: signs[other])
    caution = (
        f"The outcome {name!r} looks like a time, and {flag_name!r} like its event or censoring flag. As a plain "
        "outcome, a time at which follow-up ended counts as the time of an event, which biases the effect. "
        f"For a time to an event, give {name!r} as --time and the flag as the outcome."
    )
    return [Finding("censoring", name, caution=caution)]


def _ends_follow_up(times: Floats, flag: Floats | Ints) -> bool:
    """Whether many rows have the longest time, and one value of the flag marks them and few of the others."""
    last = times == times.max()
    if not max(10, 0.05 * len(times)) <= last.sum() <= len(times) - 10:
        return False
    marked = flag == np.median(flag[last])
    return bool(marked[last].mean() > 0.95 and marked[~last].mean() < 0.4)
