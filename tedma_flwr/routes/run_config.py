"""A run's config, checked against its app's. For a mistake in it, Flower gives a code and no more."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.text import as_utf8

_PAIR = re.compile(r"""([^\s=]+)=('[^']*'|"[^"]*"|\S*)""")
_EXAMPLE = """Write KEY=VALUE, with quotes around a value that has a space: --run-config 'tedma-out="my results"'."""


def app_config(folder: Path) -> dict[str, Any]:
    """The keys that an app takes, with their defaults. Raises InputError if the folder holds no app."""
    path = folder / "pyproject.toml"
    app = _read(path, "app's file").get("tool", {}).get("flwr", {}).get("app") if path.exists() else None
    if app is None:
        raise InputError(f"{str(folder)!r} holds no Flower app. Check the path, or write one with `tedma app`.")
    return dict(_flat(app.get("config", {})))


def overrides_in(texts: Sequence[str], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """The values in KEY=VALUE texts, or in a TOML file. Where the app expects text, it needs no quotes."""
    values: dict[str, Any] = {}
    for text in texts:
        if text.lower().endswith(".toml") and ("=" not in text or Path(text).is_file()):
            values |= _flat(_read(Path(text).expanduser(), "run config"))
        elif stray := _PAIR.sub("", text).strip():
            raise InputError(f"Cannot read {stray!r} in the run config. {_EXAMPLE}")
        else:
            values |= {key: _value(key, value, defaults.get(key, "")) for key, value in _PAIR.findall(text)}
    for key, value in values.items():
        if key not in defaults:
            choices = suggestion(key, defaults, most=20) if defaults else "It takes none."
            raise InputError(f"The app takes no {key!r} in its run config. {choices}")
        if key.startswith("tedma-") and key.endswith("timeout") and not _is_seconds(value):
            raise InputError(f"{key} is {value!r} in the run config. Give a number of seconds.")
    return values


def _value(key: str, text: str, default: object) -> Any:
    is_quoted, is_ours = text.startswith(("'", '"')), key.startswith("tedma-")
    if isinstance(default, str) and is_ours and not is_quoted:
        return text  # a folder named 1.10 is no number
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = None
    if isinstance(value, str | int | float):
        return value
    if (isinstance(default, str) or is_ours) and not is_quoted:
        return text
    paths = " Write a Windows path with / in place of each backslash." * ("\\" in text)
    raise InputError(
        f"Cannot read the value of {key} in the run config, whose default is {default!r}. {_EXAMPLE}{paths}"
    )


def _is_seconds(value: Any) -> bool:
    try:
        return 0 <= float(value) < float("inf")
    except (TypeError, ValueError):
        return False


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _read(path: Path, what: str) -> dict[str, Any]:
    source = f"the {what} {str(path)!r}"
    try:
        return tomllib.loads(as_utf8(read_bytes(path, what, 16 << 20), source).decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"Cannot read {source} as TOML: {error}. Correct that line.") from None
