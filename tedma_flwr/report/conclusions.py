"""What a summary shows, in sentences. Each puts a finding of the summary into words, and tests nothing itself."""

from tedma_flwr.report import wording
from tedma_flwr.report.wording import Summary


def verdict(summary: Summary) -> str:
    """Whether the treatment helps on average, and on what condition."""
    found = summary["verdict"]
    if summary["from_donors_alone"]:
        return _prediction(summary)
    if found["direction"] == "unclear":
        return "The data cannot tell whether the treatment helps here on average."
    does = "helps" if found["direction"] == "helps" else "does harm"
    if found["rests_on"] == "own-rows":
        return f"On average, the treatment {does} here."
    condition = "this site is like the others" if summary["borrowed"] else "the local model is right"
    return f"On average, the treatment {does} here, if {condition}."


def _prediction(summary: Summary) -> str:
    direction = summary["verdict"]["direction"]
    if direction != "unclear":
        does = "help" if direction == "helps" else "do harm"
        return f"On average, the treatment is expected to {does} here, if this site is like the others."
    if summary["from_donors_alone"]["kinds"]:
        return "The donors are of two classes, and whether the treatment helps here depends on this site's class."
    return "The donors cannot tell whether the treatment would help here on average."


def grounds(summary: Summary) -> str:
    """Whether the target's own rows bear the verdict out, or nothing if there is none."""
    if summary["verdict"]["direction"] == "unclear" or summary["from_donors_alone"]:
        return ""
    shows = "shows it too" if summary["verdict"]["rests_on"] == "own-rows" else "does not show it"
    return f"A direct comparison of this site's own patients {shows}."


def conflict(summary: Summary) -> str:
    """That the target's own rows and the network disagree, or nothing if they do not."""
    if not summary["verdict"]["conflict"]:
        return ""
    return (
        "This site's own patients conflict with the network: their effect is not what the other sites lead one to "
        "expect. Check that the arms and the outcome are coded alike, and read the doubly robust estimate first."
    )


def population(summary: Summary) -> str:
    """For whom the average holds, or nothing if it holds for all."""
    if not (groups := summary["overlap"]["left_out"]):
        return ""
    many = wording.patients(summary, summary["rows_left_out"]["no_overlap"])
    more = f"; and {len(groups) - 3} more such groups" * (len(groups) > 3)
    return (
        f"The average holds only for patients who could have had either arm. The others ({many}) were left out: "
        f"{'; '.join(groups[:3])}{more}."
    )


def relative_effects(summary: Summary) -> str:
    """The average effect as ratios, or nothing if the outcome has none."""
    ratios = [f"the {each['measure']} is {wording.ratio(each)}" for each in summary["relative_effects"]]
    return f"{wording.joined(ratios).capitalize()}." if ratios else ""


def number_needed(summary: Summary) -> str:
    """The number needed to treat, or nothing if the outcome has none."""
    if (needed := summary["number_needed_to_treat"]) is None:
        return ""
    if needed["low"] is None:
        effect = summary["average_effect"]
        why = "the effect's interval includes 0" if effect["low"] <= 0 <= effect["high"] else "no effect is shown"
        return f"No number needed to treat is given, since {why}."
    estimate, low, high = (f"{needed[key]:,.{int(needed[key] < 10)}f}" for key in ("estimate", "low", "high"))
    name, fares = ("treat", "benefits") if needed["to"] == "benefit" else ("harm", "is harmed")
    fares += f" by time {summary['outcome']['horizon']:g}" if summary["survival"] else ""
    return (
        f"The number needed to {name} is {estimate} ({low} to {high}): for each {estimate} treated, one more {fares}."
    )


def network(summary: Summary) -> str:
    """The meta-analysis of the sites' average effects, or nothing if there is none."""
    if (found := summary["network"]) is None:
        return ""
    scale, average = wording.scale(summary), found["average"]
    size = scale * (average["high"] - average["low"]) / 2
    said = (
        f"Over {wording.count(len(found['sites']), 'site')}, the average effect is "
        f"{wording.with_unit(summary, wording.interval(average, scale))}. "
        "The sites' true effects are estimated to differ with a standard deviation of "
        f"{wording.numbers([scale * found['spread']], size, '')[0]} (I-squared {found['i_squared']:.0%})."
    )
    if found["prediction"] is None:
        return f"{said} A prediction interval needs three sites."
    low, high = wording.numbers([scale * found["prediction"][end] for end in ("low", "high")], size)
    return f"{said} At a new site, expect an effect from {low} to {high} (the 95% prediction interval)."


