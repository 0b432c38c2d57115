"""What a summary shows about subgroups, a small rule, the ranking and the sensitivity, in sentences."""

from tedma_flwr.report import wording
from tedma_flwr.report.wording import Summary


def subgroups(summary: Summary) -> str:
    """Between which of the named subgroups the effect differs, or nothing if none were named."""
    tests = {each["covariate"]: each["interaction"] for each in summary["subgroups"]}
    tested = [name for name, test in tests.items() if test["p_value"] is not None]
    evident = [name for name in tested if tests[name]["evident"]]
    others, untested = [name for name in tested if name not in evident], [name for name in tests if name not in tested]
    sentences = []
    if evident:
        sentences.append(f"The effect differs between the subgroups by {wording.joined(evident, 8)}.")
    if by_donors := [name for name in evident if summary["borrowed"] and not _is_shown(tests[name]["own_rows"])]:
        that = "That" if by_donors == evident else f"For {wording.joined(by_donors, 8)}, that"
        sentences.append(f"{that} holds if this site is like the others.")
    if alone := [name for name in evident if not _is_shown(tests[name]["with_borrowing"])]:
        sentences.append(f"For {wording.joined(alone, 8)}, only the estimates from this site's own patients show it.")
    if others:
        opening = "It is not shown to differ" if evident else "The effect is not shown to differ between the subgroups"
        sentences.append(f"{opening} by {wording.joined(others, 8)}.")
    trends = {curve["covariate"] for curve in summary["curves"] if curve["evident"]}
    if sloping := [name for name in others if name in trends]:
        sentences.append(
            f"That it varies with {wording.joined(sloping, 8)} is shown by a more sensitive test, of the trend at all "
            "the sites like this one."
        )
    if untested:
        sentences.append(
            f"The test was not run for {wording.joined(untested, 8)}: the patients are all in one subgroup."
        )
    return " ".join(sentences)


def _is_shown(p_value: float | None) -> bool:
    return p_value is not None and p_value < 0.05


def least_benefit(summary: Summary) -> str:
    """The least benefit in the units for reading, or nothing if any benefit will do."""
    if not (least := summary["least_benefit"]):
        return ""
    return wording.with_unit(summary, f"{least * wording.scale(summary):.6g}")


def costs(summary: Summary) -> str:
    """What the rules take a treatment to cost."""
    if least := least_benefit(summary):
        return (
            f"The least benefit worth having was set at {least}. A rule treats only patients who gain more than that. "
            "A net difference between two rules counts that much as the cost of treating a patient."
        )
    return "No least benefit was set, so costs and side effects are not counted."


def small_rule(summary: Summary) -> str:
    """What the small rule asks about, and how such a rule did on held-out patients. Nothing if there is none."""
    if (found := summary["small_rule"]) is None:
        return ""
    return f"{_small_rule(summary, found['tree'])} {main_event_alone(summary)}".strip()


def main_event_alone(summary: Summary) -> str:
    """That no rule weighs the competing events, or nothing if the study has none."""
    if not (others := summary["outcome"].get("competing")):
        return ""
    return f"The rules here ignore what the treatment does to {wording.joined(others)}, so do not act on them alone."


def _small_rule(summary: Summary, tree: Summary) -> str:
    least = least_benefit(summary)
    the = f"With a least benefit of {least}, the" if least else "The"
    if tree["arm"] is not None:
        return f"{the} best small rule asks no question: it comes down to {for_everyone(summary, tree['arm'])}."
    asked = [node["question"]["covariate"] for node in (tree, *tree["branches"]) if node["question"]]
    said = f"{the} best small rule asks about {wording.joined(list(dict.fromkeys(asked)))}."
    return f"{said if asked else wording.absence(summary, 'small_rule')} {small_rule_gain(summary)}".strip()


def small_rule_gain(summary: Summary) -> str:
    """Whether rules that were found in that way beat giving everyone the same arm."""
    if (found := summary["small_rule"]["held_out"]) is None:
        why = (
            "it needs this site's own outcomes" if wording.is_new_site(summary) else "this site's patients are too few"
        )
        return f"Its evaluation on held-out patients was not run: {why}."
    if only := next((arm for arm, entry in found["arms"].items() if entry["picked"] == 1), None):
        return f"On held-out patients, it came down to {for_everyone(summary, only)}."
    said = against_each_arm(summary, found)
    return f"On held-out patients, it {said}." if said else ""


