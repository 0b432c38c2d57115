"""The kinds of outcome, listed once. A study declares its kind, and no code guesses it from the values."""

from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.estimation.outcomes.kind import OutcomeKind
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.yes_no import YesNo

__all__ = ["KINDS", "OutcomeKind", "declared_kind"]

KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in (PlainNumber(), YesNo(), Amount(), TimeToEvent())}


def declared_kind(name: str, horizon: float | None = None, measure: str | None = None) -> OutcomeKind:
    """The kind of that name. A time to an event also has the study's horizon and measure."""
    return KINDS[name] if horizon is None else TimeToEvent(horizon, measure or "risk")