def borrowing(summary: Summary) -> str:
    """Whether borrowing helped on held-out rows."""
    gain = summary["borrowing_gain"]
    if not summary["borrowed"]:
        return "Nothing was borrowed: this is the local model."
    if absence := wording.absence(summary, "borrowing_gain"):
        return absence
    if gain["low"] <= 0 <= gain["high"]:
        return "The data cannot tell whether borrowing from other sites helped."
    if gain["low"] > 0:
        return "Borrowing from other sites helped: it did better than the local model on held-out patients."
    return "Borrowing from other sites did not help: it did worse than the local model on held-out patients."


def borrowing_worth(summary: Summary) -> str:
    """What borrowing bought, in patients, or nothing if nothing was borrowed."""
    if (worth := summary["borrowing_worth"]) is None:
        return ""
    aims = {"for_the_average": "the average effect", "for_each_patient": "each patient's effect"}
    gains = [(f"about {float(f'{worth[key]:.2g}'):,.0f} more", aim) for key, aim in aims.items() if worth[key]]
    if not gains:
        return "Borrowing did not make the intervals narrower."
    (first, aim), *others = gains
    rest = "".join(f", and {many} on {other}" for many, other in others)
    return f"On its own, this site would need {first} patients for as narrow an interval on {aim}{rest}."


def variation(summary: Summary) -> str:
    """Whether, and along what, the effect varies."""
    if summary["variation"]["p_value"] is None:
        return "The test of whether the effect varies between patients was not run: there is too little to go on."
    if not summary["variation"]["evident"]:
        hints = [summary["ranking"], *(each["interaction"] for each in summary["subgroups"])]
        if any(each and each["evident"] for each in hints):
            return "The overall test does not show that the effect varies between patients, but a narrower one does."
        return "There is no evidence that the effect varies between patients."
    if names := [curve["covariate"] for curve in summary["curves"] if curve["evident"]]:
        return f"The effect varies between patients, most with {wording.joined(names[:3])}."
    if "curves" in summary["withheld"] or not summary["curves"]:
        return "The effect varies between patients."
    return "The effect varies between patients, but no one covariate stands out."


def modifiers(summary: Summary) -> str:
    """Which covariates modify the effect on all sites' evidence, or nothing if there are no covariates."""
    if not (found := summary["modifiers"]):
        return ""
    effect = wording.kind(summary).ratio or "effect"
    evident = [each["covariate"] for each in found if each["evident"]]
    untested = [each["covariate"] for each in found if each["p_value"] is None]
    if len(untested) == len(found):
        return f"The tests of which covariates modify the {effect} were not run: the patients are too few."
    whose = "all sites' evidence" if summary["borrowed"] else "this site's evidence"
    whose = "the donors' evidence" if summary["from_donors_alone"] else whose
    said = (
        f"On {whose}, the {effect} changes with {wording.joined(evident, 5)}."
        if evident
        else f"On {whose}, no covariate{' that was tested' * bool(untested)} is shown to modify the {effect}."
    )
    return said + f" The test was not run for {wording.joined(untested, 5)}." * bool(untested)


def rule_gain(summary: Summary) -> str:
    """Whether treating by the rule beats treating everyone and no one."""
    values, sign = summary["rule_values"], 1 if summary["outcome"]["better"] == "higher" else -1
    if not values:
        return wording.absence(summary, "rule_values") or "The evaluation of treatment rules was not run."
    if (treats := values["borrowed"]["treats"]) in (0, 1):
        return f"Treating by the estimate comes down to treating {'everyone' if treats else 'no one'}."
    gains = {
        whom: sorted(sign * values[key]["borrowed_minus_this"][end] for end in ("low", "high"))
        for key, whom in (("treat_all", "everyone"), ("treat_none", "no one"))
        if key in values and values[key]["borrowed_minus_this"]["estimate"] is not None
    }
    said = {
        whom: "did better than" if low > 0 else "did worse than" if high < 0 else "cannot be told apart from"
        for whom, (low, high) in gains.items()
    }
    if not said:
        return wording.absence(summary, "rule_values") or "Treating by the estimate has nothing to be compared with."
    if len(said) == 2 and said["everyone"] == said["no one"]:
        return f"Treating by the estimate {said['everyone']} treating everyone or no one."
    return f"Treating by the estimate {', and '.join(f'{how} treating {whom}' for whom, how in said.items())}."


def balance(summary: Summary) -> str:
    """How alike the arms are once weighted, or nothing if treatment was randomised."""
    if not (terms := summary["overlap"]["balance"]):
        return ""
    before, after = (max(terms, key=lambda term: abs(term[when])) for when in ("before", "after"))
    return (
        f"The arms differ most in {before['covariate']}, by {abs(before['before']):.2f} standard deviations. After "
        f"weighting, the largest difference is {abs(after['after']):.2f}, in {after['covariate']}."
    )
