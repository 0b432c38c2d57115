"""A donor's EconML estimator that is already fitted: matching its arms and columns with the study's."""

import warnings
from typing import Any

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.errors import DataWarning, InputError, listing, suggestion
from tedma_flwr.base.labels import label_key, meaning
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.adjustment.nuisance import medians_of
from tedma_flwr.estimation.learners.external import Teacher, constant_teacher, effects_from, is_grf, teacher_of
from tedma_flwr.estimation.learners.features import Features
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order

_AGREEMENT = 5  # times too large or too small, beyond the rows' own error, at which an estimator is refused


def fitted_teacher(estimator: Any, study: Study, sample: Sample) -> Teacher:
    """The estimator as it is, once its arms, columns, sign and scale are known to be the study's."""
    outcome = study.outcome
    if _difference(outcome.event, outcome.non_event) not in (None, 1):
        raise _two_ways(f"The study counts {outcome.event!r} as the event")
    control, treated = _arms(estimator, study)
    if is_grf(estimator):
        teacher = teacher_of(estimator.predict, _unnamed_features(estimator.n_features_, study, sample))
    elif names := estimator._input_names["feature_names"]:
        unnamed = names == [f"X{number}" for number in range(len(names))] and not set(names) <= study.values.keys()
        features = _unnamed_features(len(names), study, sample) if unnamed else _named_features(names, study, sample)
        teacher = teacher_of(lambda columns: estimator.effect(columns, T0=control, T1=treated), features)
    else:
        teacher = constant_teacher(float(np.squeeze(estimator.effect(T0=control, T1=treated))))
    _check_agreement(sample, effects_from(teacher, sample.X))
    return teacher


def _arms(estimator: Any, study: Study) -> tuple[Any, Any]:
    """What the estimator calls the control and the treated arm: as the study does, or else 0 and 1."""
    arms = study.treatment.control, study.treatment.arms[0]
    known = getattr(getattr(estimator, "transformer", None), "categories_", None)
    fitted_arms = {meaning(value): value for value in ((0, 1) if known is None else known[0])}
    step = _difference(arms[1], arms[0])
    as_numbers = fitted_arms.keys() == {False, True} and not isinstance(fitted_arms[True], str)
    if (known is None and step not in (None, 1)) or (as_numbers and step == -1):
        raise _two_ways(f"The study's treated arm is {arms[1]!r} and its control arm {arms[0]!r}")
    for control, treated in (map(meaning, arms), (False, True)):
        if control in fitted_arms and treated in fitted_arms:
            return fitted_arms[control], fitted_arms[treated]
    raise InputError(
        f"The estimator was fitted to the arms {listing(fitted_arms.values())}, and the study has {listing(arms)}. "
        "Fit it with the study's values, or with 1 for treated and 0 for control."
    )


def _difference(first: str | None, second: str | None) -> float | None:
    """Between two values, if both read as numbers or as yes and no."""
    try:
        return float(meaning(first)) - float(meaning(second))
    except ValueError:
        return None


def _two_ways(cause: str) -> InputError:
    return InputError(f"{cause}, so a fitted estimator's sign and scale could be read two ways. Give an unfitted one.")


def _check_agreement(sample: Sample, effects: Floats) -> None:
    """Refuse effects whose sign or size the site's own rows clearly contradict."""
    design = sample.treatment_residual * effects
    if size := design @ design:
        slope = design @ sample.outcome_residual / size
        margin = 2 * np.linalg.norm(design * (sample.outcome_residual - slope * design)) / size
        if slope + margin < 1 / _AGREEMENT or slope - margin > _AGREEMENT:
            raise InputError(
                f"This site's rows show {slope:.2g} times the fitted estimator's effects. Check that it was fitted to "
                "these rows, with 1 for treated and for the event, in the study's unit and order of covariates."
            )


def _named_features(names: list[str], study: Study, sample: Sample) -> Features:
    """The columns that a user fitted to: covariates, and levels as `pandas.get_dummies` names them."""
    columns = sample.X.shape[1]
    known: dict[str, tuple[list[int], list[float]]] = {}
    for covariate, span in zip(in_order(study), spans(sample.widths), strict=True):
        for level, column in zip(covariate.levels, span, strict=False):
            known[f"{covariate.name}_{level}"] = [column], [1.0]
        if not covariate.levels:
            known[covariate.name] = [span[0]], [1.0]
        elif codes := _codes(covariate.levels):
            commonest = codes[int(np.argmax(sample.X[:, span[:-1]].sum(axis=0)))]
            known[covariate.name] = list(span), [*codes, commonest]
    folded, matrix = {label_key(name): place for name, place in known.items()}, np.zeros((2 * columns, len(names)))
    for number, name in enumerate(names):
        if label_key(name) not in folded:
            raise InputError(
                f"The estimator was fitted to a column {name!r} that the study does not give. "
                f"Fit it to a DataFrame of the covariates, through pandas.get_dummies. {suggestion(name, known)}"
            )
        matrix[folded[label_key(name)][0], number] = folded[label_key(name)][1]
    return Features(np.full(columns, -np.inf), np.full(columns, np.inf), medians_of(sample.X), matrix)


def _unnamed_features(count: int, study: Study, sample: Sample) -> Features:
    """The columns of an estimator that was fitted to a plain array: the covariates, as the study lists them."""
    names = [covariate.name for covariate in study.covariates]
    if count != len(names) or any(each.levels and not _codes(each.levels) for each in study.covariates):
        raise InputError(
            f"The estimator was fitted to {count} unnamed columns, which cannot be matched with {listing(names)}. "
            "Fit it to a DataFrame of the covariates, through pandas.get_dummies."
        )
    if count > 1:
        note = f"The fitted estimator's columns have no names. They are taken to be {listing(names, 30)}, in order."
        warnings.warn(note, DataWarning, stacklevel=1)
    return _named_features(names, study, sample)


def _codes(levels: tuple[str, ...]) -> list[float]:
    """The levels as numbers, if they all are such or are yes and no."""
    try:
        return [float(meaning(level)) for level in levels]
    except ValueError:
        return []
