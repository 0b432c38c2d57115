"""The kinds of outcome, listed once. A study declares its kind, and no code guesses it from the values."""

from collections.abc import Mapping
from typing import Any

from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.estimation.outcomes.count.kind import Count
from tedma_flwr.estimation.outcomes.kind import OutcomeKind
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.time_to_event.competing import CompetingRisks
from tedma_flwr.estimation.outcomes.time_to_event.kind import TimeToEvent
from tedma_flwr.estimation.outcomes.yes_no import YesNo

__all__ = ["KINDS", "OutcomeKind", "declared_kind"]

KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in (PlainNumber(), YesNo(), Amount(), Count(), TimeToEvent())}


def declared_kind(outcome: Mapping[str, Any]) -> OutcomeKind:
    """The kind of the outcome with these fields, as a study or a summary states them."""
    return (CompetingRisks() if outcome.get("competing") else KINDS[outcome["kind"]]).as_stated(outcome)
