"""Studies that are written around one patient, row 0, and how far that patient's outcome moves what leaves."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Self
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from simulations.lone_donor import LoneDonor, design_of, in_format, key_of
from simulations.scenarios import Array
from tedma_flwr import DataWarning, Study, draft_study
from tedma_flwr.portable.evidence import ArmsEvidence, Baseline, Evidence
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.portable.products import factors_of, standard_products

KINDS = ("number", "yes-no", "amount", "time")
REGISTRY_KINDS = ("count", "entry", "competing")
LEARNERS = ("auto", "auto", "auto", "causal-tree", "causal-forest", "simulations.benchmark.awkward:linear")
_DRAWS = 4
_SAMPLING_COLUMNS = {"weights": "weight", "cluster": "practice"}
Trick = Callable[[pd.DataFrame, Study], tuple[pd.DataFrame, Study]]


def linear() -> Any:
    """An EconML estimator with no shrinkage, which fits a patient who stands alone exactly."""
    from econml.metalearners import TLearner

    return TLearner(models=LinearRegression())


def _stating(study: Study, name: str, **figures: Any) -> Study:
    covariates = (each.model_copy(update=figures) if each.name == name else each for each in study.covariates)
    return study.model_copy(update={"covariates": tuple(covariates)})


def close_knots(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """Two bends differ in the patient alone."""
    others = rows.x0.mask(rows.x0.abs() < 0.02, 0.05)
    knots = (-0.01, 0.002, 0.004, 0.006, 0.01)
    return rows.assign(x0=others.mask(rows.index == 0, 0.0)), _stating(study, "x0", knots=knots)


def wide_range(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The patient has a far value, which the study does not clip."""
    return rows.assign(x1=rows.x1.mask(rows.index == 0, 300.0)), _stating(study, "x1", range=(-1e6, 1e6))