def against_each_arm(summary: Summary, found: Summary) -> str:
    """How a rule did against each arm for everyone, or nothing if that is withheld."""
    outcomes: dict[str, list[str]] = {}
    for arm, entry in found["arms"].items():
        if (gain := entry["rule_minus_this"])["estimate"] is not None:
            is_better = (gain["low"] > 0) == (summary["outcome"]["better"] == "higher")
            how = f"did {'better' if is_better else 'worse'} than" if entry["evident"] else "cannot be told apart from"
            outcomes.setdefault(how, []).append(arm)
    return ", and ".join(f"{how} {for_everyone(summary, *arms)}" for how, arms in outcomes.items())


def for_everyone(summary: Summary, *arms: str) -> str:
    """Giving all patients one of those arms."""
    if "arms" in summary:
        return f"giving everyone {' or '.join(arms)}"
    return "treating " + " or ".join("no one" if arm == summary["treatment"]["control"] else "everyone" for arm in arms)


def share_picked(found: Summary, arm: str) -> str:
    """The share of the patients for whom a rule picks that arm. Rounded shares are made to add up."""
    return f"{found['arms'][arm]['picked'] / (sum(each['picked'] for each in found['arms'].values()) or 1):.0%}"


def ranking(summary: Summary) -> str:
    """Whether the held-out estimates rank the patients by their benefit."""
    if (found := summary["ranking"]) is None:
        return wording.absence(summary, "ranking")
    if not found["autoc"]["se"]:
        return "The held-out estimates are the same for all patients, so there is no ranking to check."
    figure = f"The rank-weighted average benefit (AUTOC) is {wording.interval(found['autoc'], wording.scale(summary))}."
    if found["evident"]:
        return f"The ranking holds: held-out patients with a greater estimated benefit did gain more. {figure}"
    return f"This site's own patients do not show that those with a greater estimated benefit gain more. {figure}"


def with_less_trust(summary: Summary) -> list[tuple[str, Summary]]:
    """The average effect without each leading donor, and under the sceptical prior, each with its name."""
    if (found := summary["sensitivity"]) is None:
        return []
    without = [(f"without {wording.sites(each['name'])}", each) for each in found["without"]]
    return [*without, ("under a sceptical prior", found["sceptical"])]


def sensitivity(summary: Summary) -> str:
    """Whether the interval stays on its side of 0 with less trust in the network, or nothing if none was put in it."""
    average, rows = summary["average_effect"], with_less_trust(summary)
    if not rows or any(each["estimate"] is None for each in (average, *(figure for _, figure in rows))):
        return wording.absence(summary, "sensitivity")
    changed = [name for name, figure in rows if _side(figure) != _side(average)]
    if not changed:
        stays = "excludes" if _side(average) else "includes"
        return f"The interval still {stays} 0 {_tried(summary)}."
    becomes = "no longer shows this effect" if _side(average) else "would exclude 0"
    return f"The answer hangs on the network: the interval {becomes} {', or '.join(changed)}."


def _tried(summary: Summary) -> str:
    names = [each["name"] for each in summary["sensitivity"]["without"]]
    donors = f"any one of the {len(names)} donors with most weight" if len(names) > 1 else "".join(names)
    return f"if {donors} is left out, and also " * bool(names) + "under a prior that is sceptical of the network"


def _side(figure: Summary) -> int:
    return int(figure["low"] > 0) - int(figure["high"] < 0)


def e_value(summary: Summary) -> str:
    """How strong an unmeasured confounder would have to be, or nothing if treatment was randomised."""
    if (found := summary["e_value"]) is None:
        return wording.absence(summary, "e_value")
    said = (
        f"The E-value is {found['of_estimate']:,.2f}: to explain the effect away, an unmeasured confounder would need "
        "a risk ratio that large with both the treatment and the outcome."
    )
    limit = found["of_interval"]
    said += (
        f" With risk ratios of {limit:,.2f}, the interval would reach no effect."
        if limit > 1
        else " The interval already includes no effect."
    )
    measure = found["measure"]
    return said if measure == "risk ratio" else f"{said} It is approximate, being worked out from the {measure}."
