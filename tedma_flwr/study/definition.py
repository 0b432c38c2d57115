"""The study: what all sites agree on."""

import base64
import hashlib
import json
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tedma_flwr.base.files import write_files
from tedma_flwr.base.labels import label, label_key, meaning
from tedma_flwr.base.schema import Schema, read_toml
from tedma_flwr.base.types import FilePath

FORMAT = 1
MOST_LEVELS = 1000


def _as_label(value: object) -> object:
    return label(value) if isinstance(value, str | int | float) else value


def _check_key(text: str) -> str:
    if len(text) != 44 or len(base64.b64decode(text, validate=True)) != 32:
        raise ValueError("is not a public key: copy it again from the site's .pub file")
    return text


def _check_distinct(keys: Iterable[Hashable], problem: str) -> None:
    if repeated := [key for key, count in Counter(keys).items() if count > 1]:
        raise ValueError(problem.format(repr(repeated[0])))


Label = Annotated[str, BeforeValidator(_as_label), Field(min_length=1, max_length=200)]
Key = Annotated[str, AfterValidator(_check_key)]


class Treatment(Schema):
    """The treatment's column and arms. `propensity` is the known chance of treatment, or None to estimate it."""

    column: Label
    treated: Label
    control: Label
    propensity: Annotated[float, Field(gt=0, lt=1)] | None = None
    leave_out_other_arms: bool = False

    @model_validator(mode="after")
    def _arms_differ(self) -> Self:
        _check_distinct(map(meaning, (self.treated, self.control)), "has one value for both arms: name two")
        return self


class Outcome(Schema):
    """The outcome's column. A yes/no outcome names its two values; a continuous one names neither."""

    column: Label
    event: Label | None = None
    non_event: Label | None = None
    better: Literal["higher", "lower"] = "higher"

    @model_validator(mode="after")
    def _values_differ(self) -> Self:
        named = {meaning(value) for value in (self.event, self.non_event) if value is not None}
        if (self.event, self.non_event) != (None, None) and len(named) < 2:
            raise ValueError("needs two different values for event and non_event, or neither")
        return self


class Covariate(Schema):
    """A number, or a category with its levels."""

    name: Label
    kind: Literal["number", "category"]
    levels: Annotated[tuple[Label, ...], Field(max_length=MOST_LEVELS)] = ()

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        if (self.kind == "category") != bool(self.levels):
            raise ValueError("must list levels if it is a category, and only then")
        _check_distinct(map(label_key, self.levels), "lists the level {} twice: remove one")
        return self


class PublicKeys(Schema):
    """A site's Ed25519 and X25519 public keys, in base64."""

    signing_key: Key
    encryption_key: Key


class Study(Schema):
    """The treatment, outcome, covariates, targets and public keys. Each site trusts its own copy alone.

    Make one with `draft_study`, or read one with `Study.read`.
    """

    id: Label
    targets: tuple[Label, ...] = ()
    treatment: Treatment
    outcome: Outcome
    covariates: Annotated[tuple[Covariate, ...], Field(max_length=2000)]
    sites: dict[Label, PublicKeys] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        columns = [self.treatment.column, self.outcome.column, *(covariate.name for covariate in self.covariates)]
        _check_distinct(
            map(label_key, columns), "the column {} has two roles: it is the treatment, the outcome or one covariate"
        )
        _check_distinct(map(label_key, self.sites), "the site {} is listed twice: remove one")
        keys = (key for site in self.sites.values() for key in (site.signing_key, site.encryption_key))
        _check_distinct(keys, "the key {} is listed twice: each site needs its own")
        return self

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """The study in a TOML file."""
        return read_toml(cls, path, "study file", FORMAT)

    def save(self, path: FilePath) -> None:
        """Write the study as TOML."""
        values = self.model_dump(mode="json", exclude_defaults=True)
        values["outcome"]["better"] = self.outcome.better
        write_files({Path(path): tomli_w.dumps({"format": FORMAT, **values}).encode()})

    @property
    def format(self) -> int:
        """The version of the study's file, and so of the payloads that answer it."""
        return FORMAT

    @property
    def values(self) -> dict[str, tuple[str, ...]]:
        """Each column's name, with its levels, arms or two outcomes; none for a number."""
        arms, outcome = self.treatment, self.outcome
        events = tuple(value for value in (outcome.event, outcome.non_event) if value is not None)
        levels = {covariate.name: covariate.levels for covariate in self.covariates}
        return {arms.column: (arms.treated, arms.control), outcome.column: events, **levels}

    @property
    def fingerprint(self) -> str:
        """A hash of the id, treatment, outcome and covariates. Comments, order, sites and keys do not change it."""
        agreed: dict[str, Any] = self.model_dump(
            mode="json", include={"id", "treatment", "outcome"}, exclude_defaults=True
        )
        agreed["covariates"] = {covariate.name: sorted(covariate.levels) for covariate in self.covariates}
        return hashlib.sha256(json.dumps(agreed, sort_keys=True).encode()).hexdigest()
