"""The rules for subgroups, a small treatment rule, the check of the ranking and the sensitivity analyses."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, islice
from typing import Any

import numpy as np

from tedma_flwr.base.e_value import e_values
from tedma_flwr.base.types import Bools
from tedma_flwr.disclosure.summary.average_rules import own_effect
from tedma_flwr.disclosure.summary.cohort import Cohort
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
from tedma_flwr.disclosure.summary.rounding import rounded_estimate, rounded_ratio, rounded_share, step_for, to_digits


def subgroups(groupings: list[Record], redaction: Redaction) -> list[Record]:
    """A subgroup that is withheld loses its line, and its name with it. The tests have no direction, and stay."""
    cohort, redacted = redaction.cohort, list[Record]()
    group_rows, earlier = iter(cohort.groups["subgroups"]), list[Bools]()
    for grouping in groupings:
        members = list(islice(group_rows, len(grouping["groups"])))
        is_shown = [
            redaction.permits(
                "subgroups",
                effect=cohort.allows_effect(rows) and _is_none_or_allowed(~rows, cohort),
                arms=cohort.allows_own_effects or redaction.summary["borrowed"],
                budget=grouping["covariate"] in redaction.subgroups_paid_for,
                near=all(_lie_apart(rows, other, cohort) for other in earlier),
            )
            for rows in members
        ]
        has_own = _with_own_effects(grouping["groups"], members, is_shown, redaction)
        groups = []
        for group, rows, shown, own in zip(grouping["groups"], members, is_shown, has_own, strict=True):
            is_own_anyway = not redaction.summary["borrowed"] and group["own_effect"]["se"] is not None
            if shown and (own or not is_own_anyway):
                groups.append(_rounded_subgroup(group, rows, own, redaction))
                earlier += [rows, ~rows]
        redacted.append({**grouping, "groups": groups})
    return redacted


def _with_own_effects(
    groups: list[Record], members: list[Bools], is_shown: list[bool], redaction: Redaction
) -> list[bool]:
    """The average gives away the patients who are in no group that is shown, so they must make a group too."""
    cohort = redaction.cohort
    has_own = [
        shown
        and group["own_effect"]["se"] is not None
        and redaction.permits(
            "subgroups",
            arms=cohort.allows_own_effects and cohort.has_events_in_each_arm(rows),
            share=cohort.share_of_effect(rows) <= group["own_effect"]["se"],
        )
        for group, rows, shown in zip(groups, members, is_shown, strict=True)
    ]
    if kept := [at for at, own in enumerate(has_own) if own]:
        rest = ~np.any([members[at] for at in kept], axis=0)
        if not redaction.permits("subgroups", rest=_is_none_or_allowed(rest, cohort)):
            has_own[min(kept, key=lambda at: members[at].sum())] = False
    return has_own


def _rounded_subgroup(group: Record, rows: Bools, has_own: bool, redaction: Redaction) -> Record:
    """Borrowing shrinks what one patient adds as it shrinks the variance."""
    effect, own = group["effect"], group["own_effect"]
    share = 0.0 if own["se"] is None else redaction.cohort.share_of_effect(rows)
    shrunk = share * min(1.0, effect["se"] / own["se"]) ** 2 if own["se"] else redaction.patients_share(effect["se"])
    return {
        **group,
        "effect": redaction.effect(effect, step_for(effect["se"], shrunk)),
        "own_effect": redaction.effect(own, step_for(own["se"], share)) if has_own else WITHHELD,
    }


def _is_none_or_allowed(rows: Bools, cohort: Cohort) -> bool:
    return not rows.any() or cohort.allows_effect(rows)


def _lie_apart(one: Bools, other: Bools, cohort: Cohort) -> bool:
    """Two groups' effects give away that of the patients who are in only one of them."""
    return _is_none_or_allowed(one != other, cohort)


def ranking(found: Record, redaction: Redaction) -> Record | None:
    """The curve keeps the points that lie apart from each other and from the ends of the `effect_groups`."""
    cohort = redaction.cohort
    if not redaction.permits("ranking", effect=cohort.allows_effect(), arms=cohort.allows_own_effects):
        return None
    ends = list(accumulate(cohort.groups["effect_groups"], np.logical_or))
    earlier, curve = [*ends, *(~end for end in ends)], []
    for point, top in zip(found["curve"], cohort.groups["ranking"], strict=True):
        if cohort.allows_effects_within(top) and all(_lie_apart(top, other, cohort) for other in earlier):
            rounded = rounded_estimate(point, step_for(point["se"], cohort.share_of_effect(top)))
            curve.append({"share": rounded_share(point["share"], len(top)), **rounded})
            earlier.append(top)
    largest_weight = {"autoc": np.log(len(cohort.rows)) - 2, "qini": 0.5}  # of the first patient in a fifth of them
    averages = {
        key: rounded_estimate(found[key], step_for(found[key]["se"], weight * cohort.share_of_average))
        for key, weight in largest_weight.items()
    }
    return {**found, **averages, "curve": curve}


