"""The exchange by files: sharing, inspecting and combining."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from tedma_flwr.base.errors import DataWarning, FormatError, InputError
from tedma_flwr.base.types import FilePath, Progress, no_progress
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import read_header, unseal, verify
from tedma_flwr.exchange.folder import store_payloads, stored_payloads
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.report import contents
from tedma_flwr.report.ledger_wording import describe_other_ledgers
from tedma_flwr.report.listing import list_numbers
from tedma_flwr.roles.donor import locked, prepare, release, standing_offer
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Analysis, Target
from tedma_flwr.routes.proposal import Ask, Proposal
from tedma_flwr.study.definition import Study


def share_files(
    site: Site,
    out: FilePath,
    ask: Ask,
    afresh: bool = False,
    attended: bool = True,
    while_fitting: Callable[[], AbstractContextManager[object]] = nullcontext,
) -> list[Path]:
    """Put what would leave to `ask` in words, and only then write a payload for each target.

    A second model leaves only if somebody `attended`, or if it was asked for `afresh`.
    """
    if not (targets := site.recipients):
        raise InputError(f"The study has no target but {site.name!r} itself. A target runs `tedma combine`.")
    with locked(site):
        with while_fitting():
            offer = prepare(site, afresh)
        if offer.is_plain_refusal and standing_offer(site) and not afresh:
            raise InputError(
                f"This site would now decline ({offer.content}), and the targets would drop the model that it sent "
                "before. Check the table, or add --approve to withdraw that model."
            )
        if offer.needs_approval and not afresh:
            standing = standing_offer(site)
            if standing and standing.origin.rows == offer.origin.rows:
                note = "The model that left before for these rows is sent again. For a new one, add --approve."
                warnings.warn(note, DataWarning, stacklevel=1)
                offer = standing
            elif not attended:
                reason = " ".join([contents.SECOND_MODEL, *describe_other_ledgers(offer.other_ledgers)])
                raise InputError(f"{reason} Nothing was written. To send it all the same, add --approve.")
        lines = contents.describe_sharing(
            site.name, site.study, offer.content, site.policy, targets, offer.needs_approval
        )
        proposal = Proposal.of([*lines, *describe_other_ledgers(offer.other_ledgers)], offer, site.study)
        if not ask(proposal):
            return []
        if site.ledger:
            proposal.file_in(site.ledger)
        return store_payloads(list(release(site, offer, targets).values()), out)


def inspect_file(path: Path, study: Study | None, key: SiteKey | None) -> list[str]:
    """A payload in words: its header; with a study, whether it is genuine; with the target's key too, its content."""
    if path.is_dir() or (key is not None and study is None):
        raise InputError("Give one payload file and, with --key, also --study.")
    (payload,) = stored_payloads(path)
    try:
        header = read_header(payload) if study is None else verify(payload, study)
        lines = contents.describe_header(header, len(payload), verified=study is not None)
        if study is not None and key is not None:
            content = decode_body(unseal(payload, study, key), study)
            lines += ["", *contents.describe_content(content, study), "", *list_numbers(content, study)]
    except FormatError as error:
        raise FormatError(f"{str(path)!r} cannot be used: {error}. Ask its sender to share again.") from None
    return lines


def combine_files(site: Site, settings: StudySettings, progress: Progress = no_progress) -> Analysis:
    """The target's result from every payload in the settings' folder."""
    target = Target(site, settings.method, settings.min_donors)
    return target.combine(Inbox.of_folder(settings.path("payloads"), site.study, site.key, site.trust_code), progress)
