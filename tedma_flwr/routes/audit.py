"""A site's log, and what its models have spent in all, for its operator."""

from collections.abc import Sequence

from tedma_flwr.base.errors import InputError
from tedma_flwr.disclosure.payload.spending import Guarantee, Spending
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.exchange.register import Register
from tedma_flwr.report.ledger_wording import describe_log, describe_spending
from tedma_flwr.roles.guarantee import guarantees_in
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.study.definition import Study


def audit(studies: Sequence[StudySettings]) -> list[str]:
    """The logs of the settings' ledgers, in lines. Raises InputError if there is none, or one was changed."""
    keeping = [settings for settings in studies if settings.key or settings.ledger] or studies
    users: dict[str, list[StudySettings]] = {}
    for settings in keeping:
        users.setdefault(str(settings.own_ledger().log), []).append(settings)
    lines, has_anything = [], False
    for sharing in users.values():
        ledger, spent = sharing[0].own_ledger(), _spending(sharing)
        has_anything |= ledger.log.exists() or bool(spent)
        lines += [f"Ledger {ledger.folder}"] * (len(users) > 1)
        lines += describe_log(ledger.lines()) if ledger.log.exists() else ["Nothing has left through this ledger."]
        lines += spent
    if not has_anything:
        paths = " or ".join(map(repr, users))
        raise InputError(f"There is no log {paths}. Check the path, or else nothing has left yet.")
    return lines


def _spending(sharing: Sequence[StudySettings]) -> list[str]:
    """For the studies that share one ledger. Nothing is said at a site that has never asked for a guarantee."""
    released: dict[str, Guarantee | None] = {}
    doubts = []
    for settings in sharing:
        try:
            study = Study.read(settings.study) if settings.study else None
            released |= Register(SiteKey.read(settings.path("key")), study).guarantees()
        except InputError as error:
            doubts = [f"Models that left through another ledger could not be counted. {error}"]
    spent = Spending.on((released | guarantees_in(sharing[0].own_ledger())).values())
    totals = [settings.policy.total_epsilon for settings in sharing if settings.policy.total_epsilon]
    if not spent.private and not (spent.without_guarantee and any(settings.policy.epsilon for settings in sharing)):
        return []
    return [*describe_spending(spent, min(totals, default=None)), *doubts]
