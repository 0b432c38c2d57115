"""pip upgrades a site only if the version has changed, so a new format must come with a new version."""

import re
import tomllib
from importlib import import_module

from tedma_flwr import __version__
from tests.support import ROOT, tedma

# The highest format that each version writes, by the module that states it. A released version's row never changes.
_FIRST = {"exchange.keys": 1, "exchange.register": 1, "roles.settings": 1}
_GROWING = ("study.definition", "exchange.envelope", "results.model_file", "results.summary")
FORMATS = {
    "0.1.0": _FIRST | dict.fromkeys(_GROWING, 2),
    "0.3.0": _FIRST | dict.fromkeys(_GROWING, 3),
}


def written_formats():
    """Found by their constants, so that a new kind of file is noticed too."""
    found = {}
    for path in (ROOT / "tedma_flwr").rglob("*.py"):
        for constant in re.findall(r"^(?:MAGIC, )?(FORMAT|VERSION)\b", path.read_text(), flags=re.MULTILINE):
            module = ".".join(path.relative_to(ROOT / "tedma_flwr").with_suffix("").parts)
            found[module] = getattr(import_module(f"tedma_flwr.{module}"), constant)
    return found


def newer_than(version):
    return {module for module, number in written_formats().items() if number > FORMATS[version].get(module, 0)}


def test_a_new_format_needs_a_new_version():
    assert __version__ == list(FORMATS)[-1], "add the version's row to FORMATS"
    assert written_formats().keys() >= FORMATS[__version__].keys()
    assert not newer_than(__version__), "raise the version in pyproject.toml, and add its row to FORMATS"
    assert newer_than("0.1.0") >= {"study.definition", "exchange.envelope"}


def test_the_command_and_the_package_give_the_version_that_pip_sees():
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    printed = tedma("--version")
    assert (printed.returncode, printed.stdout, __version__) == (0, f"tedma-flwr {stated}\n", stated)


def test_the_changelog_starts_with_this_version():
    assert re.findall(r"^## (\d\S+)", (ROOT / "CHANGELOG.md").read_text(), flags=re.MULTILINE)[0] == __version__
