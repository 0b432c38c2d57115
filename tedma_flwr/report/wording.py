"""The summary's figures in plain words, for the terminal, the page and the figures alike."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, TypeAlias

Summary: TypeAlias = Mapping[str, Any]

_LEFT_OUT = {
    "no_treatment": "with no treatment",
    "other_arm": "in another arm",
    "no_outcome": "with no outcome",
    "no_overlap": "who could have had only one arm",
}
_RULES = {
    "borrowed": "this rule",
    "local": "the local model's rule",
    "treat_all": "treat everyone",
    "treat_none": "treat no one",
    "observed": "as actually treated",
}


def scale(summary: Summary) -> int:
    """What an effect is multiplied by for reading: a difference in risk is given in percentage points."""
    return 1 if summary["outcome"]["event"] is None else 100


def unit(summary: Summary) -> str:
    """What a scaled effect is measured in."""
    return f"in units of {summary['outcome']['column']}" if scale(summary) == 1 else "in percentage points"


def measure(summary: Summary) -> str:
    """What the treatment has an effect on."""
    outcome = summary["outcome"]
    return str(
        outcome["column"] if outcome["event"] is None else f"the chance of {outcome['column']} = {outcome['event']}"
    )


def effect_label(summary: Summary) -> str:
    """An axis of scaled effects."""
    return f"Effect on {measure(summary)}" + ", in percentage points" * (scale(summary) > 1)


def outcome_label(summary: Summary) -> str:
    """An axis of scaled mean outcomes."""
    outcome = summary["outcome"]
    return (
        f"Mean {outcome['column']}" if scale(summary) == 1 else f"Percent with {outcome['column']} = {outcome['event']}"
    )


def helpful_side(summary: Summary) -> str:
    """The effects that are a benefit."""
    return "above 0" if summary["outcome"]["better"] == "higher" else "below 0"


def sites(*names: str) -> str:
    """Names that can stand in a sentence, which a bare number cannot."""
    return f"site{'s' * (len(names) > 1)} " * names[0][:1].isdigit() + ", ".join(names)


def count(many: int, thing: str) -> str:
    """So many things."""
    return f"{many:,} {thing}{'s' * (many != 1)}"


def number(value: float, size: float, sign: str = "+") -> str:
    """A value to the digits that would show `size` with two."""
    digits = min(12, max(0, 1 - math.floor(math.log10(size)))) if size > 0 else 2
    return f"{value:{sign},.{digits}f}"


def interval(figure: Summary, times: float = 1, sign: str = "+") -> str:
    """An estimate and its interval, to as many digits as the interval's width supports."""
    margin = times * (figure["high"] - figure["low"]) / 2
    estimate, low, high = (number(times * figure[key], margin, sign) for key in ("estimate", "low", "high"))
    return f"{estimate} ({low} to {high})"


def p_value(value: float) -> str:
    """A p-value as journals print it."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.2f}" if value >= 0.06 else f"p = {value:.3f}"


def question(summary: Summary) -> str:
    """What was compared with what."""
    arms = summary["treatment"]
    contrast = f"{arms['column']} = {arms['treated']} (against {arms['control']})"
    return f"Effect of {contrast} on {measure(summary)}; {summary['outcome']['better']} is better."


def verdict(summary: Summary) -> str:
    """Whether the treatment helps on average."""
    effect = summary["average_effect"]
    if effect["low"] <= 0 <= effect["high"]:
        return "The data cannot tell whether the treatment helps here on average."
    helps = (effect["low"] > 0) == (summary["outcome"]["better"] == "higher")
    return f"On average, the treatment {'helps' if helps else 'does harm'} here."


def borrowing(summary: Summary) -> str:
    """Whether borrowing helped on held-out rows."""
    gain = summary["borrowing_gain"]
    if not summary["borrowed"]:
        return "Nothing was borrowed: this is the local model."
    if gain["low"] <= 0 <= gain["high"]:
        return "The data cannot tell whether borrowing from other sites helped."
    if gain["low"] > 0:
        return "Borrowing from other sites helped: it did better than the local model on held-out patients."
    return "Borrowing from other sites did not help: it did worse than the local model on held-out patients."


def clear_curves(summary: Summary) -> list[Summary]:
    """The curves that are clearly not flat, by their own band or by the target's linear projection."""
    terms = summary["linear_projection"]["terms"]
    bar = NormalDist().inv_cdf(1 - 0.025 / max(len(terms), 1))
    sloped = {term["covariate"] for term in terms if abs(term["estimate"]) > bar * term["se"]}
    return [curve for curve in summary["curves"] if curve["p_value"] < 0.05 or curve["covariate"] in sloped]


def variation(summary: Summary) -> str:
    """Whether, and along what, the effect varies."""
    if not summary["variation"]["evident"]:
        return "There is no evidence that the effect varies between patients."
    names = [curve["covariate"] for curve in clear_curves(summary)][:3]
    along = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    return (
        f"The effect varies between patients, {f'most with {along}' if names else 'but no one covariate stands out'}."
    )


def rule_gain(summary: Summary) -> str:
    """Whether treating by the rule beats treating everyone and no one."""
    values, sign = summary["rule_values"], 1 if summary["outcome"]["better"] == "higher" else -1
    if not values:
        return "Too few patients were treated as the estimate advises for that to be scored."
    if (treats := values["borrowed"]["treats"]) in (0, 1):
        return f"Treating by the estimate comes down to treating {'everyone' if treats else 'no one'}."
    gains = {
        whom: sorted(sign * values[key]["borrowed_minus_this"][end] for end in ("low", "high"))
        for key, whom in (("treat_all", "everyone"), ("treat_none", "no one"))
        if key in values
    }
    said = {
        whom: "did better than" if low > 0 else "did worse than" if high < 0 else "cannot be told apart from"
        for whom, (low, high) in gains.items()
    }
    if len(said) == 2 and said["everyone"] == said["no one"]:
        return f"Treating by the estimate {said['everyone']} treating everyone or no one."
    parts = ", and ".join(f"{how} treating {whom}" for whom, how in said.items())
    return f"Treating by the estimate {parts or 'has nothing to be compared with'}."


def rows_used(summary: Summary) -> str:
    """How many rows were used and left out."""
    left_out = [f"{many:,} {_LEFT_OUT[reason]}" for reason, many in summary["rows_left_out"].items() if many]
    return f"{summary['rows']:,} rows used" + (f"; left out: {', '.join(left_out)}" if left_out else "")


def averages(summary: Summary) -> list[tuple[str, Summary]]:
    """The three estimates of the average effect, each with its name."""
    names = {
        "average_effect": "with borrowing",
        "local_average_effect": "local model",
        "doubly_robust_effect": "own rows, doubly robust",
    }
    return [(name, summary[key]) for key, name in names.items() if summary["borrowed"] or key != "average_effect"]


def rules(summary: Summary) -> list[tuple[str, Summary]]:
    """The borrowed rule and its alternatives, each with its name."""
    values = summary["rule_values"]
    return [
        (name, values[key]) for key, name in _RULES.items() if key in values and (summary["borrowed"] or key != "local")
    ]


def used_sites(summary: Summary) -> list[Summary]:
    """The sites used, heaviest first."""
    return sorted((site for site in summary["sites"] if site["status"] == "used"), key=lambda site: -site["weight"])


def skipped_sites(summary: Summary) -> dict[str, list[str]]:
    """The skipped sites under each reason."""
    by_reason: dict[str, list[str]] = {}
    for site in summary["sites"]:
        if site["status"] == "skipped":
            by_reason.setdefault(site["reason"], []).append(site["name"])
    return by_reason
