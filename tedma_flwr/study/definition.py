"""The study: what all sites agree on."""

import base64
import hashlib
import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import tomli_w
from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from tedma_flwr.base.files import write_files
from tedma_flwr.base.labels import label_key
from tedma_flwr.base.schema import Schema, read_toml
from tedma_flwr.base.types import FilePath
from tedma_flwr.study.fields import Figure, Label, Positive, Share, check_distinct
from tedma_flwr.study.outcome import Outcome
from tedma_flwr.study.treatment import Treatment

FORMAT = 3
MOST_LEVELS = 1000
AWAITS_TERMS = "awaits terms"  # the context in which a draft is validated


def _check_key(text: str) -> str:
    if len(text) != 44 or len(base64.b64decode(text, validate=True)) != 32:
        raise ValueError("is not a public key: copy it again from the site's .pub file")
    return text


Key = Annotated[str, AfterValidator(_check_key)]
SiteCovariates: TypeAlias = dict[str, dict[str, float | str]]
"""For each fact about the sites, each site's number or level."""


class Covariate(Schema):
    """A number, or a category with its levels. From format 2 on it also fixes the terms on which the sites report.

    Those are a number's `centre` and `scale`, the `range` to which it is clipped and the `knots` where its effect may
    bend; the levels' `shares` of the patients; and the share that is `missing`.
    """

    name: Label
    kind: Literal["number", "category"]
    levels: Annotated[tuple[Label, ...], Field(max_length=MOST_LEVELS)] = ()
    shares: dict[Label, Share] = Field(default_factory=dict)
    centre: Figure | None = None
    scale: Positive | None = None
    range: tuple[Figure, Figure] | None = None
    knots: Annotated[tuple[Figure, ...], Field(max_length=5)] = ()
    missing: Share = 0.0

    @model_validator(mode="after")
    def _levels_fit(self) -> Self:
        if (self.kind == "category") != bool(self.levels):
            raise ValueError("must list levels if it is a category, and only then")
        check_distinct(map(label_key, self.levels), "lists the level {} twice: remove one")
        return self

    @model_validator(mode="after")
    def _terms_fit(self) -> Self:
        if self.levels or self.centre is None or self.scale is None:
            return self
        low, high = self.range or (self.centre - 5 * self.scale, self.centre + 5 * self.scale)
        rising = [low, *self.knots, high]
        if not low <= self.centre <= high or (self.knots and rising != sorted(set(rising))):
            raise ValueError("needs its centre and its knots, in rising order, within its range")
        return self


class PublicKeys(Schema):
    """A site's Ed25519 and X25519 public keys, in base64."""

    signing_key: Key
    encryption_key: Key


