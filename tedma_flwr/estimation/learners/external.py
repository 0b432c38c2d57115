"""Any EconML estimator as a learner. It stays at the site as a teacher, and what leaves is distilled from it."""

import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError, listing
from tedma_flwr.base.labels import meaning
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.learners.distil import distil
from tedma_flwr.estimation.learners.features import Features
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.archive import LARGEST
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.study.definition import Study

Teacher: TypeAlias = Callable[[Floats], Any]
"""Gives the effect at each encoded row."""

_AGREEMENT = 5


def is_estimator(candidate: object) -> bool:
    """Whether it is an estimator of EconML's, or has their `fit` and `effect`."""
    return (
        not isinstance(candidate, type) and hasattr(candidate, "fit") and (_is_grf(candidate) or _has_effect(candidate))
    )


def is_fitted(estimator: object) -> bool:
    """Whether an estimator has been fitted. EconML has no public way to ask."""
    return hasattr(estimator, "estimators_" if _is_grf(estimator) else "_d_t")


@dataclass(frozen=True)
class External:
    """Fits a copy of the estimator to each sample. Given the `study` that it was fitted for, uses it as it is."""

    estimator: Any
    study: Study | None = None

    def __call__(self, sample: Sample, policy: Policy, rng: np.random.Generator) -> EffectFunction:
        """The estimator's effects, distilled."""
        return distil(sample, self.teach(sample, policy, rng)[1], policy, rng)

    def teach(self, sample: Sample, policy: Policy, rng: np.random.Generator) -> tuple[Teacher, Floats]:
        """The fitted estimator, and its effects on the sample's rows."""
        try:
            with warnings.catch_warnings(action="ignore"):  # EconML's model search warns at every fit
                warnings.simplefilter("default", DataWarning)
                teacher = self._fit(sample, policy, rng) if self.study is None else self._as_it_is(sample, self.study)
                return teacher, effects_from(teacher, sample.X)
        except InputError:
            raise
        except Exception as error:
            raise LearnerError(
                f"The learner {type(self.estimator).__name__} failed with {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Give one that works with fit(Y, T, X=X) and effect(X)."
            ) from error

    def _fit(self, sample: Sample, policy: Policy, rng: np.random.Generator) -> Teacher:
        estimator, features = deepcopy(self.estimator), Features.under(policy, sample)
        if not features.matrix.size:  # no covariate may be used, which leaves the average effect
            return _constant(float(sample.scores.mean()))
        for part in _parts(estimator):
            if getattr(part, "random_state", 0) is None:
                part.random_state = int(rng.integers(2**31))
            if hasattr(part, "n_jobs"):
                part.n_jobs = 1  # threads add up a forest's trees in any order
        columns, arm = _teacher(lambda given: given, features)(sample.X), sample.treated.astype(int)
        if _is_grf(estimator):
            return _teacher(estimator.fit(columns, arm, sample.outcome).predict, features)
        estimator.fit(sample.outcome, arm, X=columns)
        return _teacher(estimator.effect, features)

    def _as_it_is(self, sample: Sample, study: Study) -> Teacher:
        estimator, outcome = self.estimator, study.outcome
        if _difference(outcome.event, outcome.non_event) not in (None, 1):
            raise _two_ways(f"The study counts {outcome.event!r} as the event")
        control, treated = _arms(estimator, study)
        if _is_grf(estimator):
            teacher = _teacher(estimator.predict, Features.unnamed(estimator.n_features_, study, sample))
        elif names := estimator._input_names["feature_names"]:
            unnamed = names == [f"X{number}" for number in range(len(names))] and not set(names) <= study.values.keys()
            features = Features.unnamed(len(names), study, sample) if unnamed else Features.named(names, study, sample)
            teacher = _teacher(lambda columns: estimator.effect(columns, T0=control, T1=treated), features)
        else:
            teacher = _constant(float(np.squeeze(estimator.effect(T0=control, T1=treated))))
        _check_agreement(sample, effects_from(teacher, sample.X))
        return teacher


class LearnerError(InputError):
    """A user's estimator failed."""


def effects_from(teacher: Teacher, X: Floats) -> Floats:
    """The teacher's effects, once it is sure that there is one finite number for each row."""
    effects = np.asarray(teacher(X), dtype=np.float64).ravel()
    if len(effects) != len(X) or not np.all(np.abs(effects) < LARGEST):
        raise ValueError("it does not give one finite effect for each row")
    return effects


def _teacher(predict: Teacher, features: Features) -> Teacher:
    low, high, fill, matrix = features.low, features.high, features.fill, features.matrix

    def teacher(X: "np.ndarray[Any, Any]") -> Any:
        # It may be pickled, and so names nothing of this package: a later release must still load it.
        return predict(np.hstack([np.where(np.isnan(X), fill, np.clip(X, low, high)), np.isnan(X)]) @ matrix)

    return teacher


def _constant(effect: float) -> Teacher:
    return lambda X: np.full(len(X), effect)


def _arms(estimator: Any, study: Study) -> tuple[Any, Any]:
    """What the estimator calls the control and the treated arm: as the study does, or else 0 and 1."""
    arms = study.treatment.control, study.treatment.treated
    known = getattr(getattr(estimator, "transformer", None), "categories_", None)
    own = {meaning(value): value for value in ((0, 1) if known is None else known[0])}
    step = _difference(arms[1], arms[0])
    as_numbers = own.keys() == {False, True} and not isinstance(own[True], str)
    if (known is None and step not in (None, 1)) or (as_numbers and step == -1):
        raise _two_ways(f"The study's treated arm is {arms[1]!r} and its control arm {arms[0]!r}")
    for control, treated in (map(meaning, arms), (False, True)):
        if control in own and treated in own:
            return own[control], own[treated]
    raise InputError(
        f"The estimator was fitted to the arms {listing(own.values())}, and the study has {listing(arms)}. "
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


def _parts(value: object, depth: int = 0) -> Iterator[Any]:
    """An estimator and the models inside it."""
    if depth < 6 and isinstance(value, list | tuple):
        for each in value:
            yield from _parts(each, depth + 1)
    elif depth < 6 and hasattr(value, "fit") and not isinstance(value, type):
        yield value
        yield from _parts(list(vars(value).values()), depth + 1)


def _is_grf(estimator: object) -> bool:
    """The forests of econml.grf have another interface: fit(X, T, y) and predict(X)."""
    return any(
        kind.__module__.startswith("econml.grf") and kind.__name__ == "CausalForest" for kind in type(estimator).__mro__
    )


def _has_effect(estimator: object) -> bool:
    return callable(getattr(estimator, "effect", None))
