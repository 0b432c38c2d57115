"""The flags that say how to read a table. Every command that reads one has them all."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any, TypeAlias

from typer import Option

TableFlags: TypeAlias = dict[str, Any]
"""The flags' values, under their keys in a settings file."""

_FLAGS = {
    "sheet": Annotated[str | None, Option(metavar="NAME", help="The sheet or data set, if the file has several.")],
    "encoding": Annotated[str | None, Option(metavar="NAME", help="The code page, such as cp1250, if it is misread.")],
    "decimal": Annotated[str | None, Option(metavar=".|,", help="The decimal mark, if numbers read two ways.")],
    "missing": Annotated[
        list[str] | None, Option(metavar="[COL=]CODE", help="A code for a missing value, such as 999. May be repeated.")
    ],
    "keep": Annotated[
        list[str] | None, Option(metavar="COL=VALUE", help="Use only such rows, as of one visit. May be repeated.")
    ],
    "id": Annotated[str | None, Option("--id", metavar="COL", help="The column that identifies a patient.")],
    "not_id": Annotated[
        list[str] | None, Option(metavar="COL", help="A column that repeats but is no patient's. May be repeated.")
    ],
    "empty_means_no": Annotated[
        list[str] | None, Option(metavar="COL", help="A flag in which an empty cell means no. May be repeated.")
    ],
    "strata": Annotated[str | None, Option(metavar="COL", help="A site's centres or strata, to compare arms within.")],
}


def reads_table(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags in place of its keyword `table`, which then receives their values."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        table = {name: arguments.pop(name) for name in _FLAGS}
        command(**arguments, table=table)

    flags = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in _FLAGS.items()]
    parameters = [
        shown
        for each in signature(command).parameters.values()
        for shown in (flags if each.name == "table" else [each])
    ]
    vars(with_flags)["__signature__"] = signature(command).replace(parameters=parameters)
    with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_flags
