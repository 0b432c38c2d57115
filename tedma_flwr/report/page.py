"""A report: one file that works offline and holds only what the summary holds."""

import base64
import io
import warnings
from typing import Any

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from tedma_flwr import figures
from tedma_flwr.base.labels import printable
from tedma_flwr.figures.style import WIDTH, new_axes
from tedma_flwr.report import conclusions, decision_conclusions, design_conclusions, sampling_conclusions, wording
from tedma_flwr.report.methods_paragraph import methods_paragraph
from tedma_flwr.report.wording import Summary
from tedma_flwr.results.first_summary import upgraded

# Text stays text, so that the reader's own fonts show names in any script. The salt makes equal runs equal files.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "tedma", "font.size": 9.5, "axes.formatter.useoffset": False}
# Labels are measured here and drawn by the browser. Hinting on either side changes their widths, and clips them.
_STYLE |= {"text.hinting": "no_hinting", "figure.constrained_layout.w_pad": 0.08}
_UNHINTED = b'<svg text-rendering="geometricPrecision"'
_NO_METADATA = dict.fromkeys(("Date", "Creator", "Format", "Type"))
_MOST_CURVES = 6


def render_page(summary: Summary) -> str:
    """The report, from an exact or a forwardable summary."""
    return _rendered("no_findings.html" if "findings" in summary.get("withheld", ()) else "page.html", summary)


def render_for_notebook(summary: Summary) -> str:
    """The top of the exact report, as a piece of a page."""
    return _rendered("notebook.html", summary)


def _rendered(template: str, summary: Summary) -> str:
    """Every name is escaped, and figures are images, in which nothing can run."""
    environment = Environment(
        loader=PackageLoader("tedma_flwr.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.globals.update(
        say=wording,
        found=conclusions,
        design=design_conclusions,
        decide=decision_conclusions,
        drawn=sampling_conclusions,
    )
    environment.globals.update(image=_image, leading_curves=_leading_curves, methods=methods_paragraph)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        return environment.get_template(template).render(s=upgraded(summary), suffix="")


def _leading_curves(summary: Summary) -> tuple[list[Summary], tuple[float, float]]:
    """The first two curves and any other that is clearly not flat, and one scale on which to compare them."""
    curves = [curve for rank, curve in enumerate(summary["curves"]) if rank < 2 or curve["evident"]][:_MOST_CURVES]
    points = [point for curve in curves for point in curve["effects"]]
    ends = [0.0, *(point[end] * wording.scale(summary) for point in points for end in ("low", "high"))]
    margin = (max(ends) - min(ends)) / 20 or 1.0
    return curves, (min(ends) - margin, max(ends) + margin)


def _image(summary: Summary, name: str, *arguments: Any, limits: tuple[float, float] | None = None) -> str:
    """A figure as a data URL. One with `limits` is one of several, and half as wide."""
    figure, file = Figure(), io.BytesIO()
    ax = getattr(figures, f"plot_{name}")(summary, *arguments, ax=new_axes(figure, WIDTH / 2 if limits else WIDTH))
    if limits:
        ax.set_ylim(limits)
    if layout := figure.get_layout_engine():  # left to `savefig`, it costs a second drawing
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(file, format="svg", metadata=_NO_METADATA)
    drawing = file.getvalue()
    return "data:image/svg+xml;base64," + base64.b64encode(_UNHINTED + drawing.partition(b"<svg")[2]).decode()
