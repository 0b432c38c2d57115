"""The rules for a summary's averages: effects, means under a rule, and what is worked out from them."""

from typing import Any

from tedma_flwr.disclosure.coarse import tidy
from tedma_flwr.disclosure.gate import Change
from tedma_flwr.disclosure.summary.passage import WITHHELD, Passage, Record
from tedma_flwr.disclosure.summary.rounding import (
    on_the_same_side,
    rounded_estimate,
    rounded_ratio,
    rounded_share,
    step_for,
    to_digits,
    to_step,
)


def own_effect(key: str) -> Change:
    """The rule for an average effect from the target's rows alone."""

    def change(figure: Record, passage: Passage) -> Record:
        grounds, se = passage.grounds, figure["se"]
        if se is not None and passage.permits(
            key, effect=grounds.allows_effect(), arms=grounds.allows_own_effects, share=passage.patients_share(se) <= se
        ):
            return passage.effect(figure, passage.step(se))
        return {**figure, **WITHHELD}

    return change


def borrowed_effect(figure: Record, passage: Passage) -> Record:
    """The average effect with borrowing, which is the local one if nothing was borrowed."""
    if not passage.summary["borrowed"]:
        return dict(own_effect("average_effect")(figure, passage))
    se, allowed = figure["se"], passage.grounds.allows_effect()
    if passage.permits("average_effect", effect=allowed, share=passage.patients_share(se) <= se):
        return passage.effect(figure, passage.step(se))
    return WITHHELD


def borrowing_gain(figure: Record, passage: Passage) -> Record:
    """A mean over all rows, in squared units."""
    grounds = passage.grounds
    if figure["se"] is not None and passage.permits(
        "borrowing_gain", effect=grounds.allows_effect(), arms=grounds.allows_own_effects
    ):
        return rounded_estimate(figure, step_for(figure["se"]))
    return WITHHELD


def effect_groups(groups: list[Record], passage: Passage) -> list[Record]:
    """All or none, since the average gives away one group with the others."""
    grounds = passage.grounds
    behind = grounds.groups["effect_groups"]
    stands = all(map(grounds.allows_effect, behind))
    if not groups or not passage.permits("effect_groups", effect=stands, arms=grounds.allows_own_effects):
        return []
    steps = [step_for(group["se"], grounds.share_of_effect(rows)) for group, rows in zip(groups, behind, strict=True)]
    return [
        passage.effect(group, step) | {"predicted": to_step(group["predicted"], step)}
        for group, step in zip(groups, steps, strict=True)
    ]


def rule_values(rules: Record, passage: Passage) -> Record:
    """A rule's mean stands on the rows that follow it, and a difference on those for whom two rules differ."""
    grounds, gated = passage.grounds, {}
    followers = dict(zip(rules, grounds.groups["rule_values"], strict=True))
    stands = {name: grounds.allows_means and grounds.allows_mean(rows) for name, rows in followers.items()}
    for name, rule in rules.items():
        entry: dict[str, Any] = {**rule, "value": WITHHELD, "borrowed_minus_this": WITHHELD}
        entry["treats"] = rounded_share(rule["treats"], len(grounds.rows))
        if passage.permits("rule_values", mean=stands[name]):
            share, value, gain = grounds.share_of_mean(followers[name]), rule["value"], rule["borrowed_minus_this"]
            entry["value"] = rounded_estimate(value, step_for(value["se"], share), grounds.outcome_bounds)
            differing = followers[name] != followers["borrowed"]
            if gain["se"] == gain["estimate"] == 0:
                entry["borrowed_minus_this"] = gain
            elif passage.permits("rule_values", mean=stands["borrowed"] and grounds.allows_mean(differing)):
                entry["borrowed_minus_this"] = passage.effect(gain, step_for(gain["se"], share))
        gated[name] = entry
    return gated


def network(found: Record, passage: Passage) -> Record | None:
    """Every site's effect is given for the target's patients, and so depends on their outcomes too."""
    if not passage.permits("network", effect=passage.grounds.allows_effect()):
        return None
    step, target = passage.step(found["average"]["se"]), passage.summary["target"]
    prediction = found["prediction"]
    if prediction:
        ends = (to_step(prediction[end], step) for end in ("low", "high"))
        low, high = on_the_same_side(prediction, next(ends), next(ends), step / 2)
        bound = passage.grounds.largest_effect
        prediction = {**prediction, "low": max(low, -bound), "high": min(high, bound)}
    return {
        **found,
        "sites": [
            own_effect("network")(site, passage) if site["name"] == target else _of_donors(site, passage)
            for site in found["sites"]
        ],
        "average": passage.effect(found["average"], step),
        "spread": to_step(found["spread"], step),
        "prediction": prediction,
    }


def kinds_of_donor(kinds: list[Record], passage: Passage) -> list[Record]:
    """They stand on the donors' payloads and the target's case mix."""
    return [_of_donors(kind, passage) for kind in kinds]


def _of_donors(figure: Record, passage: Passage) -> Record:
    return passage.effect(figure, step_for(figure["se"]))


def relative_effects(ratios: list[Record], passage: Passage) -> list[Record]:
    """A ratio and a difference together give each arm's mean."""
    if not ratios or not passage.permits("relative_effects", mean=passage.grounds.allows_means):
        return []
    return [{**ratio, **rounded_ratio(ratio)} for ratio in ratios]


def number_needed(needed: Record, passage: Passage) -> Record | None:
    """Worked out anew from the rounded effect, which it would otherwise give back exactly."""
    effect = borrowed_effect(passage.summary["average_effect"], passage)
    if effect["estimate"] is None:
        passage.withheld["number_needed_to_treat"] = passage.withheld["average_effect"]
    if not effect["estimate"]:
        return None
    ends = (None, None) if needed["low"] is None else sorted(_inverse(effect[end]) for end in ("low", "high"))
    return {**needed, "estimate": _inverse(effect["estimate"]), "low": ends[0], "high": ends[1]}


def risk_groups(groups: list[Record], passage: Passage) -> list[Record]:
    """A group's risk is a mean outcome. All groups are shown, or none."""
    grounds, key = passage.grounds, "baseline_risk_groups"
    behind = grounds.groups[key]
    if not groups or not passage.permits(
        key, mean=grounds.allows_means, effect=all(map(grounds.allows_effect, behind))
    ):
        return []
    gated: list[Record] = []
    for group, rows in zip(groups, behind, strict=True):
        risk, step = group["baseline_risk"], passage.step(group["se"])
        risk_step = step_for((risk * (1 - risk) / group["rows"]) ** 0.5, grounds.share_of_mean(rows))
        risk = min(max(to_step(risk, risk_step), risk_step), tidy(1 - risk_step))  # never "none" or "all"
        gated.append(
            passage.effect(group, step) | {"baseline_risk": risk, "at_one_ratio": to_step(group["at_one_ratio"], step)}
        )
    return gated


def _inverse(effect: float) -> float:
    return to_digits(1 / abs(effect), 2)
