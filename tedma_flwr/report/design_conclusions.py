"""Sentences that only some designs need: a time to an event, a new site, several arms, pooling and a guarantee."""

from collections.abc import Iterator
from typing import cast

from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.report import wording
from tedma_flwr.report.decision_conclusions import against_each_arm
from tedma_flwr.report.wording import Summary


def both_measures(summary: Summary, in_points: bool = True) -> list[tuple[str, str]]:
    """The average effect on a time to an event by each measure, and as a hazard ratio, each with its name."""
    if (found := summary["survival"]) is None:
        return []
    horizon, ratio = f"{summary['outcome']['horizon']:g}", found["hazard_ratio"]
    kind = cast(TimeToEvent, wording.kind(summary))
    scale, unit = (100, ", in percentage points") if in_points else (1, "")
    return [
        (
            f"{'cumulative incidence' if kind.of_competing_event else 'risk'} by time {horizon}{unit}",
            wording.interval(found["risk"], scale),
        ),
        (
            f"mean {kind.time_measure} the event up to {horizon}, in the unit of the times",
            wording.interval(found["rmst"]),
        ),
        (f"{kind.ratio} up to {horizon}", wording.ratio(ratio) if ratio else "withheld"),
    ]


def change_with_time(summary: Summary) -> str:
    """Whether one hazard ratio describes all of follow-up, or nothing for another kind of outcome."""
    if (found := summary["survival"]) is None:
        return ""
    if not found["changes_with_time"]["evident"]:
        return "There is no evidence that the hazard ratio changes with time."
    periods = [f"{wording.ratio(each)} {wording.period(each)}" for each in found["periods"]]
    said = "The hazard ratio changes with time, so the effect depends on the horizon and the measure."
    return f"{said} It is {wording.joined(periods, len(periods))}." if periods else said


def competing(summary: Summary, in_points: bool = True) -> str:
    """The effect on the competing events and what it means for the main one, or nothing if the study has none."""
    outcome = summary["outcome"]
    if not outcome.get("competing"):
        return ""
    name = f"the competing event, {outcome['column']} = {' or '.join(outcome['competing'])}"
    if (found := summary["survival"]["competing"]) is None:
        return f"No site has enough of {name}, to show the effect on it."
    if found["estimate"] is None:
        return f"{wording.absence(summary, 'competing')} A treatment can lower one risk by raising the other."
    figure = wording.interval(found, 100) + " percentage points" if in_points else wording.interval(found)
    source = "" if found["donors"] else ", from this site's own patients"
    said = f"The effect on the cumulative incidence of {name}, is {figure}{source}."
    if not found["evident"]:
        return said
    more, main = ("more", "less") if found["estimate"] > 0 else ("less", "more")
    return f"{said} The treatment makes it {more} likely, which by itself makes the main event {main} likely."


def events(summary: Summary) -> str:
    """The target's events up to the horizon, or nothing if it has no times."""
    if not (summary["survival"] and (counts := summary["survival"]["events"])):
        return ""
    arms = [f"{wording.patients(summary, many)} in the {arm} arm" for arm, many in counts.items()]
    return f"Events here up to time {summary['outcome']['horizon']:g}: {wording.joined(arms)}."


def unchecked(summary: Summary) -> str:
    """That the figures are a prediction, and what it assumed; or nothing if the target has outcomes."""
    if (found := summary["from_donors_alone"]) is None:
        return ""
    said = (
        "Nothing here was checked on this site's own outcomes. The estimates come from the donors, for this site's "
        "case mix, and their intervals are prediction intervals, which include how much sites differ."
    )
    if (baseline := found["assumed_baseline"]) is None:
        return said
    is_implied, kind = found.get("baseline_is_implied", True), wording.kind(summary)
    if summary["survival"]:
        what = f"risk was assumed: about {_percent(baseline)} by time {summary['outcome']['horizon']:g}"
    elif kind.is_risk:
        what = f"risk was assumed: about {_percent(baseline)}"
        what += f" (or {_percent(1 - baseline)}, which gives the same differences)" * is_implied
    else:
        what = f"mean was assumed: about {wording.number(float(f'{baseline:.2g}'), baseline, '')}"
    implied = " No donor states its own, so that was worked out from the precision of their estimates." * is_implied
    return (
        f"{said} This site's baseline is unknown, so the donors' median {what}, over both arms.{implied} "
        f"With another baseline the difference would change more than the {kind.ratio}."
    )


