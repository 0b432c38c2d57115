"""Writing a ready Flower app."""

from importlib.resources import files
from pathlib import Path

import tomli_w

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.files import write_files

_WAITS = {"tedma-timeout": 3600, "tedma-connect-timeout": 60}
_RUN_CONFIG: dict[str, dict[str, object]] = {
    "target": {"tedma-site": "site.toml", "tedma-out": "out", "tedma-study": "", **_WAITS},
    "relay": {"tedma-study": "study.toml", "tedma-payloads": "payloads", **_WAITS},
}


def write_app(folder: Path, role: str) -> None:
    """Write a Flower app whose bundle is two short files of code, whatever else comes to lie in the folder."""
    if role not in _RUN_CONFIG:
        raise InputError(f"There is no role {role!r}. {suggestion(role, _RUN_CONFIG)}")
    app = {
        "publisher": "tedma",
        "fab-include": ["/tedma_server.py", "/tedma_client.py"],
        "components": {"serverapp": "tedma_server:app", "clientapp": "tedma_client:app"},
        "config": _RUN_CONFIG[role],
    }
    project = {
        "name": f"tedma-{role}",
        "version": "1.0.0",
        "description": f"tedma-flwr {role}",
        "license": "Apache-2.0",
    }
    contents = {
        folder / "pyproject.toml": tomli_w.dumps({"project": project, "tool": {"flwr": {"app": app}}}).encode(),
        folder / "tedma_server.py": _ready_app(f"strategies/{role}.py"),
        folder / "tedma_client.py": _ready_app("clients/from_file.py"),
    }
    for path in contents:
        if path.exists():
            raise InputError(f"{str(path)!r} exists. Choose another folder.")
    write_files(contents)


def _ready_app(name: str) -> bytes:
    """The wheel carries copies of the ready apps as data. A checkout has the originals."""
    copy = files("tedma_flwr") / "apps" / f"{name}.txt"
    return (copy if copy.is_file() else Path(__file__).parents[2] / name).read_bytes()
