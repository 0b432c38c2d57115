"""The kinds of outcome, listed once. A study declares its kind, and no code guesses it from the values."""

from tedma_flwr.estimation.outcomes.amount import Amount
from tedma_flwr.estimation.outcomes.kind import OutcomeKind
from tedma_flwr.estimation.outcomes.number import PlainNumber
from tedma_flwr.estimation.outcomes.yes_no import YesNo

__all__ = ["KINDS", "OutcomeKind"]

KINDS: dict[str, OutcomeKind] = {kind.name: kind for kind in (PlainNumber(), YesNo(), Amount())}
