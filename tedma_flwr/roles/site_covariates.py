"""The study's site covariates as columns, with a row for each site."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.labels import label, label_key
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import round_step
from tedma_flwr.study.definition import Study


@dataclass(frozen=True)
class SiteColumn:
    """A number or, for a category, whether it has the `level` rather than the commonest one, the `reference`."""

    covariate: str
    level: str | None
    reference: str | None
    values: dict[str, float]

    @property
    def spread(self) -> float:
        """The unit of its prior: the standard deviation over the sites, and for a level that of an even split."""
        return 0.5 if self.level is not None else float(np.std(list(self.values.values())))

    @property
    def step(self) -> float:
        """A round difference, for which to report its slope."""
        return 1.0 if self.level is not None else round_step(1.5 * self.spread)


@dataclass(frozen=True)
class SiteColumns:
    """Those that differ between the study's sites."""

    columns: Sequence[SiteColumn]

    @classmethod
    def of(cls, study: Study) -> Self:
        """Raises `InputError` if a site has no value."""
        columns = []
        for name, listed in sorted(study.site_covariates.items()):
            by_key = {label_key(site): value for site, value in listed.items()}
            if lacking := [site for site in study.sites if label_key(site) not in by_key]:
                raise InputError(
                    f"The study gives no {name!r} for the site {lacking[0]!r}. Add it under [site_covariates] in the "
                    "target's copy, or remove that site covariate."
                )
            columns += _columns(name, {site: by_key[label_key(site)] for site in sorted(study.sites)})
        return cls([each for each in columns if len(set(each.values.values())) > 1])

    def standardised(self, sites: Sequence[str]) -> Floats:
        """Those sites by the columns, each in units of its spread."""
        rows = [[each.values[site] / each.spread for each in self.columns] for site in sites]
        return np.array(rows).reshape(len(sites), len(self.columns))


def _columns(name: str, by_site: dict[str, float | str]) -> list[SiteColumn]:
    numbers = {site: value for site, value in by_site.items() if not isinstance(value, str)}
    if len(numbers) == len(by_site):
        return [SiteColumn(name, None, None, numbers)]
    spelling = {label_key(value): label(value) for value in by_site.values()}
    levels = {site: spelling[label_key(value)] for site, value in by_site.items()}
    (commonest, _), *others = Counter(sorted(levels.values())).most_common()
    return [
        SiteColumn(name, level, commonest, {site: float(its == level) for site, its in levels.items()})
        for level, _ in sorted(others)
    ]
