"""`tedma check`."""

import warnings

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.cli import options as o
from tedma_flwr.cli.table_flags import TableFlags, reads_table
from tedma_flwr.cli.terminal import note, show


@reads_table
def check(
    file: o.OwnTable = None,
    study: o.StudyFile = None,
    site: o.Settings = None,
    new_site: o.NewSite = False,
    *,
    table: TableFlags,
) -> None:
    """Check a table against the study; with --site, all else that a run needs too."""
    from tedma_flwr.routes.site_check import check_site, check_table

    flags = {**table, "data": file, "new_site": new_site or None}
    if site is None:
        show(*check_table(o.study_settings(None, study, **flags)))
        return
    studies, problems = o.each_study_settings(site, study, **flags), 0
    warnings.simplefilter("always", DataWarning)  # one study's warning may be word for word another's
    for settings in studies:
        if len(studies) > 1:
            show(f"Study {settings.study}")
        found = check_site(settings)
        if found.table:
            show(*found.table)
        for line in (*found.notes, *(f"Would fail. {problem}" for problem in found.problems)):
            note(line)
        problems += len(found.problems)
    if problems:
        raise InputError(f"{problems} {'thing' if problems == 1 else 'things'} would fail, as said above.")
