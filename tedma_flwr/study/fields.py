"""The types of value that the parts of a study share."""

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Annotated

from pydantic import BeforeValidator, Field

from tedma_flwr.base.labels import label


def as_label(value: object) -> object:
    """A text or a number as a label. Anything else is left for validation to refuse."""
    return label(value) if isinstance(value, str | int | float) else value


def check_distinct(keys: Iterable[Hashable], problem: str) -> None:
    """Raise ValueError with the `problem`, filled in with the first key that repeats."""
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        raise ValueError(problem.format(repr(repeated[0])))


Label = Annotated[str, BeforeValidator(as_label), Field(min_length=1, max_length=200)]
Share = Annotated[float, Field(ge=0, le=1)]
Figure = Annotated[float, Field(ge=-1e18, le=1e18)]
Positive = Annotated[float, Field(ge=1e-18, le=1e18)]
