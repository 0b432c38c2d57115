"""`tedma check`."""

from tedma_flwr.cli import options as o
from tedma_flwr.cli.table_flags import TableFlags, reads_table
from tedma_flwr.cli.terminal import show


@reads_table
def check(
    file: o.OwnTable = None,
    study: o.StudyFile = None,
    site: o.Settings = None,
    *,
    table: TableFlags,
) -> None:
    """Check a table against the study, sending nothing."""
    from tedma_flwr.routes.by_file import check_table

    show(*check_table(o.settings_of(site, **table, data=file, study=study)))
