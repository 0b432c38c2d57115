"""`tedma combine`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tedma_flwr.cli import options as o
from tedma_flwr.cli.prompts import unlock_key
from tedma_flwr.cli.results import run_and_show
from tedma_flwr.cli.table_flags import TableFlags, reads_table


@reads_table
def combine(
    file: o.OwnTable = None,
    study: o.StudyFile = None,
    key: o.KeyFile = None,
    payloads: Annotated[Path | None, Option(metavar="DIR", help="The folder with the donors' payloads.")] = None,
    site: o.Settings = None,
    new_site: o.NewSite = False,
    subgroups: o.Subgroups = None,
    least_benefit: o.LeastBenefit = None,
    learner: o.Learner = None,
    method: o.Method = None,
    min_donors: Annotated[int | None, Option(metavar="N", help="Fail with fewer usable donors.")] = None,
    trust_code: Annotated[
        list[str] | None, Option(metavar="NAME", help="Load this donor's pickle, and so run its code.")
    ] = None,
    seed: o.Seed = None,
    *,
    table: TableFlags,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """At the target, combine the payloads that have arrived."""
    from tedma_flwr.roles.site import Site
    from tedma_flwr.routes.by_file import combine_files

    paths = {"data": file, "key": key, "payloads": payloads, "out": out}
    settings = o.study_settings(
        site,
        study,
        **table,
        **paths,
        new_site=new_site or None,
        subgroups=subgroups or None,
        least_benefit=least_benefit,
        learner=learner,
        method=method,
        min_donors=min_donors,
        trust_code=trust_code,
        seed=seed,
    )
    target = Site.of(settings, key=unlock_key(settings.path("key")))
    run_and_show(lambda progress: combine_files(target, settings, progress), settings.out, as_json)
