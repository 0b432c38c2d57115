"""Tables and payloads in plain words, for those who decide what may leave a site."""

from collections.abc import Sequence

import numpy as np

from tedma_flwr.exchange.body import Refusal
from tedma_flwr.exchange.envelope import Header
from tedma_flwr.learners.sample import spans
from tedma_flwr.models.portable import UNBOUNDED, PortableModel
from tedma_flwr.report.wording import rows_used
from tedma_flwr.site import Site
from tedma_flwr.study import Study
from tedma_flwr.tables.encode import Rows, in_order, widths_of


def describe_rows(rows: Rows, study: Study, refusal: Refusal | None) -> list[str]:
    """How the study reads a table, with enough figures to notice a swapped arm or another unit."""
    arms, outcome = study.treatment, study.outcome
    measure = f"mean {outcome.column}" if outcome.event is None else f"share with {outcome.column} = {outcome.event}"
    lines = [rows_used({"rows": len(rows.outcome), "rows_left_out": rows.left_out}) + "."]
    for name, value, own in (("treated", arms.treated, rows.treated), ("control", arms.control, ~rows.treated)):
        mean = f", {measure} {rows.outcome[own].mean():.4g}" if own.any() else ""
        lines.append(f"  {name} ({arms.column} = {value}): {own.sum():,} rows{mean}")
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        counts = zip(covariate.levels, rows.X[:, span].sum(axis=0), strict=False)
        parts, values = [f"{level} {count:,.0f}" for level, count in counts], rows.X[:, span[0]]
        if not covariate.levels and not np.isnan(values).all():
            parts.append("{:g} to {:g}, median {:g}".format(*np.nanquantile(values, [0, 1, 0.5])))
        lines.append(f"  {covariate.name}: {', '.join([*parts, f'missing {rows.missing[covariate.name]:,}'])}")
    verdict = f"This site would decline: {refusal}." if refusal else "The table fits the study."
    if not refusal and len(rows.outcome) in rows.missing.values():
        verdict = "The table will do for a donor. A target needs a column for every covariate."
    return [*lines, *(f"Warning: {note}" for note in rows.notes), f"{verdict} Nothing was written or sent."]


def describe_header(header: Header, size: int, verified: bool) -> list[str]:
    """What anyone who holds a payload can read."""
    trust = "Its signature and study match yours." if verified else "None of this is verified: add --study."
    route = f"A payload of {size:,} bytes from {header.sender} for {header.recipient}"
    return [f"{route}, study {header.study[:16]}, serial {header.serial}.", trust]


def describe_content(content: PortableModel | Refusal, study: Study) -> list[str]:
    """All that a payload's body holds."""
    if isinstance(content, Refusal):
        return [f'It holds no model, only a refusal: "{content}".']
    terms, trees, absent = content.function.terms, content.function.trees, content.absent
    leaves = f" and {trees.is_leaf.sum():,} leaves in {len(trees.roots):,} trees" if len(trees.roots) else ""
    lines = [
        f"It holds a formula for the effect of {study.treatment.column} on {study.outcome.column}, and no rows:",
        f"  {terms.parameters:,} coefficients{leaves}, all about differences between the arms",
        f"  the site's size, rounded: {content.size:,} rows",
        f"  the standard error of its average effect: {np.sqrt(content.variance):.3g}",
    ]
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        bends = (terms.ramps.column == span[0]) & (terms.ramps.low < terms.ramps.high)  # not the mark for missing
        cuts = np.union1d(terms.ramps.centre[bends], trees.threshold[trees.column == span[0]])
        if absent[span].all():
            told = "not recorded"
        elif covariate.levels:
            levels = zip(covariate.levels, content.high[span], strict=False)
            unseen = ", ".join(level for level, high in levels if high < 1)
            named = [
                level
                for level, at in zip(covariate.levels, span, strict=False)
                if at in (*terms.ramps.column, *trees.column)
            ]
            told = f"effects for {', '.join(named) or 'no level'}" + (f"; few or no rows of {unseen}" if unseen else "")
        elif content.high[span[0]] == UNBOUNDED:
            told = "no range"
        else:
            told = f"rounded range {content.low[span[0]]:g} to {content.high[span[0]]:g}"
            told += f"; cuts at {', '.join(f'{cut:g}' for cut in cuts)}" if len(cuts) else ""
        lines.append(f"  {covariate.name}: {told}")
    return lines


def describe_sharing(site: Site, content: PortableModel | Refusal, targets: Sequence[str]) -> list[str]:
    """What a donor agrees to."""
    lines = [
        f"{site.name} is about to write a signed payload for each of: {', '.join(targets)}.",
        "Only that target can read it. Others can see both names, the study's fingerprint, the time and the size.",
        "",
        *describe_content(content, site.study),
        "",
    ]
    if isinstance(content, Refusal):
        return [
            *lines,
            "The target's summary and report, which are made to be forwarded, name this site and the reason.",
        ]
    return [
        *lines,
        f"Every leaf, level and cut stands on at least {site.policy.min_arm} rows in each arm.",
        "The target keeps the formula. Its summary and report, which are made to be forwarded, name this site and may",
        "show its weight and its effect curves. This is disclosure control, not differential privacy.",
    ]
