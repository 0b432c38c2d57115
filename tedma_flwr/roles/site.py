"""One site: its copy of the study, its key, its table and its own settings. None of this leaves it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Self

from tedma_flwr.base.errors import InputError, suggestion
from tedma_flwr.base.schema import parse
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.adjustment.nuisance import Propensity
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.learners.built_in import DEFAULT_LEARNER, Learner
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.results.least_benefit import benefit_in
from tedma_flwr.roles.learner_choice import LearnerChoice, find_learner, learner_name
from tedma_flwr.roles.settings import StudySettings
from tedma_flwr.roles.subgroups import Grouping, Subgroups, groupings_in
from tedma_flwr.study.definition import Study
from tedma_flwr.study.treatment import KnownPropensity, Treatment, is_known
from tedma_flwr.tables.read import Data, read_for
from tedma_flwr.tables.table import Table


@dataclass(frozen=True)
class Site:
    """`propensity` is this site's known chances, as a study gives them, or a classifier. If None, the study's holds.

    `trust_code` names the donors whose pickles it loads. A donor has no `ledger` only in a simulation. A target that
    is a `new_site` needs only covariates. In a simulation, the target's `pooled` lists the centres in each group,
    and `saw_private_rows` says that the run was shaped by the exact rows of donors that have an epsilon.
    """

    study: Study
    key: SiteKey
    data: Data | Callable[[], Data]
    learner: LearnerChoice = "auto"
    seed: int = 0
    propensity: Propensity | KnownPropensity = None
    policy: Policy = field(default_factory=Policy)
    trust_code: Sequence[str] = ()
    ledger: Ledger | None = None
    new_site: bool = False
    pooled: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    subgroups: Subgroups = None
    least_benefit: float | None = None
    saw_private_rows: bool = False

    def __post_init__(self) -> None:
        _ = self.fitter, self.chances, self.groupings, self.benefit
        if not isinstance(self.policy, Policy):
            raise InputError(f"The policy is {self.policy!r}. Give a tedma_flwr.Policy.")
        if isinstance(self.trust_code, str):
            raise InputError(f"trust_code is one text. Give a list of donors, such as [{self.trust_code!r}].")
        for name in self.trust_code:
            if name not in self.study.sites:
                raise InputError(
                    f"{name!r} is trusted to run code, but is not in the study. {suggestion(name, self.study.sites)}"
                )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number from 0 up.")
        given = self.propensity
        if not (given is None or is_known(given) or hasattr(given, "predict_proba")):
            raise InputError(f"The propensity is {given!r}. Give a probability between 0 and 1, a classifier or None.")
        if self.study.sampling and self.fitter is not DEFAULT_LEARNER:
            raise InputError(
                f"At {self.name!r} the learner is {learner_name(self.learner)!r}, but only the default can allow for "
                'weights or clusters. Choose the learner "auto".'
            )
        if self.study.weights and hasattr(given, "predict_proba"):
            raise InputError("A classifier for the propensity would ignore the weights. Leave the propensity out.")
        if self.study.sites.get(self.name) != self.key.public:
            raise InputError(f"The study does not list this key for the site {self.name!r}. Add its public keys there.")

    @property
    def recipients(self) -> list[str]:
        """The study's targets, but for the site itself."""
        return [target for target in self.study.targets if target != self.name]

    @classmethod
    def of(
        cls,
        settings: StudySettings,
        load_data: Callable[[], Data] | None = None,
        key: SiteKey | None = None,
        learner: LearnerChoice = None,
    ) -> Self:
        """The site that the settings describe. Its table is read, or `load_data` called, only when it is needed."""
        study, key = Study.read(settings.path("study")), key or SiteKey.read(settings.path("key"))
        return cls(
            study,
            key,
            lambda: settings.table(study, load_data() if load_data else None),
            settings.learner if learner is None else learner,
            settings.seed,
            policy=settings.policy,
            trust_code=settings.trust_code,
            ledger=settings.own_ledger(),
            new_site=settings.new_site,
            subgroups=settings.subgroups,
            least_benefit=settings.least_benefit,
        )

    @cached_property
    def fitter(self) -> Learner:
        """The learner, which fits afresh at each call."""
        return find_learner(self.learner)

    @cached_property
    def groupings(self) -> list[Grouping]:
        """The subgroups that its summary reports as a target."""
        return groupings_in(self.study, self.subgroups)

    @cached_property
    def benefit(self) -> Benefit:
        """What its treatment rules take an effect to be worth."""
        return benefit_in(self.study, 0.0 if self.least_benefit is None else self.least_benefit)

    @property
    def name(self) -> str:
        """The site's name in the study."""
        return self.key.name

    @cached_property
    def chances(self) -> tuple[float, ...] | None:
        """The relative chances of the control and of each treated arm here, or None if they are estimated."""
        if self.propensity is None:
            return self.study.treatment.chances()
        if not is_known(self.propensity):
            return None
        stated = self.study.treatment.model_dump() | {"propensity": self.propensity}
        return parse(Treatment, stated, "the arguments").chances()

    @property
    def effective_propensity(self) -> Propensity:
        """The known chance of any treated arm here, or else the classifier that estimates it, if one was given."""
        if self.chances:
            return sum(self.chances[1:]) / sum(self.chances)
        return None if isinstance(self.propensity, str | Mapping) else self.propensity

    def table(self) -> Table:
        """The site's table."""
        return read_for(self.study, self.data() if callable(self.data) else self.data)
