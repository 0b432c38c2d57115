"""The summary's figures, names and units in plain words, for the terminal, the page and the figures alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from tedma_flwr.disclosure.summary.rounding import least_count
from tedma_flwr.estimation.outcomes import OutcomeKind, declared_kind

Summary: TypeAlias = Mapping[str, Any]

_LEFT_OUT = {
    "no_treatment": "with no treatment",
    "other_arm": "in another arm",
    "no_outcome": "with no outcome",
    "no_weight": "with a weight of 0",
    "no_overlap": "who could have had only one arm",
    "one_arm_centre": "at a centre that had only one arm",
}
_CHECKS = {
    "doubly_robust_effect": "The doubly robust estimate",
    "borrowing_gain": "The check of borrowing on held-out patients",
    "effect_groups": "The check of effects by group",
    "linear_projection": "The test of the best linear projection",
    "rule_values": "The evaluation of treatment rules",
    "ranking": "The check of the ranking",
    "small_rule": "The evaluation of the small rule",
}
_PARTS = _CHECKS | {
    "average_effect": "The average effect",
    "meta_regression": "The meta-regression",
    "local_average_effect": "The local model's average effect",
    "network": "Part of the comparison of sites",
    "relative_effects": "The relative effect",
    "number_needed_to_treat": "The number needed to treat",
    "baseline_risk_groups": "The effect by baseline risk",
    "borrowing_worth": "What borrowing bought",
    "linear_projection": "The best linear projection, or part of it,",
    "rule_values": "The evaluation of treatment rules, or part of it,",
    "sensitivity": "The average effect with less trust in the network",
    "e_value": "The E-value",
    "subgroups": "A subgroup's effect, or its own patients' estimate,",
    "small_rule": "Part of the small rule, or of its evaluation,",
    "curves": "The effect along some or all covariates",
    "site_curves": "Some sites' own effect along the covariates",
    "effect_map": "The map of two covariates",
    "tree": "Part of the ensemble tree",
    "overlap": "Part of the account of overlap and balance",
    "hazard_ratio": "The hazard ratio",
    "events": "The count of events",
    "competing": "The effect on the competing event",
    "periods": "The hazard ratio by period",
    "survival_curves": "Each survival curve",
    "arm_differences": "A difference between arms",
    "best_arm": "The evaluation of the rule that picks an arm, or part of it,",
    "warnings": "Part of a warning",
}
_RULES = {
    "borrowed": "this rule",
    "local": "the local model's rule",
    "treat_all": "treat everyone",
    "treat_none": "treat no one",
    "observed": "as actually treated",
}


def kind(summary: Summary) -> OutcomeKind:
    """The kind of outcome, which has the words and units."""
    return declared_kind(summary["outcome"])


def scale(summary: Summary) -> int:
    """What an effect is multiplied by for reading: a difference in risk is given in percentage points."""
    return kind(summary).reading_factor


def unit(summary: Summary) -> str:
    """What a scaled effect is measured in."""
    if summary["outcome"].get("measure") == "rmst":
        return f"in the unit of the column {summary['outcome']['time']}"
    return kind(summary).unit(summary["outcome"]["column"])


def with_unit(summary: Summary, figure: str) -> str:
    """A scaled effect, followed by what it is measured in."""
    return f"{figure} percentage points" if unit(summary) == "in percentage points" else f"{figure}, {unit(summary)}"


def measure(summary: Summary) -> str:
    """What the treatment has an effect on."""
    return kind(summary).measure(summary["outcome"]["column"], summary["outcome"]["event"])


def effect_label(summary: Summary) -> str:
    """An axis of scaled effects."""
    return f"Effect on {measure(summary)}" + f", {unit(summary)}" * (scale(summary) != 1)


def outcome_label(summary: Summary) -> str:
    """An axis of scaled mean outcomes."""
    return kind(summary).mean_label(summary["outcome"]["column"], summary["outcome"]["event"])


def helpful_side(summary: Summary) -> str:
    """The effects that are a benefit."""
    return "above 0" if summary["outcome"]["better"] == "higher" else "below 0"


def sites(*names: str) -> str:
    """Names that can stand in a sentence, which a bare number cannot."""
    return f"site{'s' * (len(names) > 1)} " * names[0][:1].isdigit() + ", ".join(names)


def count(many: int, thing: str) -> str:
    """So many things."""
    return f"{many:,} {thing}{'s' * (many != 1)}"


def patients(summary: Summary, many: int | None) -> str:
    """A count of the target's patients. A forwardable summary has rounded it or, if it is small, left it out."""
    if many is None:
        return f"under {least_count(summary['policy']['min_arm'])}"
    return "about " * bool(many and summary.get("forwardable")) + f"{many:,}"


