"""Printing. Names from users and donors stay text: no markup is parsed and no control code is passed on."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, TextColumn
from rich.progress import Progress as ProgressBars

from tedma_flwr.base.blocks import showing
from tedma_flwr.base.labels import printable
from tedma_flwr.base.types import Progress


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

        with showing(update):
            yield update
