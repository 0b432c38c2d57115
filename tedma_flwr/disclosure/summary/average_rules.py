"""The rules for a summary's averages: effects, means under a rule, and what is worked out from them."""

from typing import Any

from tedma_flwr.disclosure.allowlist import Change
from tedma_flwr.disclosure.coarse import tidy
from tedma_flwr.disclosure.summary.redaction import WITHHELD, Record, Redaction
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

    def change(figure: Record, redaction: Redaction) -> Record:
        cohort, se = redaction.cohort, figure["se"]
        if se is not None and redaction.permits(
            key, effect=cohort.allows_effect(), arms=cohort.allows_own_effects, share=redaction.patients_share(se) <= se
        ):
            return redaction.effect(figure, redaction.step(se))
        return {**figure, **WITHHELD}

    return change


def borrowed_effect(figure: Record, redaction: Redaction) -> Record:
    """The average effect with borrowing, which is the local one if nothing was borrowed."""
    if not redaction.summary["borrowed"]:
        return dict(own_effect("average_effect")(figure, redaction))
    se, allowed = figure["se"], redaction.cohort.allows_effect()
    if redaction.permits("average_effect", effect=allowed, share=redaction.patients_share(se) <= se):
        return redaction.effect(figure, redaction.step(se))
    return WITHHELD


def borrowing_gain(figure: Record, redaction: Redaction) -> Record:
    """A mean over all rows, in squared units."""
    cohort = redaction.cohort
    if figure["se"] is not None and redaction.permits(
        "borrowing_gain", effect=cohort.allows_effect(), arms=cohort.allows_own_effects
    ):
        return rounded_estimate(figure, step_for(figure["se"]))
    return WITHHELD


def effect_groups(groups: list[Record], redaction: Redaction) -> list[Record]:
    """All or none, since the average gives away one group with the others."""
    cohort = redaction.cohort
    members = cohort.groups["effect_groups"]
    stands = all(map(cohort.allows_effect, members))
    if not groups or not redaction.permits("effect_groups", effect=stands, arms=cohort.allows_own_effects):
        return []
    steps = [step_for(group["se"], cohort.share_of_effect(rows)) for group, rows in zip(groups, members, strict=True)]
    return [
        redaction.effect(group, step) | {"predicted": to_step(group["predicted"], step)}
        for group, step in zip(groups, steps, strict=True)
    ]


def rule_values(rules: Record, redaction: Redaction) -> Record:
    """A rule's mean stands on the rows that follow it, and a difference on those for whom two rules differ."""
    cohort, redacted = redaction.cohort, {}
    followers = dict(zip(rules, cohort.groups["rule_values"], strict=True))
    stands = {name: cohort.allows_means and cohort.allows_mean(rows) for name, rows in followers.items()}
    for name, rule in rules.items():
        entry: dict[str, Any] = {**rule, "value": WITHHELD, "borrowed_minus_this": WITHHELD}
        entry["treats"] = rounded_share(rule["treats"], len(cohort.rows))
        if redaction.permits("rule_values", mean=stands[name]):
            share, value, gain = cohort.share_of_mean(followers[name]), rule["value"], rule["borrowed_minus_this"]
            entry["value"] = rounded_estimate(value, step_for(value["se"], share), cohort.outcome_bounds)
            differing = followers[name] != followers["borrowed"]
            if gain["se"] == gain["estimate"] == 0:
                entry["borrowed_minus_this"] = gain
            elif redaction.permits("rule_values", mean=stands["borrowed"] and cohort.allows_mean(differing)):
                entry["borrowed_minus_this"] = redaction.effect(gain, step_for(gain["se"], share))
        redacted[name] = entry
    return redacted


def network(found: Record, redaction: Redaction) -> Record | None:
    """Every site's effect is given for the target's patients, and so depends on their outcomes too."""
    if not redaction.permits("network", effect=redaction.cohort.allows_effect()):
        return None
    step, target = redaction.step(found["average"]["se"]), redaction.summary["target"]
    prediction = found["prediction"]
    if prediction:
        ends = (to_step(prediction[end], step) for end in ("low", "high"))
        low, high = on_the_same_side(prediction, next(ends), next(ends), step / 2)
        bound = redaction.cohort.largest_effect
        prediction = {**prediction, "low": max(low, -bound), "high": min(high, bound)}
    return {
        **found,
        "sites": [
            own_effect("network")(site, redaction) if site["name"] == target else _of_donors(site, redaction)
            for site in found["sites"]
        ],
        "average": redaction.effect(found["average"], step),
        "spread": to_step(found["spread"], step),
        "prediction": prediction,
    }


def kinds_of_donor(classes: list[Record], redaction: Redaction) -> list[Record]:
    """They stand on the donors' payloads and the target's case mix."""
    return [_of_donors(each, redaction) for each in classes]


def meta_regression(found: Record, redaction: Redaction) -> Record | None:
    """A level that only the target has would give its own effect, so the rules on that hold here too."""
    cohort = redaction.cohort
    if not redaction.permits("meta_regression", effect=cohort.allows_effect(), arms=cohort.allows_own_effects):
        return None
    return {**found, "terms": [{**term, **rounded_estimate(term, step_for(term["se"]))} for term in found["terms"]]}


def _of_donors(figure: Record, redaction: Redaction) -> Record:
    return redaction.effect(figure, step_for(figure["se"]))


def relative_effects(ratios: list[Record], redaction: Redaction) -> list[Record]:
    """A ratio and a difference together give each arm's mean."""
    if not ratios or not redaction.permits("relative_effects", mean=redaction.cohort.allows_means):
        return []
    return [{**ratio, **rounded_ratio(ratio)} for ratio in ratios]


def number_needed(needed: Record, redaction: Redaction) -> Record | None:
    """Worked out anew from the rounded effect, which it would otherwise give back exactly."""
    effect = borrowed_effect(redaction.summary["average_effect"], redaction)
    if effect["estimate"] is None:
        redaction.withheld["number_needed_to_treat"] = redaction.withheld["average_effect"]
    if not effect["estimate"]:
        return None
    ends = (None, None) if needed["low"] is None else sorted(_inverse(effect[end]) for end in ("low", "high"))
    return {**needed, "estimate": _inverse(effect["estimate"]), "low": ends[0], "high": ends[1]}


def risk_groups(groups: list[Record], redaction: Redaction) -> list[Record]:
    """A group's risk is a mean outcome. All groups are shown, or none."""
    cohort, key = redaction.cohort, "baseline_risk_groups"
    members = cohort.groups[key]
    if not groups or not redaction.permits(
        key, mean=cohort.allows_means, effect=all(map(cohort.allows_effect, members))
    ):
        return []
    redacted: list[Record] = []
    for group, rows in zip(groups, members, strict=True):
        risk, step = group["baseline_risk"], redaction.step(group["se"])
        risk_step = step_for((risk * (1 - risk) / group["rows"]) ** 0.5, cohort.share_of_mean(rows))
        risk = min(max(to_step(risk, risk_step), risk_step), tidy(1 - risk_step))  # never "none" or "all"
        redacted.append(
            redaction.effect(group, step)
            | {"baseline_risk": risk, "at_one_ratio": to_step(group["at_one_ratio"], step)}
        )
    return redacted


def _inverse(effect: float) -> float:
    return to_digits(1 / abs(effect), 2)
