"""A dry run: each site says whether it could answer. None reads its table, fits a model or writes to its ledger."""

from pathlib import Path

from flwr.app import Context, Message, RecordDict
from flwr.serverapp import Grid, ServerApp

from tedma_flwr.base.errors import listing
from tedma_flwr.base.version import __version__
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.flower import protocol
from tedma_flwr.flower.canvass import Canvass
from tedma_flwr.flower.collecting import MOST_NAMES, Collecting, log, tell
from tedma_flwr.flower.private_log import private_log
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.study.definition import Study

_READY = {
    "first-answer": "no approval is pending",
    "answered": "no approval is pending, as it has given or approved an answer to this study",
    "sealed": "it forwards what its operator has sealed",
    "receives": "it is a target alone",
    None: "it cannot say whether approval is pending",
}
_NOT_READY = {
    "awaits-approval": "approval is pending: its operator must run `tedma approve`",
    "no-table": "the table that its settings name cannot be opened",
    "no-ledger": "its ledger cannot be written or is damaged: its operator can run `tedma check`",
    "no-guarantee": "its policy asks for a guarantee that it cannot give: its operator can run `tedma check`",
    "budget-spent": "another model would pass its total_epsilon",
    "other-keys": "its copy lists other keys, for itself or for a target: send it the study again",
}
_AFTER_A_MATCH = ("nothing-sealed", "not-a-target", "not-receiving")


class DryRun(Collecting):
    """Ask the donors of one `target`, or every site of a relay if there is none."""

    def __init__(self, study: Study, target: str | None, connect_timeout: float) -> None:
        super().__init__(study, connect_timeout, None)
        self._target, self._sites = target, sorted(study.sites.keys() - {target})
        self._states: dict[str, str | None] = {}

    def call(self, grid: Grid, timeout: float) -> None:
        """Tell how each site stands, and warn of those that are not ready."""
        self._begin(timeout)
        self.summary()
        self._canvass = Canvass(self._study.sites, self._sites, self._sites, self._connect_timeout)
        self._ask(grid, "Asking how each site stands")
        tell("result", f"The SuperLink's host has tedma-flwr {__version__}, and study {self._fingerprint[:16]}.")
        unready = [name for name in self._sites if self._states.get(name, "") not in _READY]
        for name in self._sites:
            tell("result", f"{name!r} is {'not ' * (name in unready)}ready: {'; '.join(self._facts(name))}.")
        if unready:
            tell("warning", f"Not ready: {listing(unready, MOST_NAMES)}.")

    def summary(self) -> None:
        """Log the configuration."""
        log.info("DryRun: %d sites, study %s", len(self._sites), self._fingerprint[:16])

    def _request(self, name: str) -> RecordDict:
        # To a node from before version 0.3.0 this is a delivery to nobody, which it answers with its name alone.
        return protocol.content(study=self._fingerprint, deliver="yes", dry_run="yes", asker=self._target or "")

    def _take(self, node: int, name: str, reply: Message) -> None:
        if name not in self._sites or name in self._canvass.faults:
            return
        state = protocol.text_field(reply, "state")
        needed = {name, *([self._target] if self._target else self._study.targets)}
        keys = protocol.texts_field(reply, "keys")
        if keys and not set(protocol.key_marks(self._study, needed)) <= set(keys):
            state = "other-keys"
        self._states[name] = state if state in _READY or state in _NOT_READY else None
        self._canvass.note_answer(name)

    def _missing_count(self) -> int:
        return len(self._sites) - len(self._states)

    def _facts(self, name: str) -> list[str]:
        fault = self._canvass.faults.get(name, "failed")
        if name not in self._states and name not in self._versions:
            return ["not connected"] if fault == "absent" else [FAULTS[fault]]
        version = self._versions.get(name)
        facts = ["connected", f"tedma-flwr {version}" if version else "a tedma-flwr before 0.3.0, to be upgraded"]
        if name in self._states:
            state = self._states[name]
            return [*facts, "study matches", _READY.get(state) or _NOT_READY[str(state)]]
        return [*facts, *["study matches"] * (fault in _AFTER_A_MATCH), FAULTS[fault]]


def make_app() -> ServerApp:
    """The ServerApp of `tedma run --dry-run`. It finds the study as the ready apps do, by the same run config."""
    app = ServerApp()

    @app.main()
    def main(grid: Grid, context: Context) -> None:
        config, target = context.run_config, None
        path = Path(named) if (named := str(config.get("tedma-study", ""))) else None
        if site := str(config.get("tedma-site", "")):
            with private_log(Path(site).with_suffix(".log")):
                settings = SiteSettings.read(site).for_study_file(path)
                study, target = Study.read(settings.path("study")), SiteKey.read(settings.path("key")).name
        else:
            study = Study.read(path or "study.toml")
        DryRun(study, target, float(config["tedma-connect-timeout"])).call(grid, float(config["tedma-timeout"]))

    return app
