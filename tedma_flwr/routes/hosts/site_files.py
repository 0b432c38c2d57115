"""A site's key and settings in a host's folder. Neither is ever replaced."""

import os
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import file_stem
from tedma_flwr.base.labels import label
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.roles.settings import SiteSettings

SETTINGS, STUDY = "site.toml", "study.toml"


def own_key(site: str, folder: Path, given: Path | None) -> tuple[Path, SiteKey | None]:
    """Where the site's key lies, and a new key if there is none yet, which the caller saves in the folder."""
    path = given or folder / f"{file_stem(label(site))}.key"
    if given is None and not path.exists():
        return path, SiteKey.generate(site)
    if (owner := SiteKey.read(path).name) != label(site):
        raise InputError(f"The key {str(path)!r} is that of {owner!r}, not {label(site)!r}. Check the name.")
    return path, None


def check_table_file(path: Path) -> None:
    """Raise InputError now for a path that a run would fail on."""
    if not path.is_file() or not os.access(path, os.R_OK):
        raise InputError(f"Cannot read the table {str(path)!r}. Check the path, and that this account may read it.")


def settings_file(folder: Path, values: Mapping[str, Path | str]) -> dict[Path, bytes]:
    """The settings file, or nothing if it is there already. Raises InputError if that one says otherwise."""
    path = folder / SETTINGS
    if not path.exists():
        written = {key: value if isinstance(value, str) else _from(folder, value) for key, value in values.items()}
        return {path: tomli_w.dumps(written).encode()}
    kept = SiteSettings.read(path)
    for key in ("key", "data", "sealed", "name", *values):
        if _resolved(getattr(kept, key)) != _resolved(values.get(key)):
            raise InputError(f"{str(path)!r} exists, and its {key!r} differs from this command's. Edit or delete it.")
    return {}


def _from(folder: Path, path: Path) -> str:
    """Relative within the folder, which can then be moved. A link stays a link, as it may name the latest export."""
    folder, path = Path(os.path.abspath(folder)), Path(os.path.abspath(path))  # noqa: PTH100
    return str(path.relative_to(folder) if path.is_relative_to(folder) else path)


def _resolved(value: Path | str | None) -> Path | str | None:
    return value.resolve() if isinstance(value, Path) else value
