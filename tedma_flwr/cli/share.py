"""`tedma share`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import check_folder
from tedma_flwr.cli import options as o
from tedma_flwr.cli.prompts import confirm, unlock_key
from tedma_flwr.cli.table_flags import TableFlags, reads_table
from tedma_flwr.cli.terminal import note, progress_bars


@reads_table
def share(
    out: Annotated[Path, Option(metavar="DIR", help="Write a payload for each target here.")],
    file: o.OwnTable = None,
    study: o.StudyFile = None,
    key: o.KeyFile = None,
    site: o.Settings = None,
    learner: o.Learner = None,
    seed: o.Seed = None,
    *,
    table: TableFlags,
    yes: o.Yes = False,
    approve: Annotated[bool, Option("--approve", help="Fit afresh, and allow a second, different model.")] = False,
    listing: Annotated[
        Path | None, Option(metavar="FILE", help="Write every number that would leave to this file, before asking.")
    ] = None,
) -> None:
    """Fit this site's model, show what would leave, and seal it."""
    from tedma_flwr.roles.guarantee import refuse_default_policy
    from tedma_flwr.roles.site import Site
    from tedma_flwr.routes.by_file import share_files
    from tedma_flwr.routes.proposal import Proposal

    def ask(proposal: Proposal) -> bool:
        if listing:
            proposal.save(listing)
            note(f"Listed every number in {listing}, which is not encrypted and stays at this site.")
        return confirm("Write it?", yes, proposal)

    check_folder(out)
    if listing and listing.resolve().is_relative_to(out.resolve()):
        raise InputError("The listing is not encrypted, so it must not lie among the payloads. Choose another folder.")
    if listing and listing.exists():
        raise InputError(f"{str(listing)!r} exists, and a record is not overwritten. Choose another name.")
    settings = o.study_settings(site, study, **table, data=file, key=key, learner=learner, seed=seed)
    donor = Site.of(settings, key=unlock_key(settings.path("key")))
    if site is None:
        refuse_default_policy(donor)
    written = share_files(donor, out, ask, afresh=approve, attended=not yes, while_fitting=progress_bars)
    note(
        f"Wrote {', '.join(map(str, written))}"
        if written
        else "No payload was written."
        if listing
        else "Nothing was written."
    )
    if not written:
        raise Exit(1)
