"""What EconML's tree interpreters ask of a model. They need a table of numbers, and one of them drops its names."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.types import Floats
from tedma_flwr.study.definition import Covariate, Study


@dataclass(frozen=True)
class MeanEffects:
    """For each treated arm: the mean and standard deviation of some rows' effects, and an interval for the mean."""

    mean_point: Floats
    std_point: Floats
    conf_int_mean: Callable[..., tuple[Floats, Floats]]


def with_levels(study: Study, X: Any) -> Any:
    """The covariates, from a table in which `pandas.get_dummies` has spread each category over its levels.

    An array must have the columns that it gives for the study's covariates in their order.
    """
    if isinstance(X, np.ndarray):
        names = _dummy_names(study)
        if X.ndim != 2 or X.shape[1] != len(names):
            raise InputError(f"An array has no names, so it must have exactly these columns: {listing(names, 100)}.")
        note = f"An array has no names, so its columns are taken to be {listing(names, 100)}. Check that order."
        if study.outcome.better == "lower":
            note += " EconML's policy interpreter takes a higher outcome to be better, so use `model.rule` instead."
        if len(names) > 1 or study.outcome.better == "lower":
            warnings.warn(note, DataWarning, stacklevel=3)
        X = pd.DataFrame(X, columns=names)
    if not isinstance(X, pd.DataFrame):
        return X
    columns = {label_key(name): values for name, values in X.items()}
    spread = [each for each in study.covariates if label_key(each.name) not in columns]
    return X.assign(**{each.name: levels for each in spread if (levels := _gathered(each, columns)) is not None})


def _dummy_names(study: Study) -> list[str]:
    spread = [each for each in study.covariates if _has_text(each)]
    kept = [each.name for each in study.covariates if each not in spread]
    return [*kept, *(f"{each.name}_{level}" for each in spread for level in sorted(each.levels))]


def _has_text(covariate: Covariate) -> bool:
    others = [level for level in covariate.levels if level not in ("true", "false")]
    return bool(pd.to_numeric(pd.Series(others, dtype=object), errors="coerce").isna().any())


def _gathered(covariate: Covariate, columns: dict[str, Any]) -> Any:
    """Each row's level, or None if a level has no column: a row of zeros could then be that level, or missing."""
    marks = [columns.get(label_key(f"{covariate.name}_{level}")) for level in covariate.levels]
    if not marks or any(each is None for each in marks):
        return None
    is_level = np.array(marks, float).T
    if not np.isin(is_level, (0, 1)).all() or np.any(is_level.sum(axis=1) > 1):
        raise InputError(
            f"The columns for the levels of {covariate.name!r} must hold 0 or 1, with one 1 in a row at most. "
            "Check that the columns are in the order of the study's covariates."
        )
    return np.where(is_level.any(axis=1), np.array(covariate.levels, object)[is_level.argmax(axis=1)], None)
