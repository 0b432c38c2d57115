"""The short account of a run that the terminal shows."""

from tedma_flwr.report import conclusions, decision_conclusions, design_conclusions, sampling_conclusions, wording
from tedma_flwr.report.wording import Summary
from tedma_flwr.results.first_summary import upgraded
from tedma_flwr.results.treatment_rule import rule_lines

_SITES_SHOWN = 10


def digest_lines(summary: Summary) -> list[str]:
    """The question, the estimates in the outcome's own units, what they show, and the sites' weights."""
    summary = upgraded(summary)
    opening = [
        f"Target {summary['target']}: {wording.rows_used(summary)}.",
        wording.lost_outcomes(summary),
        wording.question(summary),
    ]
    body = _several_arms(summary) if "arms" in summary else [*_comparison(summary), _weights(summary)]
    closing = [design_conclusions.pooling(summary), *design_conclusions.guarantees(summary)]
    paragraphs = [
        list(filter(None, each)) for each in (opening, *body, _small_rule(summary), *_skipped(summary), closing)
    ]
    return [line for paragraph in paragraphs if paragraph for line in ("", *paragraph)][1:]


def _comparison(summary: Summary) -> list[list[str]]:
    is_blank = bool(summary["from_donors_alone"])
    average = [
        f"Average effect (95% {'prediction ' * is_blank}interval)",
        *(f"  {name:<25}{wording.interval(figure)}" for name, figure in wording.averages(summary)),
        f"{conclusions.verdict(summary)} {conclusions.grounds(summary)}".strip(),
        design_conclusions.kinds(summary, 1),
        conclusions.population(summary),
        sampling_conclusions.sampling(summary),
        design_conclusions.competing(summary, in_points=False),
        conclusions.relative_effects(summary),
        conclusions.number_needed(summary),
        decision_conclusions.sensitivity(summary),
        decision_conclusions.e_value(summary),
    ]
    measures = [f"  {figure:<28} {name}" for name, figure in design_conclusions.both_measures(summary, False)]
    over_time = [
        "The effect by each measure" * bool(measures),
        *measures,
        design_conclusions.change_with_time(summary),
        design_conclusions.events(summary),
    ]
    checks = [
        "" if is_blank else conclusions.borrowing(summary),
        conclusions.borrowing_worth(summary),
        conclusions.variation(summary),
        conclusions.modifiers(summary),
        *(wording.absence(summary, key) for key in summary["not_run"] if key != "borrowing_gain" and not is_blank),
    ]
    cautions = [conclusions.conflict(summary), design_conclusions.unchecked(summary)]
    return [cautions, average, over_time, _subgroups(summary), _site_slopes(summary), checks]


def _site_slopes(summary: Summary) -> list[str]:
    lines = [f"  {name:<34} {figure}" for name, figure in sampling_conclusions.site_slopes(summary)]
    return ["Effect by site covariate" * bool(lines), *lines, sampling_conclusions.meta_regression(summary)]


def _subgroups(summary: Summary) -> list[str]:
    lines = [
        f"  {each['covariate'] + ': ' + group['label']:<34} {wording.interval(group['effect'])}"
        for each in summary["subgroups"]
        for group in each["groups"]
    ]
    return ["Effect by subgroup" * bool(lines), *lines, decision_conclusions.subgroups(summary)]


def _small_rule(summary: Summary) -> list[str]:
    """Unless an effect is shown to vary, its questions may be noise, and are left to the report."""
    parts = summary["arms"].values() if "arms" in summary else [summary]
    if not (summary["small_rule"] and any(each["variation"]["evident"] for each in parts)):
        return []
    least = summary["least_benefit"]
    return [
        "The best small rule" + f", for a least benefit of {least:g}" * bool(least),
        *(f"  {line}" for line in rule_lines(summary["small_rule"]["tree"], summary["treatment"]["column"])),
        decision_conclusions.small_rule_gain(summary),
        decision_conclusions.main_event_alone(summary),
    ]


def _several_arms(summary: Summary) -> list[list[str]]:
    paragraphs = []
    for arm, each in summary["arms"].items():
        paragraphs.append([f"== {arm} against {summary['treatment']['control']} =="])
        paragraphs += [*_comparison(each), _weights(each), *_skipped(each, summary)]
    differences = [
        f"  {each['arm']} less {each['against']}: {wording.interval(each)}. "
        + design_conclusions.difference(summary, each)
        for each in summary["arm_differences"]
    ]
    findings = [*differences, design_conclusions.best_arm(summary), design_conclusions.allowance(summary)]
    return [*paragraphs, ["== The arms against each other =="], findings]


def _skipped(summary: Summary, whole: Summary | None = None) -> list[list[str]]:
    """For one arm of a `whole` run, only the sites that another arm used."""
    if whole:
        used = {site["name"] for site in wording.used_sites(whole)}
        summary = {"sites": [site for site in summary["sites"] if site["name"] in used]}
    skipped = wording.skipped_sites(summary)
    return [[f"Skipped, {reason}: {', '.join(names)}"] for reason, names in skipped.items()]


def _weights(summary: Summary) -> list[str]:
    if not summary["borrowed"]:
        return []
    used, target = wording.used_sites(summary), summary["target"]
    shown = [site for rank, site in enumerate(used) if rank < _SITES_SHOWN or site["name"] == target]
    lines = [f"  {site['weight']:6.1%}  {site['name']}{' (target)' * (site['name'] == target)}" for site in shown]
    if others := len(used) - len(shown):
        lines.append(f"  {max(0, 1 - sum(site['weight'] for site in shown)):6.1%}  {others} more (see --json)")
    return ["Average weight of each site", *lines]