def sensitivity(found: Record, redaction: Redaction) -> Record:
    """With the average, each of these figures tells of the target's own effect, and without its one donor is that."""
    as_own = own_effect("sensitivity")
    without = [as_own(each, redaction) for each in found["without"]]
    return {**found, "without": without, "sceptical": as_own(found["sceptical"], redaction)}


def e_value(found: Record, redaction: Redaction) -> Record | None:
    """Worked out anew from the rounded ratio, which it would otherwise give back exactly."""
    if not redaction.permits("e_value", mean=redaction.cohort.allows_means):
        return None
    ratio = rounded_ratio(found["risk_ratio"])
    of_estimate, of_interval = (to_digits(each, 3) for each in e_values(ratio))
    return {**found, "risk_ratio": ratio, "of_estimate": of_estimate, "of_interval": of_interval}


def small_rule(found: Record, redaction: Redaction) -> Record:
    """For a study with one treated arm."""
    held_out = found["held_out"] and against_each_arm(found["held_out"], redaction, "small_rule", [redaction])
    return {**found, "tree": small_tree(found["tree"], redaction, [redaction]), "held_out": held_out}


def small_tree(root: Record, redaction: Redaction, comparisons: Sequence[Redaction]) -> Record:
    """A branch shows only on which side of the least benefit an estimate lies: less than the curves and the map do.

    So its question must be one that they could answer. One that may not be shown leaves a node with no arm.
    """
    cohorts = [each.cohort for each in comparisons]

    def pruned(node: Record, rows: list[Bools]) -> Record:
        node = {**node, "share": rounded_share(node["share"], min(len(each.rows) for each in cohorts))}
        if (question := node["question"]) is None:
            stands = redaction.permits("small_rule", effect=all(cohort.allows_effect() for cohort in cohorts))
            return node if stands else {**node, "arm": None}
        answers = [_answers(question, cohort) for cohort in cohorts]
        sides = [[some & (yes == answer) for some, yes in zip(rows, answers, strict=True)] for answer in (True, False)]
        if not redaction.permits(
            "small_rule",
            effect=all(_may_ask(question, cohort) for cohort in cohorts),
            small=all(some.sum() >= cohorts[0].least_count for side in sides for some in side),
            arms=all(each.cohort.allows_own_effects or each.summary["borrowed"] for each in comparisons),
            budget=all(question["covariate"] in each.affordable for each in comparisons),
        ):
            return {**node, "question": None, "branches": []}
        return {**node, "branches": list(map(pruned, node["branches"], sides))}

    return pruned(root, [np.ones(len(each.rows), bool) for each in cohorts])


def _may_ask(question: Record, cohort: Cohort) -> bool:
    levels = (cohort.columns[question["covariate"], level] > 0 for level in question["levels"])
    return cohort.allows_effects_within(_answers(question, cohort)) and all(map(cohort.allows_effect, levels))


def _answers(question: Record, cohort: Cohort) -> Bools:
    name, columns = question["covariate"], cohort.columns
    if question["levels"]:
        return np.asarray(np.any([columns[name, level] > 0 for level in question["levels"]], axis=0))
    if question["cut"] is None:
        return ~np.isnan(columns[name, None])
    values = columns[name, None]
    return np.asarray(values > question["cut"] if question["is"] == "over" else values <= question["cut"])


def against_each_arm(found: Record, redaction: Redaction, key: str, comparisons: Iterable[Redaction]) -> Record:
    """A rule's mean stands on the rows that follow it, and a difference on those for whom two rules differ."""
    cohort = redaction.cohort
    followers, *arms = cohort.groups[key]
    allows_means = all(each.cohort.allows_means for each in comparisons)

    def mean(value: Record, rows: Bools) -> Record:
        if not redaction.permits(key, mean=allows_means and cohort.allows_mean(rows)):
            return WITHHELD
        return rounded_estimate(value, step_for(value["se"], cohort.share_of_mean(rows)), cohort.outcome_bounds)

    value, entries = mean(found["value"], followers), dict[str, Any]()
    for (name, entry), rows in zip(found["arms"].items(), arms, strict=True):
        gain = entry["rule_minus_this"]
        if gain["se"] or gain["estimate"] or value["estimate"] is None:
            is_shown = redaction.permits(
                key, mean=value["estimate"] is not None and cohort.allows_mean(rows != followers)
            )
            gain = redaction.effect(gain, step_for(gain["se"], cohort.share_of_mean(rows))) if is_shown else WITHHELD
        picked = rounded_share(entry["picked"], len(cohort.rows))
        entries[name] = {**entry, "picked": picked, "value": mean(entry["value"], rows), "rule_minus_this": gain}
    return {**found, "value": value, "arms": entries}
