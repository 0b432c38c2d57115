"""Reading the TOML files that people edit, with errors that name the key."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.files import read_bytes
from tedma_flwr.base.text import as_utf8
from tedma_flwr.base.types import FilePath

_WINDOWS_PATHS = "Write a Windows path in single quotes, or with / in place of each backslash."


class Schema(BaseModel):
    """Frozen values in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Parsed = TypeVar("Parsed", bound=Schema)


def parse(schema_type: type[Parsed], values: Any, source: str, context: str | None = None) -> Parsed:
    """Validated settings. `source` names where they came from, and the validators are told the `context`."""
    try:
        return schema_type.model_validate(values, context=context)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:5]:
            key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in problem["loc"])
            said = {"extra_forbidden": "is not a known key; check its spelling", "missing": "is missing; add it"}
            text = said.get(problem["type"], problem["msg"].removeprefix("Value error, ").replace("Input ", "", 1))
            if problem["type"] == "extra_forbidden":
                text += f". {suggestion(str(problem['loc'][-1]), _keys(schema_type), or_list=False)}".rstrip(". ")
            problems.append(f"{key!r} {text}" if key else text)
        raise InputError(f"In {source}: {'. '.join(problems)}.".replace("?.", "?")) from None


def _keys(schema_type: type[Schema]) -> list[str]:
    """The keys of the settings and of all their parts."""
    schema = schema_type.model_json_schema()
    return [key for part in (schema, *schema.get("$defs", {}).values()) for key in part.get("properties", ())]


def read_toml(schema_type: type[Parsed], path: FilePath, what: str, version: int) -> Parsed:
    """Validated settings from a file of any format up to `version`."""
    content, source = read_bytes(path, what, 16 << 20), f"the {what} {str(path)!r}"
    text = as_utf8(content, source).decode()
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        paths = f" {_WINDOWS_PATHS}" * ("\\" in text)
        raise InputError(f"Cannot read {source} as TOML: {error}. Correct that line.{paths}") from None
    if (found := values.pop("format", 1)) not in range(1, version + 1):
        raise InputError(
            f"Cannot read {source}: it has format {found!r}, and this tedma-flwr reads up to {version}. "
            "Upgrade tedma-flwr."
        )
    if "stated_format" in schema_type.model_fields:
        values["stated_format"] = max(found, 2)
    settings = parse(schema_type, values, source)
    for key, value in settings:
        is_path = isinstance(value, Path) or (isinstance(value, str) and ".py:" in value)
        if is_path and re.search(r"[\b\t\n\f\r]", str(value)):
            raise InputError(
                f"In {source}, {key} is read as {str(value)!r} with a control character in it: between double quotes, "
                f"a backslash starts a code such as \\t for a tab. {_WINDOWS_PATHS}"
            )
    return settings
