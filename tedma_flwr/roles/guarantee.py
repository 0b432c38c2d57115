"""Whether a donor can keep the guarantee that its policy asks for, and can afford another model."""

from contextlib import suppress
from importlib.util import find_spec

from tedma_flwr.base.errors import InputError
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.payload.spending import Guarantee, Spending
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.ledger import Entry, Ledger
from tedma_flwr.exchange.register import Register, release_id
from tedma_flwr.roles.learner_choice import LearnerChoice, learner_name
from tedma_flwr.roles.private_model import private_plans
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Study


class GuaranteeError(InputError):
    """No new model may leave under the site's policy. A node that nobody attends replies with the `refusal`."""

    def __init__(self, message: str, code: str = "no-guarantee") -> None:
        super().__init__(message)
        self.refusal = Refusal(code)


def why_no_guarantee(study: Study, policy: Policy, learner: LearnerChoice, is_randomised: bool) -> str | None:
    """The cause and the remedy, if the policy asks for differential privacy and it cannot be given."""
    if policy.epsilon is None:
        return None
    if study.format == 1:
        return "the study is of format 1, which fixes no terms. Draft it anew with `tedma study init`"
    if design := kind_of(study).without_guarantee:
        return f"no guarantee can be given for {design}. Choose another outcome, or a policy with no epsilon"
    if study.sampling:
        return (
            "none can be given for rows with weights or clusters. Leave those out, or choose a policy with no epsilon"
        )
    if not is_randomised:
        return (
            "the propensity is estimated from the site's rows. If treatment was randomised, give its known chance as "
            "the study's propensity; otherwise no guarantee can be given"
        )
    if policy.allow_pickle:
        return "the policy also allows a pickle, which may hold patients' rows. Turn allow_pickle off"
    if not (isinstance(learner, str) and learner == "auto"):
        return f'the learner is {learner_name(learner)!r}, and only the default can give it. Choose the learner "auto"'
    if find_spec("opendp") is None:
        return "OpenDP is not installed. Install tedma-flwr with its extra `privacy`, or run `pip install opendp`"
    return None


def check_guarantee(site: Site) -> None:
    """Raise GuaranteeError if the site's policy asks for differential privacy and it cannot be given."""
    if reason := why_no_guarantee(site.study, site.policy, site.learner, site.chances is not None):
        raise GuaranteeError(f"{site.name!r} has an epsilon in its policy, but {reason}. No new model leaves.")
    if site.policy.epsilon is not None:
        try:
            private_plans(site)
        except InputError as error:
            raise GuaranteeError(str(error)) from None


def check_budget(site: Site, body: str | None = None) -> None:
    """Raise GuaranteeError if a new model, or that with this hash, would take the site past its total_epsilon."""
    policy, ledger = site.policy, site.ledger
    if policy.total_epsilon is None or ledger is None:
        return
    this = site.study.fingerprint, body
    if any(entry.event == "sent" and (entry.origin.study, entry.body) == this for entry in ledger.entries()):
        return
    register = Register(site.key, site.study)
    if not register.can_be_kept():
        raise GuaranteeError(
            f"{site.name!r} has a total_epsilon, but this account cannot keep the register that counts what other "
            "ledgers have spent. Set XDG_STATE_HOME to a lasting folder that it can write. No new model leaves."
        )
    try:
        released = register.guarantees() | guarantees_in(ledger)
    except InputError as error:
        raise GuaranteeError(str(error)) from None
    approved = {release for release, entry in _releases(ledger).items() if (entry.origin.study, entry.body) == this}
    spent = Spending.on([guarantee for release, guarantee in released.items() if release not in approved])
    if not spent.allows_another(policy):
        raise GuaranteeError(
            f"{site.name!r} has spent epsilon {spent.epsilon:g} of its total_epsilon of {policy.total_epsilon:g}, and "
            f"another model would cost {policy.epsilon:g}. No approval can pass the total, so no new model leaves. "
            "Choose an epsilon that fits in what remains, or ask whoever set the total.",
            "budget-spent",
        )


def refuse_default_policy(site: Site) -> None:
    """Raise GuaranteeError for a site that has given a guarantee, and now runs without its settings file."""
    released = [*(guarantees_in(site.ledger) if site.ledger else {}).values()]
    with suppress(InputError):  # a damaged register must not stop a site that never gave one
        released += Register(site.key, site.study).guarantees().values()
    if any(released):
        raise GuaranteeError(
            f"{site.name!r} has released a model with differential privacy, and without its settings file it would "
            "release one with none. Name the settings file with --site."
        )


def guarantees_in(ledger: Ledger) -> dict[str, Guarantee | None]:
    """The guarantee of each model in the ledger that has left or is approved to, by its id in the register."""
    return {release: Guarantee.under(entry.origin.policy) for release, entry in _releases(ledger).items()}


def _releases(ledger: Ledger) -> dict[str, Entry]:
    """Two noisy counts can end in the very same refusal, so such a one goes by the line that first cleared it."""
    releases: dict[str, Entry] = {}
    seen = set()
    for entry in ledger.entries():
        content = entry.origin.study, entry.body
        if entry.event == "held" or entry.holds == "refusal":
            continue
        if entry.reason is None:
            releases[release_id(*content)] = entry
        elif entry.event == "approved" or content not in seen:
            releases[release_id(entry.origin.study, entry.check)] = entry
        seen.add(content)
    return releases