class Study(Schema):
    """The treatment, outcome, covariates, targets and public keys. Each site trusts its own copy alone.

    Make one with `draft_study`, or read one with `Study.read`. `weights` and `cluster` name the columns that say how
    each site's rows were drawn. `site_covariates` gives, for each public fact about the sites, each site's value.
    """

    id: Label
    targets: tuple[Label, ...] = ()
    treatment: Treatment
    outcome: Outcome
    covariates: Annotated[tuple[Covariate, ...], Field(max_length=2000)]
    weights: Label | None = None
    cluster: Label | None = None
    site_covariates: Annotated[dict[Label, dict[Label, Figure | Label]], Field(max_length=50)] = Field(
        default_factory=dict
    )
    sites: dict[Label, PublicKeys] = Field(default_factory=dict)
    stated_format: Literal[2, 3] = 2  # the file's first line; a study with no kind of outcome is of format 1 even so

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        columns = [self.treatment.column, self.outcome.column, *(covariate.name for covariate in self.covariates)]
        check_distinct(
            map(label_key, [*columns, *self.outcome.follow_up.values()]),
            "the column {} has two roles: it is the treatment, the outcome, its time or one covariate",
        )
        check_distinct(
            map(
                label_key, [*columns, *self.outcome.follow_up.values(), *self.sampling.values(), *self.site_covariates]
            ),
            "the column {} has two roles: the weights, the cluster and each site covariate need a column of their own",
        )
        check_distinct(map(label_key, self.sites), "the site {} is listed twice: remove one")
        keys = (key for site in self.sites.values() for key in (site.signing_key, site.encryption_key))
        check_distinct(keys, "the key {} is listed twice: each site needs its own")
        return self

    @model_validator(mode="after")
    def _terms_fit_the_format(self, info: ValidationInfo) -> Self:
        if self.format > 1 and (bare := without_terms(self)) and info.context != AWAITS_TERMS:
            raise ValueError(f"the covariate {bare[0]!r} needs a centre and a scale: give its usual value and spread")
        if self.format < self.outcome.least_format and info.context != AWAITS_TERMS:
            raise ValueError(f"its outcome needs a later format: write format = {FORMAT} in the first line")
        if self.weights and (self.outcome.entry or self.outcome.competing):
            raise ValueError(
                "has weights, which cannot go with late entry or competing events: leave out one or the other"
            )
        if self.format < 3 and (self.sampling or self.site_covariates) and info.context != AWAITS_TERMS:
            raise ValueError(f"weights, a cluster and site covariates need format = {FORMAT}, and the outcome's kind")
        if self.format == 1 and any(each.shares or each.scale for each in self.covariates):
            raise ValueError('the covariates fix terms, so the outcome needs a kind: "number", "yes-no" or "amount"')
        return self

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Return the study in a TOML file. Raises an `InputError` that names any mistake in it."""
        return read_toml(cls, path, "study file", FORMAT)

    def save(self, path: FilePath) -> None:
        """Write the study as TOML. Raises an `InputError` if the file cannot be written."""
        values = self.model_dump(mode="json", exclude_defaults=True, exclude={"stated_format"})
        values["outcome"]["better"] = self.outcome.better
        write_files({Path(path): tomli_w.dumps({"format": self.format, **values}).encode()})

    @property
    def format(self) -> int:
        """The version of the study's file, and so of the payloads that answer it."""
        return self.stated_format if self.outcome.kind or len(self.treatment.arms) > 1 else 1

    @property
    def sampling(self) -> dict[str, str]:
        """The columns of the "weights" and of the "cluster", as far as it names them."""
        return {role: name for role, name in (("weights", self.weights), ("cluster", self.cluster)) if name}

    @property
    def values(self) -> dict[str, tuple[str, ...]]:
        """Each column's name, with its levels, arms or two outcomes; none for a number."""
        treatment, outcome = self.treatment, self.outcome
        events = tuple(value for value in (outcome.event, outcome.non_event) if value is not None) + outcome.competing
        levels = {covariate.name: covariate.levels for covariate in self.covariates}
        time: dict[str, tuple[str, ...]] = dict.fromkeys(outcome.follow_up.values(), ())
        drawn: dict[str, tuple[str, ...]] = dict.fromkeys(self.sampling.values(), ())
        return {
            treatment.column: (*treatment.arms, treatment.control),
            outcome.column: events,
            **time,
            **levels,
        } | drawn

    @property
    def fingerprint(self) -> str:
        """A hash of the id, treatment, other columns. Comments, order and what it says of sites do not change it."""
        return self._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        """It is asked for with every payload."""
        return fingerprint_in(self, self.format)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some parts replaced, whose fingerprint is worked out anew."""
        copy = super().model_copy(update=update, deep=deep)
        vars(copy).pop("_fingerprint", None)
        return copy


def without_terms(study: Study) -> list[str]:
    """The covariates that are numbers, and lack the centre or the scale that format 2 needs."""
    return [each.name for each in study.covariates if not each.levels and None in (each.centre, each.scale)]


def fingerprint_in(study: Study, version: int) -> str:
    """The study's fingerprint in a payload of that version. Version 1 knows no kind and no terms."""
    agreed: dict[str, Any] = study.model_dump(
        mode="json", include={"id", "treatment", "outcome", "weights", "cluster"}, exclude_defaults=True
    )
    agreed["covariates"] = {covariate.name: sorted(covariate.levels) for covariate in study.covariates}
    if version == 1:
        for key in ("kind", "centre", "scale", "range"):
            agreed["outcome"].pop(key, None)
    else:
        agreed["terms"] = {
            each.name: each.model_dump(exclude={"name", "levels"}, exclude_defaults=True) for each in study.covariates
        }
    if version > 2:
        agreed["format"] = version
    return hashlib.sha256(json.dumps(agreed, sort_keys=True).encode()).hexdigest()


def fingerprints_of(study: Study) -> list[str]:
    """The study's fingerprint, then those that it had in each earlier format, whose payloads stay valid."""
    return [fingerprint_in(study, version) for version in range(study.format, 0, -1)]