def joined(names: Sequence[str], most: int = 3) -> str:
    """The first few names, as in a sentence."""
    shown = [*names[:most], *[f"{len(names) - most} more"] * (len(names) > most)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def number(value: float, size: float, sign: str = "+") -> str:
    """A value to the digits that would show `size` with two."""
    digits = min(12, max(0, 1 - math.floor(math.log10(size)))) if size > 0 else 2
    return f"{value:{sign if value else ''},.{digits}f}"


def numbers(values: Sequence[float], size: float, sign: str = "+") -> list[str]:
    """Values that stand together, without the last zeros that all have, which would claim more than rounding left."""
    texts = [number(value, size, sign) for value in values]
    while all("." in text and text[-1] in "0." for text in texts):
        texts = [text[:-1] for text in texts]
    return texts


def percent(share: float) -> str:
    """A share, to a tenth of a percent if it has one."""
    return f"{numbers([100 * share], 1, '')[0]}%"


def period(found: Summary) -> str:
    """A stretch of follow-up, with three digits or whole numbers."""
    start, end = (f"{found[key]:.3g}" if found[key] < 100 else f"{found[key]:,.0f}" for key in ("start", "end"))
    return f"from {start} to {end}"


def interval(figure: Summary, times: float = 1, sign: str = "+") -> str:
    """An estimate and its interval, to as many digits as the interval's width supports."""
    if figure["estimate"] is None:
        return "withheld"
    margin = times * (figure["high"] - figure["low"]) / 2
    estimate, low, high = numbers([times * figure[key] for key in ("estimate", "low", "high")], margin, sign)
    return f"{estimate} ({low} to {high})"


def ratio(figure: Summary) -> str:
    """A ratio and its interval, with digits enough for the lower end."""
    size = min((figure["high"] - figure["low"]) / 2, figure["low"])
    return "{} ({} to {})".format(*numbers([figure[key] for key in ("estimate", "low", "high")], size, ""))


def p_value(value: float | None) -> str:
    """A p-value as journals print it. A test that could not be trusted has none."""
    if value is None:
        return "not run"
    return "p < 0.001" if value < 0.001 else f"p = {value:.2f}" if value >= 0.06 else f"p = {value:.3f}".rstrip("0")


def absence(summary: Summary, key: str) -> str:
    """Why the summary lacks all or some of that part, or nothing if it has it."""
    if key in summary.get("not_run", ()):
        if summary.get("from_donors_alone"):
            return f"{_CHECKS.get(key, key)} was not run: it needs this site's own outcomes."
        return f"{_CHECKS.get(key, key)} was not run: this site's patients are too few for it, or too alike."
    if key in summary["withheld"]:
        return f"{_PARTS.get(key, key)} is withheld: {summary['withheld'][key]}."
    return ""


def question(summary: Summary) -> str:
    """What was compared with what."""
    arms = summary["treatment"]
    treated = arms["treated"] if isinstance(arms["treated"], str) else joined(arms["treated"], len(arms["treated"]))
    contrast, time = f"{arms['column']} = {treated} (against {arms['control']})", summary["outcome"].get("time")
    asked = f"Effect of {contrast} on {measure(summary)}; {summary['outcome']['better']} is better."
    return asked + f" Times are in the unit of the column {time}." * bool(time)


def rows_used(summary: Summary) -> str:
    """How many rows were used and left out."""
    used, others = f"{patients(summary, summary['rows'])} rows used", left_out(summary)
    return used + (f"; left out: {', '.join(others)}" if others else "")


def left_out(summary: Summary) -> list[str]:
    """How many rows were left out for each reason."""
    counts = summary["rows_left_out"]
    return [f"{patients(summary, many)} {_LEFT_OUT[reason]}" for reason, many in counts.items() if many != 0]


def lost_outcomes(summary: Summary) -> str:
    """How many patients of each arm had no outcome, or nothing if all had one."""
    lost = summary["lost_by_arm"]
    if all(many == 0 for many in lost.values()):
        return ""
    names = {"treated": "the treated arm" + "s" * (summary.get("comparisons", 1) > 1), "control": "the control arm"}
    arms = [f"{patients(summary, many)} in {names[arm]}" for arm, many in lost.items()]
    return f"Patients with no outcome: {joined(arms, len(arms))}."


def averages(summary: Summary) -> list[tuple[str, Summary]]:
    """The three estimates of the average effect, each with its name. A site with no outcomes has one."""
    if summary.get("from_donors_alone"):
        return [("from the donors alone", summary["average_effect"])]
    names = {
        "average_effect": "with borrowing",
        "local_average_effect": "local model",
        "doubly_robust_effect": "own rows, doubly robust",
    }
    absent = {*summary.get("not_run", ()), *["average_effect"] * (not summary["borrowed"])}
    return [(name, summary[key]) for key, name in names.items() if key not in absent]


def rules(summary: Summary) -> list[tuple[str, Summary]]:
    """The borrowed rule and its alternatives, each with its name."""
    values = summary["rule_values"]
    return [
        (name, values[key]) for key, name in _RULES.items() if key in values and (summary["borrowed"] or key != "local")
    ]


def used_sites(summary: Summary) -> list[Summary]:
    """The sites used, heaviest first."""
    return sorted((site for site in summary["sites"] if site["status"] == "used"), key=lambda site: -site["weight"])


def donors_used(summary: Summary) -> int:
    """How many other sites were used, for any arm."""
    return len(used_sites(summary)) - 1


def is_new_site(summary: Summary) -> bool:
    """Whether the target has outcomes for no arm."""
    return all(part["from_donors_alone"] for part in (summary["arms"].values() if "arms" in summary else [summary]))


def arm_contrasts(summary: Summary) -> list[tuple[str, Summary]]:
    """Each treated arm against the control, and then against each other, with their names."""
    control, arms = summary["treatment"]["control"], summary.get("arms") or {summary["treatment"]["treated"]: summary}
    return [
        *((f"{arm} against {control}", part["average_effect"]) for arm, part in arms.items()),
        *((f"{each['arm']} against {each['against']}", each) for each in summary.get("arm_differences", ())),
    ]


def skipped_sites(summary: Summary) -> dict[str, list[str]]:
    """The skipped sites under each reason."""
    by_reason: dict[str, list[str]] = {}
    for site in summary["sites"]:
        if site["status"] == "skipped":
            by_reason.setdefault(site["reason"], []).append(site["name"])
    return by_reason
