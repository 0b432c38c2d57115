"""The refusals that a site has sent. Each answers a question about its rows, and the study's author chose it."""

from functools import cache

from tedma_flwr.disclosure.payload.refusal import REASONS, Refusal
from tedma_flwr.disclosure.payload.spending import same_demands
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.body import encode_body
from tedma_flwr.exchange.ledger import Entry, Ledger, Origin, digest


def tells_of_rows(refusal: Refusal, origin: Origin) -> bool:
    """Whether other rows could have given another reply. A new site declines without reading any."""
    return refusal.is_fault or (origin.rows is not None and not refusal.follows_from_settings)


def refusals_in(ledger: Ledger) -> list[tuple[Entry, Refusal]]:
    """Those that tell of the rows and have left or been approved, oldest first."""
    found = (
        (entry, _by_hash(entry.origin.policy).get(entry.body))
        for entry in ledger.entries()
        if entry.holds == "refusal" and entry.event != "held"
    )
    return [(entry, refusal) for entry, refusal in found if refusal and tells_of_rows(refusal, entry.origin)]


def standing_refusal(ledger: Ledger, origin: Origin) -> Refusal | None:
    """The last of those for this study under this policy."""
    for entry, refusal in reversed(refusals_in(ledger)):
        if entry.origin.study == origin.study and same_demands(entry.origin.policy, origin.policy):
            return refusal
    return None


def waiting_refusal(ledger: Ledger, study: str) -> tuple[Refusal, Origin] | None:
    """The refusal for that study that waits for approval, with where it came from."""
    decisions = [entry for entry in ledger.entries() if entry.origin.study == study and entry.event != "sent"]
    if not decisions or decisions[-1].event != "held":
        return None
    origin = decisions[-1].origin
    refusal = _by_hash(origin.policy).get(decisions[-1].body) if decisions[-1].holds == "refusal" else None
    return (refusal, origin) if refusal else None


def has_declined(ledger: Ledger, study: str) -> bool:
    """Whether a refusal has used up the site's one free answer. After a fault, it may answer the same study again."""
    return any(not (refusal.is_fault and entry.origin.study == study) for entry, refusal in refusals_in(ledger))


@cache
def _by_hash(policy: Policy) -> dict[str, Refusal]:
    """The log keeps only a refusal's hash, and a policy allows few refusals."""
    limits = {0, policy.min_arm, policy.min_events, policy.rows_per_parameter, policy.patients_per_number}
    refusals = (Refusal(code, limit) for code in REASONS for limit in limits)
    return {digest(encode_body(refusal)): refusal for refusal in refusals}
