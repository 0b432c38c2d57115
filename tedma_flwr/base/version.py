"""The version. It is written once, in pyproject.toml, since Flower builds no app whose version is dynamic."""

import tomllib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

_NAME = "tedma-flwr"


def _version() -> str:
    """A checkout speaks for itself: what pip recorded when it was installed is out of date after a `git pull`."""
    with suppress(OSError, ValueError, KeyError):
        project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
        if project["name"] == _NAME:
            return str(project["version"])
    return version(_NAME)


__version__ = _version()
