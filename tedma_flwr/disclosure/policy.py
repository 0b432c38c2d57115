"""A site's own limits on what may leave it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tedma_flwr.base.schema import Schema


class Policy(Schema):
    """What may leave a site. The site sets it, and no message can change it. docs/privacy.md states every rule.

    Attributes:
        min_arm: The least rows in each arm, for the site and for every leaf, level and hinge of its model.
        min_events: For a yes/no outcome, the least events and non-events in each of those.
        rows_per_parameter: A model has at most one coefficient or leaf for this many rows.
        patients_per_number: The leak budget. All that a payload holds may tell as much as one exact number would
            for this many rows or, if they are fewer, this many events. A site can raise it, and cannot lower it.
        allow_pickle: Send an EconML learner as it is. The payload may then hold patients' rows.
        epsilon: If given, all that the site sends as a donor is differentially private with this epsilon.
        delta: The delta of that guarantee.
        total_epsilon: The most epsilon that all the site's models may spend together. No approval can pass it.

    >>> Policy(min_arm=20).min_events
    3
    """

    min_arm: Annotated[int, Field(ge=3, le=10**6)] = 10
    min_events: Annotated[int, Field(ge=1, le=10**6)] = 3
    rows_per_parameter: Annotated[int, Field(ge=1, le=10**6)] = 3
    allow_pickle: bool = False
    patients_per_number: Annotated[int, Field(ge=6, le=10**6)] = 6
    epsilon: Annotated[float, Field(ge=1e-3, le=100)] | None = None
    delta: Annotated[float, Field(ge=1e-30, le=1e-2)] = 1e-6
    total_epsilon: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _guarantee_is_whole(self) -> Self:
        if self.epsilon is None and (
            self.total_epsilon is not None or self.delta != Policy.model_fields["delta"].default
        ):
            raise ValueError("has a delta or a total_epsilon but no epsilon, so it gives no guarantee: add epsilon")
        if self.epsilon and self.total_epsilon and self.epsilon > self.total_epsilon:
            raise ValueError("has an epsilon above its total_epsilon, so no model could leave: lower epsilon")
        return self


def most_parameters(policy: Policy, rows: int) -> int:
    """How many coefficients and leaves a model of that many rows may have."""
    return max(1, rows // policy.rows_per_parameter)
