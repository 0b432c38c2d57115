"""The subgroups that a target names in advance: a category's levels, or a number's ranges."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.study.definition import Covariate, Study
from tedma_flwr.study.encoding import column_names

Subgroups: TypeAlias = str | Sequence[str] | Mapping[str, float | Sequence[float] | None] | None
"""Such as "sex,age=50,65", ["sex", "age=50,65"] or {"sex": None, "age": [50, 65]}."""


@dataclass(frozen=True)
class Grouping:
    """One covariate's subgroups: its levels, or the ranges that the `cuts` make. A cut starts a range."""

    covariate: Covariate
    cuts: tuple[float, ...]

    def members(self, study: Study, X: Floats) -> dict[str, Bools]:
        """The rows of each subgroup, under its label. A row with a missing value is in none."""
        places = {level: at for at, (each, level) in enumerate(column_names(study)) if each.name == self.covariate.name}
        groups = {level: X[:, places[level]] > 0 for level in self.covariate.levels}
        for low, high in pairwise([-math.inf, *self.cuts, math.inf]) if self.cuts else ():
            groups[_range_in_words(low, high)] = (low <= X[:, places[None]]) & (X[:, places[None]] < high)
        return groups


def _range_in_words(low: float, high: float) -> str:
    if math.isinf(high):
        return f"{low:.12g} and over"
    return f"{low:.12g} to " * math.isfinite(low) + f"under {high:.12g}"


def groupings_in(study: Study, subgroups: Subgroups) -> list[Grouping]:
    """In the order in which they were named. Raises InputError for one that the study's covariates cannot make."""
    known, found = {label_key(each.name): each for each in study.covariates}, dict[str, Grouping]()
    for name, given in subgroups.items() if isinstance(subgroups, Mapping) else _parsed(subgroups, known):
        if (covariate := known.get(label_key(name))) is None:
            hint = suggestion(str(name), (each.name for each in known.values())) if known else "The study has none."
            raise InputError(f"The subgroups name {name!r}, which is not among the study's covariates. {hint}")
        if covariate.name in found:
            raise InputError(f"The subgroups name {covariate.name!r} twice. Name it once, with all its cuts.")
        found[covariate.name] = Grouping(covariate, _cuts(covariate, given))
    return list(found.values())


def _parsed(texts: object, known: Mapping[str, Covariate]) -> Iterator[tuple[str, list[str]]]:
    for text in [] if texts is None else texts if isinstance(texts, list | tuple) else [texts]:
        if not isinstance(text, str):
            raise InputError(f"The subgroups hold {text!r}. Give names, and cuts for a number: ['sex', 'age=50,65'].")
        name, _, cuts = text.rpartition("=")
        if label_key(text) in known:  # a name may itself hold a comma or an equals sign
            yield text, []
        elif label_key(name) in known and all(map(_is_number, cuts.split(","))):
            yield name, cuts.split(",")
        else:
            yield from _in_one_list(filter(str.strip, text.split(",")), known)


def _in_one_list(parts: Iterable[str], known: Mapping[str, Covariate]) -> list[tuple[str, list[str]]]:
    named: list[tuple[str, list[str]]] = []
    for part in parts:
        name, has_cut, cut = part.partition("=")
        if named and named[-1][1] and _is_number(part) and label_key(part) not in known:
            named[-1][1].append(part)
        else:
            named.append((name.strip(), [cut] if has_cut else []))
    return named


def _is_number(value: object) -> bool:
    try:
        return math.isfinite(float(str(value)))
    except ValueError:
        return False


def _cuts(covariate: Covariate, given: object) -> tuple[float, ...]:
    name, values = covariate.name, [] if given is None else np.ravel(np.array(given, object)).tolist()
    if covariate.levels and values:
        raise InputError(f"{name!r} is a category, whose subgroups are all its levels. Name it with no values.")
    if not covariate.levels and not (values and all(map(_is_number, values))):
        example = f"{name}={covariate.centre or 1:g}"
        raise InputError(f"{name!r} is a number, so its subgroups need one or more numbers as cuts, as in {example!r}.")
    cuts = tuple(float(value) + 0.0 for value in values)
    if any(low >= high for low, high in pairwise(cuts)):
        raise InputError(f"The cuts of {name!r} do not rise. Give them in rising order, with a point as decimal mark.")
    return cuts
