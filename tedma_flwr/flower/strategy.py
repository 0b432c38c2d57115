"""The target's side in Flower: one round that collects payloads, then the target's own fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid

from tedma_flwr.base.errors import listing
from tedma_flwr.base.types import FilePath, Progress
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.weights.methods import Method
from tedma_flwr.exchange.envelope import read_header
from tedma_flwr.exchange.faults import FAULTS
from tedma_flwr.exchange.folder import store_payloads, stored_payloads
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.flower import protocol
from tedma_flwr.flower.canvass import Canvass
from tedma_flwr.flower.collecting import (
    COLLECTING,
    MOST_NAMES,
    TIMEOUT,
    Collecting,
    check_one_exchange,
    log,
    tell,
    tell_of_stand_in,
)
from tedma_flwr.flower.result import AveragingResult
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.subgroups import Subgroups
from tedma_flwr.roles.target import Target
from tedma_flwr.study.definition import Study
from tedma_flwr.study.treatment import KnownPropensity
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.read import Data, read_for


class TreeAveraging(Collecting):
    """Tree-based model averaging in one round, run by the target's ServerApp.

    Args:
        study: The study, or its file.
        data: The target's own table: a DataFrame or a file.
        key: The target's private keys, or their file.
        learner: The target's own: "auto", "causal-tree", "causal-forest" or an EconML estimator. Donors choose theirs.
        method: "auto", the paper's "forest" or "tree", or a configured `EnsembleForest` or `EnsembleTree`.
        propensity: The target's known probability of treatment, or a classifier for it. By default, the study's.
        new_site: Read only the target's covariates, and predict its effects from the donors alone.
        strata: The target's column of centres or strata, within which its arms are compared.
        subgroups: The covariates by which the summary reports the effect, a number with its cuts: ["sex", "age=50,65"].
        least_benefit: The least benefit worth treating for, in the effect's units; positive whichever way is better.
        random_state: The target's seed.
        policy: The target's own, which also sets how coarse its summary and report are.
        trust_code: The donors whose pickles are loaded. That runs their code here.
        min_donors: With fewer usable donors, raise an error that names the others.
        payloads: A folder in which payloads are stored as they arrive. They stand in for donors that do not answer.
        connect_timeout: Seconds to wait for donors whose nodes have not connected, or were lost.
        progress: Called with a stage's name, the steps done and the steps in all.
    """

    def __init__(
        self,
        study: Study | FilePath,
        data: Data,
        key: SiteKey | FilePath,
        *,
        learner: LearnerChoice = "auto",
        method: Method = "auto",
        propensity: Propensity | KnownPropensity = None,
        new_site: bool = False,
        strata: str | None = None,
        subgroups: Subgroups = None,
        least_benefit: float | None = None,
        random_state: int = 0,
        policy: Policy | None = None,
        trust_code: Sequence[str] = (),
        min_donors: int = 0,
        payloads: FilePath | None = None,
        connect_timeout: float = 60.0,
        progress: Progress | None = None,
    ) -> None:
        study = study if isinstance(study, Study) else Study.read(study)
        key = key if isinstance(key, SiteKey) else SiteKey.read(key)
        table = with_strata(read_for(study, data), strata) if strata else data
        site = Site(
            study, key, table, learner, random_state, propensity, policy or Policy(), trust_code, None, new_site
        )
        site = replace(site, subgroups=subgroups, least_benefit=least_benefit)
        self._set_up(Target(site, method, min_donors), payloads, connect_timeout, progress)

    def _set_up(
        self, target: Target, payloads: FilePath | None, connect_timeout: float, progress: Progress | None
    ) -> None:
        self._target = target
        self._folder = None if payloads is None else Path(payloads)
        super().__init__(target.site.study, connect_timeout, progress)

    @classmethod
    def from_settings(
        cls, path: FilePath, data: Data | None = None, *, study: FilePath | None = None, **options: Any
    ) -> Self:
        """The strategy of the site that a settings file describes. `data` and `options` override the file.

        `study` is a study's file, which picks one if the settings list several. Unless the settings name another
        folder, payloads are stored beside them: for site.toml, in site.payloads. Raises InputError for bad settings.
        """
        settings = SiteSettings.read(path).for_study_file(None if study is None else Path(study))
        agreed = Study.read(settings.path("study"))
        given = {name: getattr(settings, name) for name in ("learner", "method", "policy", "trust_code", "min_donors")}
        given.update(new_site=settings.new_site, subgroups=settings.subgroups, least_benefit=settings.least_benefit)
        given.update(random_state=settings.seed, payloads=settings.payloads or Path(path).with_suffix(".payloads"))
        strategy = cls(agreed, settings.table(agreed, data), settings.path("key"), **given | options)
        strategy._target.site = replace(strategy._target.site, ledger=settings.own_ledger())  # for the result's `save`
        return strategy

    def start(
        self,
        grid: Grid,
        initial_arrays: ArrayRecord | None = None,
        num_rounds: int = 1,
        timeout: float = TIMEOUT,
        train_config: ConfigRecord | None = None,
        evaluate_config: ConfigRecord | None = None,
        evaluate_fn: Callable[[int, ArrayRecord], MetricRecord | None] | None = None,
    ) -> AveragingResult:
        """Ask the donors, pull the replies as they come for up to `timeout` seconds, and fit the model.

        The arrays and configs of Flower's signature are not used: a donor takes no settings from a message.
        """
        check_one_exchange(num_rounds, evaluate_fn)
        self._begin(timeout)
        self.summary()
        self._ask(grid, COLLECTING)
        self._account_for_donors()
        tell("progress", "Learning whom to borrow from.")
        result = AveragingResult(self._target.combine(self._inbox, self._progress), self._counts())
        if used := [name for name in result.model.sites[1:] if name not in result.flags]:
            tell("result", f"The target could use {len(used):,} of {len(self._inbox.donors):,} donors.")
        else:
            tell("warning", "No donor could be used: the result is the target's local model, and nothing was borrowed.")
        return result

    def summary(self) -> None:
        """Log the configuration."""
        name, donors, fingerprint = self._target.site.name, len(self._inbox.donors), self._fingerprint[:16]
        log.info("TreeAveraging: target %r, %d donors, study %s", name, donors, fingerprint)

    def _begin(self, timeout: float) -> None:
        super()._begin(timeout)
        self._inbox = Inbox(self._study, self._target.site.key, self._target.site.trust_code)
        for payload in stored_payloads(self._folder) if self._folder and self._folder.exists() else ():
            self._inbox.add(payload)
        self._inbox.forget_faults()  # they may have been put right since
        self._lacking = set(self._inbox.donors) - self._inbox.answered
        awaited = set(self._inbox.donors) - self._inbox.models().keys()
        self._canvass = Canvass(self._study.sites, self._inbox.donors, awaited, self._connect_timeout)

    def _request(self, name: str) -> RecordDict:
        return protocol.content(study=self._fingerprint, target=self._target.site.name)

    def _take(self, node: int, name: str, reply: Message) -> None:
        for payload in protocol.payloads_of(reply):
            if self._inbox.add(payload, name):
                sender = read_header(payload).sender
                self._canvass.note_answer(sender)
                self._lacking.discard(sender)
                if self._folder:
                    store_payloads([payload], self._folder)

    def _missing_count(self) -> int:
        return len(self._lacking)

    def _account_for_donors(self) -> None:
        """Give the inbox each silent donor's fault, and say who answered."""
        faults, silent = self._canvass.faults, self._canvass.unanswered
        for name in silent & faults.keys():
            self._inbox.add_fault(name, FAULTS[faults[name]])
        if answered := [name for name in self._inbox.models() if name not in silent]:
            tell("result", f"Sent a model: {listing(answered, MOST_NAMES)}.")
        for name in sorted(silent - self._lacking):
            tell_of_stand_in(name, faults.get(name, "rejected"))
        for name, reason in self._inbox.skipped().items():
            tell("result", f"Skipped {name!r}: {reason}.")


class SimulatedAveraging(TreeAveraging):
    """The strategy of a target that is already set up, and whose donors are in this process."""

    def __init__(self, target: Target, progress: Progress | None) -> None:
        self._set_up(target, None, 0, progress)
