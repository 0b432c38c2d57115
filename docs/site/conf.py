"""Sphinx's settings for `make docs`. The source is the repository's root, so that links work there and here alike."""

import re
from pathlib import Path

from sphinx.application import Sphinx

from tedma_flwr import __version__

project, release = "tedma-flwr", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/**", "simulations/**.md", "tests/**.md"]
myst_heading_anchors = 6
# Any other warning, such as of a link to no page or no heading, fails the build.
suppress_warnings = ["docutils", "misc.highlighting_failure"]

default_role = "code"  # docstrings put names between single backticks
autodoc_default_options = {
    "members": True,
    # These are the libraries' classes, whose members are left out.
    "inherited-members": "BaseEstimator, BaseException, BaseModel, Result, Strategy, _MetadataRequester",
    "exclude-members": "check_settings, model_config, model_copy, set_fit_request, set_predict_request",
}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
napoleon_use_ivar = True

html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = html_copy_source = False
html_extra_path = ["index.html"]


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The sidebar lists the pages in the order of the README's table, and then any other under docs/."""
    if page == root_doc:
        listed = re.findall(r"^\| \[[^]]+\]\((docs/[^)#]+)\.md\)", source[0], flags=re.MULTILINE)
        found = sorted(
            path.relative_to(app.srcdir).with_suffix("").as_posix() for path in app.srcdir.glob("docs/**/*.md")
        )
        entries = dict.fromkeys([*listed, *found, "docs/site/api", "CHANGELOG", "SECURITY"])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *entries, "```"])
    elif Path(page).parts[0] not in ("docs", "CHANGELOG", "SECURITY"):  # reached by links alone
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def hide_constructor(app: Sphinx, what: str, name: str, *_: object) -> tuple[str, None] | None:
    """Users do not construct these classes."""
    return ("", None) if name.endswith(("Result", "EffectModel", "TreatmentRule")) else None


def setup(app: Sphinx) -> None:
    """Called by Sphinx."""
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-signature", hide_constructor)