def _percent(share: float) -> str:
    return f"{share:.{int(min(share, 1 - share) < 0.1)}%}"


def kinds(summary: Summary, scale: float) -> str:
    """The classes of donor and each one's average effect, or nothing if they are of one."""
    if not (found := (summary["from_donors_alone"] or {}).get("kinds")):
        return ""
    effects = [f"{wording.interval(each, scale)} at {wording.joined(each['sites'], 10)}" for each in found]
    return (
        f"The effect is {', but '.join(effects)}. An average over these two classes of site describes neither, and "
        "nothing shows which this site resembles."
    )


def allowance(summary: Summary) -> str:
    """That findings allow for the number of arms, or nothing if there is one comparison."""
    if (count := summary["comparisons"]) == 1:
        return ""
    return (
        f"Each finding in words allows for the {count} comparisons with the control, so an effect whose 95% interval "
        "just excludes 0 may not count as shown."
    )


def difference(summary: Summary, found: Summary) -> str:
    """What the difference between two treated arms shows."""
    arm, against = found["arm"], found["against"]
    if not found["evident"]:
        return f"The data cannot tell {arm} and {against} apart on average."
    if found["estimate"] is None:
        return f"On average, {arm} and {against} differ."
    is_better = (found["low"] > 0) == (summary["outcome"]["better"] == "higher")
    better, worse = (arm, against) if is_better else (against, arm)
    return f"On average, {better} does better than {worse} here" + (
        ", if this site is like the others." if summary["borrowed"] else "."
    )


def best_arm(summary: Summary) -> str:
    """Whether picking an arm for each patient beats giving all the same one."""
    if (found := summary["best_arm"]) is None:
        is_new = wording.is_new_site(summary)
        why = "it needs this site's own outcomes" if is_new else "this site's patients are too few for it"
        return f"The rule that picks an arm for each patient was not evaluated: {why}."
    lacking = [arm for arm in summary["arms"] if arm not in found["arms"]]
    without = f" It was evaluated without {wording.joined(lacking)}, for want of outcomes here." * bool(lacking)
    if only := next((arm for arm, entry in found["arms"].items() if entry["picked"] == 1), None):
        return f"Picking the arm with the best estimate comes down to {only} for everyone.{without}"
    if not (said := against_each_arm(summary, found)):
        return wording.absence(summary, "best_arm")
    return f"Picking the arm with the best estimate for each patient {said}.{without}"


def pooling(summary: Summary) -> str:
    """How many centres were joined, or nothing if none were."""
    if not (groups := summary["pooled"]):
        return ""
    return (
        f"{sum(map(len, groups.values())):,} centres that were too small to be donors were joined into "
        f"{wording.count(len(groups), 'group')}. Arms were still compared within each centre."
    )


def guarantees(summary: Summary) -> Iterator[str]:
    """Which donors sent differentially private payloads, and whom that protects. Nothing if none did."""
    alike: dict[tuple[float, float], list[str]] = {}
    for name, found in summary["guarantees"].items():
        alike.setdefault((found["epsilon"], found["delta"]), []).append(name)
    for (epsilon, delta), names in sorted(alike.items()):
        yield f"Differential privacy with epsilon {epsilon:g} and delta {delta:g}: {wording.joined(names, 30)}."
    if alike:
        yield (
            "Each of these donors states that it added noise, so that what it sent would have been almost as likely "
            "with or without any one of its patients. A smaller epsilon is a stronger guarantee. The intervals allow "
            "for the noise. The guarantee covers those donors' patients, and not the target's or another donor's."
        )
