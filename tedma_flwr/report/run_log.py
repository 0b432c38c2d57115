"""The lines of a run's log that are meant for whoever started it. A strategy writes them, `tedma run` reads them.

Everyone who can reach the SuperLink can read that log, so these lines hold only sites' names and fixed reasons.
"""

import re
from typing import Literal, NamedTuple, cast

Kind = Literal["progress", "result", "warning"]
_LINE = re.compile(r"\btedma (progress|result|warning): (.*)")


class RunLine(NamedTuple):
    """One line of progress, of the result, or of a warning about the result."""

    kind: Kind
    text: str

    def __str__(self) -> str:
        return f"tedma {self.kind}: {self.text}"


def find_run_line(logged: str) -> RunLine | None:
    """What a line of the log has to tell, or None if it is Flower's or an app's own."""
    found = _LINE.search(logged)
    return RunLine(cast(Kind, found[1]), found[2].rstrip()) if found else None
