"""`tedma approve`."""

from functools import cache, partial

from typer import Exit

from tedma_flwr.base.errors import InputError
from tedma_flwr.cli import options as o
from tedma_flwr.cli.prompts import confirm, unlock_key
from tedma_flwr.cli.terminal import note, show


def approve(study: o.StudyFile = None, key: o.KeyFile = None, site: o.Settings = None, yes: o.Yes = False) -> None:
    """Show the model that a node would send, fitting it if need be, and approve it."""
    from tedma_flwr.routes.approval import Decision, approve_model

    studies, exit_code = o.each_study_settings(site, study, key=key), 0
    ask, read_key = partial(confirm, "Approve it?", yes), cache(unlock_key)
    for settings in studies:
        if len(studies) > 1:
            show(f"Study {settings.study}")
        try:
            decision = approve_model(settings, ask, read_key)
        except InputError as error:  # the other studies still get their turn
            note(f"Error: {error}")
            exit_code = 2
        else:
            note(decision.value)
            exit_code = max(exit_code, int(decision is Decision.DECLINED))
    raise Exit(exit_code)
