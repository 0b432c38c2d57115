"""What all figures share: colours, labels that stay text, and their size."""

import textwrap
from collections.abc import Sequence
from typing import Protocol, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tedma_flwr.base.errors import InputError, listing
from tedma_flwr.base.labels import label, meaning, printable
from tedma_flwr.report.wording import Summary
from tedma_flwr.results.first_summary import upgraded

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#777777"
DONORS = (BLUE, "#56B4E9", "#009E73", "#E69F00", "#CC79A7")
WIDTH = 7.4
_OURS = "tedma"


class HasSummary(Protocol):
    """A result."""

    @property
    def summary(self) -> Summary:
        """Its aggregates."""


Source: TypeAlias = Summary | HasSummary


def summary_of(source: Source, arm: object) -> Summary:
    """The summary of one treated arm against the control. The arm must be named if there are several."""
    summary = whole_summary(source)
    arms = summary.get("arms") or {summary["treatment"]["treated"]: summary}
    if arm is None and len(arms) > 1:
        raise InputError(f"The study has several treated arms. Name one as arm=, from {listing(list(arms), 20)}.")
    for name, part in arms.items():
        if arm is None or meaning(name) == meaning(arm):
            return upgraded(part)
    raise InputError(f"The study has no treated arm {label(arm)!r}. Choose from {listing(list(arms), 20)}.")


def whole_summary(source: Source) -> Summary:
    """The summary of a result, or the summary itself."""
    summary = getattr(source, "summary", source)
    if not hasattr(summary, "keys") or not {"curves", "arms"} & summary.keys():
        raise InputError("A figure is drawn from a result, or from the dict in a summary.json. Give one of those.")
    whole = upgraded(summary)  # type: ignore[arg-type]
    if why := whole["withheld"].get("findings"):
        raise InputError(f"Every finding in this summary is withheld: {why}. Draw from the result, at the site.")
    return whole


def new_axes(figure: Figure, width: float = WIDTH) -> Axes:
    """Axes on a figure whose height `finish` may set."""
    figure.set(label=_OURS, layout_engine="constrained", size_inches=(width, 3))
    return figure.subplots()


def start(ax: Axes | None) -> Axes:
    """The user's axes, or new ones, without their box."""
    if ax is None:
        from matplotlib import pyplot

        ax = new_axes(pyplot.figure())
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def finish(ax: Axes, height: float) -> Axes:
    """Give a figure of our own making that height, in inches."""
    if isinstance(ax.figure, Figure) and ax.figure.get_label() == _OURS:
        ax.figure.set_figheight(height)
    return ax


def name_rows(ax: Axes, labels: Sequence[str]) -> Axes:
    """Label a figure's rows from the top, and make room for them."""
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return finish(ax, 0.8 + 0.27 * len(labels))


def interval_rows(
    ax: Axes, rows: Sequence[tuple[str, Summary]], scale: float, colours: Sequence[str] = (), zero: bool = True
) -> Axes:
    """A named row for each estimate and its interval, blue unless it has a colour. One that is withheld says so."""
    if zero:
        ax.axvline(0, color="black", linewidth=0.8)
    for number, ((_, figure), colour) in enumerate(zip(rows, colours or [BLUE] * len(rows), strict=True)):
        if figure["low"] is not None:
            ax.plot([figure["low"] * scale, figure["high"] * scale], [number, number], color=colour, linewidth=2)
            if "estimate" in figure:
                ax.plot(figure["estimate"] * scale, number, "o", color=colour)
    return name_rows(ax, [plain(name + " (withheld)" * (figure["low"] is None)) for name, figure in rows])


def legend_above(ax: Axes) -> None:
    """A key in one line, where it covers nothing."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def nothing(ax: Axes, why: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, plain(why, 90), ha="center", va="center", color=GREY, transform=ax.transAxes)
    return finish(ax, 0.6)


def short(name: object, most: int = 30) -> str:
    """A name that fits. Long names often differ only at their end, so the middle goes."""
    text = printable(f"{name:g}" if isinstance(name, float) and abs(name) < 1e6 else str(name).removesuffix(".0"))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def plain(text: str, width: int = 200) -> str:
    """Wrapped text in which matplotlib will see no formula."""
    return textwrap.fill(printable(text), width).replace("$", r"\$")
