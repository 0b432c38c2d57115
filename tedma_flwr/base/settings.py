"""Reading the TOML files that people edit, with errors that name the key."""

import codecs
import tomllib
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.types import FilePath


class Settings(BaseModel):
    """Frozen values in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Parsed = TypeVar("Parsed", bound=Settings)


def parse(kind: type[Parsed], values: Any, source: str) -> Parsed:
    """Validated settings. `source` names where they came from."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:5]:
            key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
            said = {"extra_forbidden": "is not a known key; check its spelling", "missing": "is missing; add it"}
            text = said.get(problem["type"], problem["msg"].removeprefix("Value error, ").replace("Input ", "", 1))
            problems.append(f"{key!r} {text}" if key else text)
        raise InputError(f"In {source}: {'. '.join(problems)}.") from None


def decode_text(content: bytes) -> str:
    """UTF-8, or UTF-16 as Notepad saves it."""
    return content.decode("utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")


def read_toml(kind: type[Parsed], path: FilePath, what: str, version: int) -> Parsed:
    """Validated settings from a file of format `version`."""
    content, source = read_bytes(path, what, 16 << 20), f"the {what} {str(path)!r}"
    try:
        values = tomllib.loads(decode_text(content))
    except UnicodeError:
        raise InputError(f"Cannot read {source}: it is not Unicode text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read {source} as TOML: {error}. Correct that line.") from None
    if (found := values.pop("format", 1)) != version:
        raise InputError(f"Cannot read {source}: it has format {found!r}, not {version}. Upgrade tedma-flwr.")
    return parse(kind, values, source)
