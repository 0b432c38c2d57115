"""The short account of a run that the terminal shows."""

from tedma_flwr.report import conclusions, wording
from tedma_flwr.report.wording import Summary

_SITES_SHOWN = 10


def digest_lines(summary: Summary) -> list[str]:
    """The question, the estimates in the outcome's own units, what they show, and the sites' weights."""
    opening = [
        f"Target {summary['target']}: {wording.rows_used(summary)}.",
        wording.lost_outcomes(summary),
        wording.question(summary),
        conclusions.conflict(summary),
    ]
    average = [
        "Average effect (95% interval)",
        *(f"  {name:<25}{wording.interval(figure)}" for name, figure in wording.averages(summary)),
        f"{conclusions.verdict(summary)} {conclusions.grounds(summary)}".strip(),
        conclusions.population(summary),
        conclusions.relative_effects(summary),
        conclusions.number_needed(summary),
    ]
    checks = [
        conclusions.borrowing(summary),
        conclusions.borrowing_worth(summary),
        conclusions.variation(summary),
        conclusions.modifiers(summary),
        *(wording.absence(summary, check) for check in summary["not_run"] if check != "borrowing_gain"),
    ]
    skipped = ([f"Skipped, {reason}: {', '.join(names)}"] for reason, names in wording.skipped_sites(summary).items())
    paragraphs = filter(None, (opening, average, checks, _weights(summary), *skipped))
    return [line for paragraph in paragraphs for line in ("", *filter(None, paragraph))][1:]


def _weights(summary: Summary) -> list[str]:
    if not summary["borrowed"]:
        return []
    used, target = wording.used_sites(summary), summary["target"]
    shown = [site for rank, site in enumerate(used) if rank < _SITES_SHOWN or site["name"] == target]
    lines = [f"  {site['weight']:6.1%}  {site['name']}{' (target)' * (site['name'] == target)}" for site in shown]
    if others := len(used) - len(shown):
        lines.append(f"  {max(0, 1 - sum(site['weight'] for site in shown)):6.1%}  {others} more (see --json)")
    return ["Average weight of each site", *lines]
