"""Printing. Names from users and donors stay text: no markup is parsed and no control code is passed on."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBars

from tedma_flwr.base.labels import printable
from tedma_flwr.base.types import Progress
from tedma_flwr.report import wording

_SITES_SHOWN = 10


def note(text: str) -> None:
    """A line on standard error."""
    print(printable(text), file=sys.stderr)


def show(*lines: str) -> None:
    """Lines on standard output."""
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(map(printable, lines)).encode(encoding, "backslashreplace").decode(encoding), flush=True)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A callback that shows each stage on standard error: as a bar in a terminal, and as one line elsewhere."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    with ProgressBars(*columns, console=console, transient=True, disable=not console.is_terminal) as bars:
        tasks = {}

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage)
                if not console.is_terminal:
                    note(f"{stage}...")
            bars.update(tasks[stage], completed=done, total=total)

        yield update


def show_summary(summary: wording.Summary) -> None:
    """The short account of a run."""
    lines = [f"Target {summary['target']}: {wording.rows_used(summary)}.", wording.question(summary), ""]
    lines.append("Average effect (95% interval)")
    lines += [f"  {name:<25}{wording.interval(figure)}" for name, figure in wording.averages(summary)]
    lines += [wording.verdict(summary), wording.borrowing(summary), wording.variation(summary)]
    if summary["borrowed"]:
        used = wording.used_sites(summary)
        shown = [site for rank, site in enumerate(used) if rank < _SITES_SHOWN or site["name"] == summary["target"]]
        lines += ["", "Average weight of each site"]
        lines += [
            f"  {site['weight']:6.1%}  {site['name']}{' (target)' * (site['name'] == summary['target'])}"
            for site in shown
        ]
        if others := len(used) - len(shown):
            lines.append(f"  {max(0, 1 - sum(site['weight'] for site in shown)):6.1%}  {others} more (see --json)")
    for reason, names in wording.skipped_sites(summary).items():
        lines += ["", f"Skipped, {reason}: {', '.join(names)}"]
    show(*lines)
