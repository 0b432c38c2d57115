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
_DRY_RUN = b"from tedma_flwr.flower.dry_run import make_app\n\napp = make_app()\n"


def write_app(folder: Path, role: str) -> None:
    """Write a Flower app whose bundle is two short files of code, whatever else comes to lie in the folder."""
    contents = app_files(folder, role)
    for path in contents:
        if path.exists():
            raise InputError(f"{str(path)!r} exists. Choose another folder.")
    write_files(contents)


def app_files(folder: Path, role: str) -> dict[Path, bytes]:
    """The files of that role's app."""
    if role not in _RUN_CONFIG:
        raise InputError(f"There is no role {role!r}. {suggestion(role, _RUN_CONFIG)}")
    return _files(folder, role, _ready_app(f"strategies/{role}.py"), _RUN_CONFIG[role])


def dry_run_files(folder: Path, config: dict[str, object]) -> dict[Path, bytes]:
    """The files of the app that stands in, in a dry run, for one with that config."""
    return _files(folder, "dry-run", _DRY_RUN, {**_WAITS, **config})


def _files(folder: Path, name: str, server: bytes, config: dict[str, object]) -> dict[Path, bytes]:
    app = {
        "publisher": "tedma",
        "fab-include": ["/tedma_server.py", "/tedma_client.py"],
        "components": {"serverapp": "tedma_server:app", "clientapp": "tedma_client:app"},
        "config": config,
    }
    project = {
        "name": f"tedma-{name}",
        "version": "1.0.0",
        "description": f"tedma-flwr {name}",
        "license": "Apache-2.0",
    }
    return {
        folder / "pyproject.toml": tomli_w.dumps({"project": project, "tool": {"flwr": {"app": app}}}).encode(),
        folder / "tedma_server.py": server,
        folder / "tedma_client.py": _ready_app("clients/from_file.py"),
    }


def _ready_app(name: str) -> bytes:
    """The wheel carries copies of the ready apps as data. A checkout has the originals."""
    copy = files("tedma_flwr") / "apps" / f"{name}.txt"
    return (copy if copy.is_file() else Path(__file__).parents[2] / name).read_bytes()
