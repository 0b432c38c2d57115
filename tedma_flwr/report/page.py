"""report.html: one file that works offline and holds only what the summary holds."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from tedma_flwr.report import wording


def render_page(summary: wording.Summary) -> str:
    """The page. Every name in it is escaped."""
    environment = Environment(
        loader=PackageLoader("tedma_flwr.report", "."), autoescape=True, undefined=StrictUndefined
    )
    return environment.get_template("page.html").render(summary=summary, say=wording)
