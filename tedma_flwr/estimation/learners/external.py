"""Any EconML estimator as a learner. It stays at the site as a teacher, and what leaves is distilled from it."""

import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.learners.distil import distil
from tedma_flwr.estimation.learners.features import Features
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.archive import LARGEST
from tedma_flwr.portable.model import EffectFunction

Teacher: TypeAlias = Callable[[Floats], Any]
"""Gives the effect at each encoded row."""


def is_estimator(candidate: object) -> bool:
    """Whether it is an estimator of EconML's, or has their `fit` and `effect`."""
    return (
        not isinstance(candidate, type) and hasattr(candidate, "fit") and (is_grf(candidate) or _has_effect(candidate))
    )


def is_fitted(estimator: object) -> bool:
    """Whether an estimator has been fitted. EconML has no public way to ask."""
    return hasattr(estimator, "estimators_" if is_grf(estimator) else "_d_t")


@dataclass(frozen=True)
class External:
    """Fits a copy of the estimator to each sample. One that is fitted already is used `as_it_is`."""

    estimator: Any
    as_it_is: Callable[[Sample], Teacher] | None = None

    def __call__(self, sample: Sample, allowance: Allowance, rng: np.random.Generator) -> EffectFunction:
        """The estimator's effects, distilled."""
        return distil(self.teach(sample, allowance, rng)[1], allowance)

    def teach(self, sample: Sample, allowance: Allowance, rng: np.random.Generator) -> tuple[Teacher, Floats]:
        """The fitted estimator, and its effects on the sample's rows."""
        try:
            with warnings.catch_warnings(action="ignore"):  # EconML's model search warns at every fit
                warnings.simplefilter("default", DataWarning)
                teacher = self.as_it_is(sample) if self.as_it_is else self._fit(sample, allowance, rng)
                return teacher, effects_from(teacher, sample.X)
        except InputError:
            raise
        except Exception as error:
            raise LearnerError(
                f"The learner {type(self.estimator).__name__} failed with {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Give one that works with fit(Y, T, X=X) and effect(X)."
            ) from error

    def _fit(self, sample: Sample, allowance: Allowance, rng: np.random.Generator) -> Teacher:
        estimator, features = deepcopy(self.estimator), Features.within(allowance)
        if not features.matrix.size:  # no covariate may be used, which leaves the average effect
            return constant_teacher(float(sample.aipw_scores.mean()))
        for part in _parts(estimator):
            if getattr(part, "random_state", 0) is None:
                part.random_state = int(rng.integers(2**31))
            if hasattr(part, "n_jobs"):
                part.n_jobs = 1  # threads add up a forest's trees in any order
        columns, arm = teacher_of(lambda given: given, features)(sample.X), sample.treated.astype(int)
        if is_grf(estimator):
            return teacher_of(estimator.fit(columns, arm, sample.outcome).predict, features)
        estimator.fit(sample.outcome, arm, X=columns)
        return teacher_of(estimator.effect, features)


class LearnerError(InputError):
    """A user's estimator failed."""


def effects_from(teacher: Teacher, X: Floats) -> Floats:
    """The teacher's effects, once it is sure that there is one finite number for each row."""
    effects = np.asarray(teacher(X), dtype=np.float64).ravel()
    if len(effects) != len(X) or not np.all(np.abs(effects) < LARGEST):
        raise ValueError("it does not give one finite effect for each row")
    return effects


def teacher_of(predict: Teacher, features: Features) -> Teacher:
    """A teacher that gives `predict` those features."""
    low, high, fill, matrix = features.low, features.high, features.fill, features.matrix

    def teacher(X: "np.ndarray[Any, Any]") -> Any:
        # It may be pickled, and so names nothing of this package: a later release must still load it.
        return predict(np.hstack([np.where(np.isnan(X), fill, np.clip(X, low, high)), np.isnan(X)]) @ matrix)

    return teacher


def constant_teacher(effect: float) -> Teacher:
    """A teacher with one effect for all."""
    return lambda X: np.full(len(X), effect)


def _parts(value: object, depth: int = 0) -> Iterator[Any]:
    """An estimator and the models inside it."""
    if depth < 6 and isinstance(value, list | tuple):
        for each in value:
            yield from _parts(each, depth + 1)
    elif depth < 6 and hasattr(value, "fit") and not isinstance(value, type):
        yield value
        yield from _parts(list(vars(value).values()), depth + 1)


def is_grf(estimator: object) -> bool:
    """The forests of econml.grf have another interface: fit(X, T, y) and predict(X)."""
    return any(
        kind.__module__.startswith("econml.grf") and kind.__name__ == "CausalForest" for kind in type(estimator).__mro__
    )


def _has_effect(estimator: object) -> bool:
    return callable(getattr(estimator, "effect", None))
