"""From what a user names as a learner to the learner. The one place where a user's Python file is run."""

import pkgutil
import runpy
from typing import Any, TypeAlias

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.estimation.learners.built_in import LEARNERS, Learner
from tedma_flwr.estimation.learners.external import External, is_estimator

LearnerChoice: TypeAlias = Any
"""A learner's name, an EconML estimator, or MODULE:NAME or FILE.py:NAME for an estimator or what makes one."""


def find_learner(choice: LearnerChoice) -> Learner:
    """The learner that a user chose."""
    if isinstance(choice, str) and choice in LEARNERS:
        return LEARNERS[choice]
    if isinstance(choice, str) and ":" not in choice:
        raise InputError(
            f"There is no learner {choice[:60]!r}. {suggestion(choice, LEARNERS)} "
            "An EconML estimator is named as econml.dml:LinearDML."
        )
    estimator = _imported(choice) if isinstance(choice, str) else choice
    if not is_estimator(estimator):
        raise InputError(f"The learner {str(estimator)[:60]!r} is no EconML estimator. Give one such as LinearDML().")
    return External(estimator)


def learner_name(choice: LearnerChoice) -> str:
    """What to call a learner, without any path."""
    return choice.rpartition(":")[2] if isinstance(choice, str) else type(choice).__name__


def _imported(reference: str) -> Any:
    source, _, name = reference.rpartition(":")
    try:
        found = runpy.run_path(source)[name] if source.endswith(".py") else pkgutil.resolve_name(reference)
        return found if is_estimator(found) else found()
    except Exception as error:
        raise InputError(
            f"Cannot make the learner {reference!r} ({type(error).__name__}: {error}). Name an estimator, or a "
            "class or function that makes one with no arguments, as MODULE:NAME or FILE.py:NAME."
        ) from error