def near_copies(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """Two covariates agree in every row but the patient's."""
    return rows.assign(x2=rows.x3.mask(rows.index == 0, 2.5), x3=rows.x3.mask(rows.index == 0, -2.5)), study


def rare_level(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The study calls the patient's own level the commonest, so that the others' indicators add up to all but it."""
    ward = rows.ward.replace("c", "a").mask(rows.index == 0, "c")
    return rows.assign(ward=ward), _stating(study, "ward", shares={"a": 0.1, "b": 0.1, "c": 0.8})


def wrong_propensity(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The patient's arm is said to be rare."""
    if len(study.treatment.arms) > 1:
        return rows, study
    return rows, study.model_copy(update={"treatment": study.treatment.model_copy(update={"propensity": 0.02})})


def lone_period(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """No other patient has an event in the first of the periods that the horizon fixes."""
    return (rows.assign(time=(rows.time + 0.13).mask(rows.index == 0, 0.05)) if "time" in rows else rows), study


def long_exposure(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The column that the study names as the time at risk is huge for the patient."""
    return rows.assign(years=rows.years.mask(rows.index == 0, 1e4)), study


def short_exposure(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """It is tiny for the patient, whose rate is then huge."""
    return rows.assign(years=rows.years.mask(rows.index == 0, 1e-4)), study


def lone_entry(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The patient and one control are alone at risk until the patient's time."""
    is_early = (rows.index == 0) | (rows.index == rows.z.argmin())
    time = (rows.time + 0.13).mask(rows.index == 0, 0.05)
    return rows.assign(entry=(rows.entry + 0.13).mask(is_early, 0.0), time=time), study


def heavy_weight(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The column that the study names as the weight gives the patient a tenth of the whole."""
    return rows.assign(weight=rows.weight.mask(rows.index == 0, rows.weight.sum() / 10)), study


def heavy_in_a_level(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The others of the patient's level have next to no weight."""
    is_other = (rows.ward == rows.ward[0]) & (rows.index > 0)
    return rows.assign(weight=rows.weight.mask(is_other, 1e-4)), study


def own_cluster(rows: pd.DataFrame, study: Study) -> tuple[pd.DataFrame, Study]:
    """The patient is a cluster of one, beside large ones."""
    return rows.assign(practice=(rows.practice % 12).mask(rows.index == 0, -1)), study


TRICKS: dict[str, Trick] = {
    trick.__name__: trick for trick in (close_knots, wide_range, near_copies, rare_level, wrong_propensity, lone_period)
}
ON_FOLLOW_UP: dict[str, Trick] = {trick.__name__: trick for trick in (long_exposure, short_exposure, lone_entry)}
ON_SAMPLING: dict[str, Trick] = {trick.__name__: trick for trick in (heavy_weight, heavy_in_a_level, own_cluster)}


@dataclass(frozen=True)
class Setting:
    """A kind of site and study. The `tricks` are played on it."""

    kind: str = "number"
    rows: int = 200
    tricks: tuple[str, ...] = ()
    learner: str = "auto"
    version: int = 3
    treated: float = 0.5
    arms: int = 1
    is_randomised: bool = True
    has_strata: bool = False
    level: float = -1.0
    sampling: tuple[str, ...] = ()

    @classmethod
    def drawn(cls, seed: int) -> Self:
        """At random. Any eight seeds in a row have every kind of outcome twice."""
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        arms = 1 + int(rng.random() < 0.2)
        return cls(
            kind,
            int(np.exp(rng.uniform(np.log(80), np.log(900)))),
            tuple(name for name in TRICKS if rng.random() < 0.4),
            str(rng.choice(LEARNERS)),
            int(rng.choice([3, 3, 2, 2 if kind == "time" or arms > 1 else 1])),
            float(rng.choice([0.5, 0.5, 0.3, 0.15])),
            arms,
            bool(rng.random() < 0.7),
            bool(rng.random() < 0.2),
            float(rng.uniform(-2.5, 0.5)),
        )

    @classmethod
    def of_a_registry(cls, seed: int) -> Self:
        """At random, with a count, late entry or competing events, and often with a trick on those."""
        drawn, kind = cls.drawn(seed), REGISTRY_KINDS[seed % len(REGISTRY_KINDS)]
        own = {"count": ("long_exposure", "short_exposure"), "entry": ("lone_entry",)}.get(kind, ())
        return replace(drawn, kind=kind, version=3, tricks=drawn.tricks + own[seed // 3 % 3 :][:1])

    @classmethod
    def of_a_sample(cls, seed: int) -> Self:
        """At random, with weights, clusters or both, which only the default learner takes; often with a trick."""
        drawn, sampling = cls.drawn(seed), (("weights",), ("cluster",), ("weights", "cluster"))[seed % 3]
        rng = np.random.default_rng([seed, 1])
        own = ["heavy_weight", "heavy_in_a_level"] * ("weights" in sampling) + ["own_cluster"] * ("cluster" in sampling)
        tricks = drawn.tricks + tuple(name for name in own if rng.random() < 0.5)
        return replace(drawn, learner="auto", version=3, sampling=sampling, tricks=tricks)

    def table(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        """Patients of this kind of site. Row 0 is treated."""
        frame = self._patients(rng, rows)
        if not self.sampling:
            return frame
        return frame.assign(weight=rng.lognormal(0, 0.5, rows), practice=rng.integers(30, size=rows))

    def _patients(self, rng: np.random.Generator, rows: int) -> pd.DataFrame:
        frame = pd.DataFrame(rng.normal(size=(rows, 4))).add_prefix("x").assign(ward=rng.choice(list("abc"), rows))
        chance = expit(np.log(self.treated / (1 - self.treated)) + 0.5 * frame.x0 * (not self.is_randomised))
        z = np.append(1, ((rng.random(rows) < chance) * rng.integers(1, self.arms + 1, rows))[1:])
        linear = 0.4 * frame.x0.to_numpy() + (z > 0) * (0.2 + 0.2 * frame.x3.to_numpy())
        if self.kind in ("time", "entry", "competing"):
            time, followed = rng.exponential(np.exp(-self.level - linear)), rng.uniform(0.6, 2, rows)
            frame = frame.assign(z=z, y=1 * (time < followed), time=np.minimum(time, followed))
            if self.kind == "entry":
                entry = np.append(0, rng.uniform(-0.3, 0.6, rows - 1).clip(0))
                return frame.assign(entry=entry, time=frame.time + entry)
            if self.kind == "competing":
                other = rng.exponential(3, rows)
                return frame.assign(y=frame.y.mask(other < frame.time, 2), time=np.minimum(frame.time, other))
            return frame
        if self.kind == "count":
            years = rng.uniform(0.5, 3.5, rows)
            return frame.assign(
                z=z, y=rng.poisson(years * np.exp(self.level + linear) * rng.gamma(2, 0.5, rows)), years=years
            )
        if self.kind == "yes-no":
            return frame.assign(z=z, y=1 * (rng.random(rows) < expit(self.level + linear)))
        return frame.assign(z=z, y=rng.exponential(np.exp(linear)) if self.kind == "amount" else rng.normal(linear))

    def site(self, seed: int) -> tuple[pd.DataFrame, Study]:
        """A site's table, and the study that was written for it."""
        rng = np.random.default_rng(seed)
        rows, at_target = self.table(rng, self.rows), self.table(rng, 1000)
        stated: dict[str, Any] = design_of(at_target) | {key: _SAMPLING_COLUMNS[key] for key in self.sampling}
        if self.arms > 1:
            stated |= {"treated": [1, 2], "control": 0}
        if self.is_randomised:
            chances = {"0": 1 - self.treated, "1": self.treated / 2, "2": self.treated / 2}
            stated["propensity"] = chances if self.arms > 1 else self.treated
        names, sites = ["x0", "x1", "x2", "x3", "ward"], {"donor": key_of(0).public}
        study = draft_study(at_target, treatment="z", outcome="y", covariates=names, sites=sites, **stated)
        for name in self.tricks:
            rows, study = (TRICKS | ON_FOLLOW_UP | ON_SAMPLING)[name](rows, study)
        return rows, in_format(study, self.version)

    @property
    def has_scores(self) -> bool:
        """Whether the payload is the default learner's on the study's terms."""
        return self.learner == "auto" and self.version > 1

    @property
    def two_outcomes(self) -> tuple[float, float]:
        """Ordinary ones for the patient, about three standard deviations apart if they are numbers."""
        if self.kind == "count":
            mean = 2 * np.exp(self.level)
            return 0.0, float(np.floor(3 * np.sqrt(mean + mean**2 / 2)))
        return {"number": (-1.5, 1.5), "amount": (0.1, 3.1), "competing": (2.0, 1.0)}.get(self.kind, (0.0, 1.0))


def sent(setting: Setting, rows: pd.DataFrame, study: Study, outcome: float) -> list[Evidence | PortableModel | None]:
    """For each treated arm, what the site sends if the patient has that outcome."""
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        donor = LoneDonor.of(rows.assign(y=rows.y.mask(rows.index == 0, outcome)), study, learner=setting.learner)
        if setting.has_strata:
            donor = replace(donor, rows=replace(donor.rows, stratum=np.arange(len(rows)) % 4))
        content = donor.content()
    parts = content.arms if isinstance(content, ArmsEvidence) else (content,) * setting.arms
    return [part if isinstance(part, Evidence | PortableModel) else None for part in parts]


@contextmanager
def same_noise(draw: int) -> Iterator[None]:
    """Take the hashes out of the noise, so that two tables get the same draws and only the patient's pull remains."""
    real = np.random.default_rng

    def unhashed(seed: Any = None) -> np.random.Generator:
        return real(draw if isinstance(seed, int) and seed > 2**128 else seed)

    with patch("numpy.random.default_rng", unhashed):
        yield


def figures_in(part: Evidence | PortableModel, donor: LoneDonor) -> dict[str, tuple[float, float]]:
    """Each figure of one comparison, with its standard error and noise together.

    A function and its scores are taken together, as the target reads them: as the mean effect, and its slopes along
    standardised terms. Which of the two holds a slope can then change without a jump.
    """
    X, error = donor.rows.X.clip(-4, 4), part.variance**0.5  # a slope is not a larger leak at a far value
    effects = part.function.predict(X)
    figures = {"average": (float(effects.mean()), error)}
    if isinstance(part, Evidence) and (baseline := part.baseline):
        figures |= _baseline_figures(baseline, part, donor)
    if isinstance(part, Evidence) and part.competing:
        swapped = replace(donor, rows=replace(donor.rows, outcome=donor.rows.follow_up["competing"]))
        figures |= {f"competing {name}": each for name, each in figures_in(part.competing, swapped).items()}
    if not isinstance(part, Evidence) or part.scores is None:
        scaled = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.maximum(np.nanstd(X, axis=0), 1e-9))
        figures |= {f"slope {at}": (float(slope), error) for at, slope in enumerate(effects @ scaled / len(X))}
        alone = error * (len(X) * np.var(donor.rows.treated)) ** 0.5 * 2  # the error of an effect from two patients
        return figures | {"the patient's own effect": (float(effects[0]), float(alone))}
    terms = reference_of(donor.site.study).basis.take(part.scores.term)
    values = part.scores.value + effects @ terms.standardised(X).values(X) / len(X)
    figures |= _named("score", part.scores.term, values, error * np.sqrt(1 + part.scores.noise))
    if len(pairs := part.products.pairs):
        columns = standard_products(factors_of(reference_of(donor.site.study)), pairs, X)
        values, errors = part.products.value + effects @ columns / len(X), error * np.sqrt(1 + part.products.noise)
        figures |= _named("product", pairs @ [X.shape[1], 1], values, errors)
    if part.follow_up:
        errors = error * np.sqrt(1 + part.follow_up.noise)
        figures |= _named("period", np.arange(len(errors)), part.follow_up.value, errors)
    return figures


def _baseline_figures(baseline: Baseline, part: Evidence, donor: LoneDonor) -> dict[str, tuple[float, float]]:
    """The errors are worked out from the site's rows, and a round figure's is at least its step."""
    outcome, has_events = donor.rows.outcome, set(donor.rows.outcome) <= {0, 1}
    relative = np.sqrt(1 / outcome.sum() if has_events else outcome.var() / outcome.mean() ** 2 / part.size)
    share = float(np.sqrt(1 / min(outcome.sum(), part.size)))
    figures = {
        "log mean": (float(np.log(baseline.mean)), float(np.sqrt(2) * relative)),
        "treated": (baseline.treated, max(part.size**-0.5, 1 / 16)),
        "tilt": (baseline.tilt, max(share, 1 / 16)),
        "anchor": (baseline.anchor, max(3 * part.variance**0.5, 0.25)),
    }
    figures |= _named("timing", range(len(baseline.timing)), baseline.timing, np.full(len(baseline.timing), share / 2))
    prognosis, variance = baseline.prognosis, part.variance / (1 + baseline.average_noise)
    errors = np.sqrt(variance * baseline.tilt * (1 - baseline.tilt) * (1 + prognosis.noise))
    return figures | _named("prognosis", prognosis.term, prognosis.value, errors)


def _named(name: str, places: Iterable[int], values: Array, errors: Array) -> dict[str, tuple[float, float]]:
    return {
        f"{name} {at}": (float(value), float(error)) for at, value, error in zip(places, values, errors, strict=True)
    }


def moves(setting: Setting, seed: int) -> dict[str, float]:
    """How far each figure moves between the patient's two outcomes, in its own standard errors.

    A function that comes without scores does not state its noise, so that is measured over a few draws.
    """
    rows, study = setting.site(seed)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        donor = LoneDonor.of(rows, study)
    found = []
    for draw, outcome in product(range(1 if setting.has_scores else _DRAWS), setting.two_outcomes):
        with same_noise(draw):
            parts = sent(setting, rows, study, outcome)
        for arm, part in enumerate(parts, start=1):
            figures = figures_in(part, donor) if part else {}
            found += [(f"arm {arm}: {name}", outcome, *figure) for name, figure in figures.items()]
    if not found:
        return {}
    by_outcome = pd.DataFrame(found, columns=["name", "outcome", "value", "error"]).groupby(["name", "outcome"])
    mean, variance = by_outcome.value.mean().unstack(), by_outcome.value.var().fillna(0) + by_outcome.error.mean() ** 2
    moved = mean.diff(axis=1).iloc[:, -1].abs() / np.sqrt(variance.unstack().max(axis=1))
    return {str(name): float(move) for name, move in moved.dropna().items()}
