"""What one donor would send, without a network around it. No public function shows a payload's own numbers."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import pandas as pd
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from tedma_flwr import SiteKey, Study, draft_study
from tedma_flwr.exchange.body import Content
from tedma_flwr.roles.donor_model import fit_content
from tedma_flwr.roles.site import Site
from tedma_flwr.study.definition import Covariate
from tedma_flwr.tables.encoding.rows import Rows, encode_rows


def in_format_1(study: Study) -> Study:
    """The same study as the first release wrote it, with no kind of outcome and no terms."""
    covariates = tuple(Covariate(name=each.name, kind=each.kind, levels=each.levels) for each in study.covariates)
    outcome = study.outcome.model_copy(update=dict.fromkeys(["kind", "centre", "scale", "range"]))
    return study.model_copy(update={"outcome": outcome, "covariates": covariates})


def in_format(study: Study, version: int) -> Study:
    """The same study in that format."""
    return in_format_1(study) if version == 1 else study.model_copy(update={"stated_format": version})


@dataclass(frozen=True)
class LoneDonor:
    """A site and its encoded rows. Its table has the treatment in `z` and the outcome in `y`."""

    site: Site
    rows: Rows

    @classmethod
    def of(cls, frame: pd.DataFrame, study: Study, **settings: Any) -> Self:
        """`settings` are the site's, such as its `learner` and its `policy`."""
        site = Site(study, key_of(0), frame, **settings)
        return cls(site, encode_rows(site.table(), study, may_lack=True))

    def with_key(self, number: int) -> Self:
        """The same site with another secret."""
        study = self.site.study.model_copy(update={"sites": {"donor": key_of(number).public}})
        return replace(self, site=replace(self.site, study=study, key=key_of(number)))

    def content(self) -> Content:
        """What its payload would hold."""
        return fit_content(self.site, self.rows)


def study_for(frame: pd.DataFrame, version: int = 3, propensity: float | None = 0.5) -> Study:
    """The study that a target with these rows would draft, with every other column as a covariate.

    With a column `time`, it is of a time to an event, up to a horizon of 1; there may be an `entry`, and a `y` of 2
    competes. With a column `years`, it is of a count. `w` holds weights, and `family` clusters.
    """
    covariates = [
        name for name in frame.columns if name not in ("site", "z", "y", "time", "entry", "years", "w", "family")
    ]
    sites = {key_of(0).name: key_of(0).public}
    study = draft_study(
        frame, treatment="z", outcome="y", covariates=covariates, propensity=propensity, sites=sites, **design_of(frame)
    )
    return in_format(study, version)


def design_of(frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments that name those columns."""
    drawn = {role: name for role, name in (("weights", "w"), ("cluster", "family")) if name in frame}
    if "time" not in frame:
        return drawn | ({"exposure": "years"} if "years" in frame else {})
    more = {"entry": "entry" if "entry" in frame else None, "competing": 2 if frame.y.max() == 2 else None}
    return {"time": "time", "horizon": 1.0, **more, **drawn}


@cache
def key_of(number: int) -> SiteKey:
    """The same for the same number, as a site's key enters its noise."""
    return replace(SiteKey.generate("donor"), signing=Ed25519PrivateKey.from_private_bytes(number.to_bytes(32)))
