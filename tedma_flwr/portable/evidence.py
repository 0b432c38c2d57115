"""What a donor sends from version 2 on: its effect model, its scores on the study's terms, and its case mix."""

from dataclasses import astuple, dataclass, field
from typing import Self

import numpy as np

from tedma_flwr.base.types import Arrays, Bools, Floats, Ints
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.design_effects import DesignEffects
from tedma_flwr.portable.follow_up import PERIODS, FollowUp
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.products import Products
from tedma_flwr.portable.reference import Category, Number, Reference

MOST_SHIFT = 100.0


@dataclass(frozen=True)
class CaseMix:
    """How a site's patients differ from the study's reference population. Each array has one entry for each column.

    For a number, `shift` is the mean's distance from the centre and `spread` the standard deviation, both in units of
    the study's scale, and `share` is the share of missing values. For a level, `share` is that of the patients.
    `absent` marks the columns of covariates that the site does not record.
    """

    shift: Floats
    spread: Floats
    share: Floats
    absent: Bools

    @classmethod
    def like(cls, reference: Reference) -> Self:
        """The case mix of the reference population itself."""
        shares = [each.shares if isinstance(each, Category) else (each.missing,) for each in reference.covariates]
        share = np.array([share for covariate in shares for share in covariate], float)
        return cls(np.zeros(len(share)), np.ones(len(share)), share, np.zeros(len(share), bool))

    @property
    def key(self) -> bytes:
        """Equal for equal case mixes."""
        return b"".join(array.tobytes() for array in vars(self).values())

    def moments(self, number: Number, column: int) -> tuple[float, float]:
        """A number's mean and standard deviation at the site."""
        return number.centre + number.scale * self.shift[column], number.scale * self.spread[column]

    @classmethod
    def read(cls, reader: ArrayReader, columns: int) -> Self:
        """A validated case mix over `columns` encoded columns."""
        shift = reader.floats("shift", columns, least=-MOST_SHIFT)
        spread, share = reader.floats("spread", columns, least=0.0), reader.floats("share", columns, least=0.0)
        in_range = np.all((shift <= MOST_SHIFT) & (spread <= MOST_SHIFT) & (share <= 1))
        reader.require(bool(in_range), "shift, spread or share is out of range")
        return cls(shift, spread, share, reader.flags("absent", columns))


@dataclass(frozen=True)
class Scores:
    """For some of the study's terms, how much more the effect changes along it than the site's function says.

    `term` is the place in the study's basis. A `value` is the change for one standard deviation of the term at the
    site. Its sampling variance is that of the site's average effect; `noise` times as much was added on purpose.
    """

    term: Ints
    value: Floats
    noise: Floats

    @classmethod
    def none(cls) -> Self:
        """No scores."""
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def read(cls, reader: ArrayReader, terms: int) -> Self:
        """Validated scores for a basis of that many terms."""
        term = reader.indices("term", None, below=terms)
        reader.require(bool(np.all(np.diff(term) > 0)), "term is out of order")
        return cls(term, reader.floats("value", len(term)), reader.floats("noise", len(term), least=0.0))


@dataclass(frozen=True)
class Baseline:
    """From version 3 on, where effects are shared as ratios: what a site's patients can expect, whatever their arm.

    Attributes:
        treated: Its coarse treated share.
        mean: Its noisy mean outcome over both arms or, for a time, the risk by the horizon.
        average_noise: The variance added to its average effect, as a multiple of that effect's own.
        prognosis: How the baseline changes, on the link scale, along some of the study's terms. Their sampling
            variance is that of the average effect, times `tilt * (1 - tilt)`.
        anchor: For a time, the round log hazard ratio around which its scores were taken.
        tilt: For a time, the treated arm's coarse share of the events expected at that ratio; otherwise `treated`.
        timing: For a time, each period's noisy share of the hazard up to the horizon, or nothing.
    """

    treated: float
    mean: float
    average_noise: float
    prognosis: Scores
    anchor: float
    tilt: float
    timing: Floats

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        plain = {name: np.array(value, float) for name, value in vars(self).items() if name != "prognosis"}
        return {**plain, **nested("prognosis", vars(self.prognosis))}

    @classmethod
    def read(cls, reader: ArrayReader, terms: int) -> Self:
        """A validated baseline, for a basis of that many terms."""
        treated, tilt, mean, noise = (
            float(reader.floats(name, least=least))
            for name, least in (("treated", 1e-4), ("tilt", 1e-4), ("mean", 1e-30), ("average_noise", 0.0))
        )
        anchor, timing = float(reader.floats("anchor", least=-10.0)), reader.floats("timing", None, least=-2.0)
        in_range = max(treated, tilt) <= 1 - 1e-4 and anchor <= 10 and noise <= 1e3 and bool(np.all(timing <= 3))
        reader.require(
            in_range and len(timing) in (0, PERIODS - 1), "a share, the anchor or the timing is out of range"
        )
        return cls(treated, mean, noise, Scores.read(reader.part("prognosis"), terms), anchor, tilt, timing)


@dataclass(frozen=True)
class Guarantee:
    """The differential privacy that a payload has, and the part of its average effect's variance that is its noise."""

    epsilon: float
    delta: float
    noise_variance: float


@dataclass(frozen=True)
class Evidence:
    """A site's model with its precision.

    With `scores`, as the default learner sends, the function and the `variance` of the average effect are on the
    outcome's working scale. Without, they are in the outcome's units. `size` is the rounded count of rows.
    `patients_per_number` is the leak budget that the site met, or None if it does not say. A time to an event has a
    `follow_up`. For an amount, `unit_size` is the coarse ratio of the average effect's standard error in the outcome's
    units to that on the working scale: about the mean amount. Version 3 has a `baseline` in its place.
    From version 3 on, scores on `products` may follow those on the terms.
    If the rows have weights or clusters, there are `design_effects`, and with weights `size` is the effective one.
    `competing` is the evidence on the competing events, if there are enough. It repeats the case mix.
    """

    function: EffectFunction
    scores: Scores | None
    variance: float
    size: int
    case_mix: CaseMix
    patients_per_number: int | None = None
    follow_up: FollowUp | None = None
    unit_size: float | None = None
    guarantee: Guarantee | None = None
    baseline: Baseline | None = None
    design_effects: DesignEffects | None = None
    products: Products = field(default_factory=Products.none)
    competing: "Evidence | None" = None

    @property
    def sampling_variance(self) -> float:
        """The variance without the noise that was added, as far as the payload states that."""
        if self.baseline and not self.guarantee:
            return self.variance / (1 + self.baseline.average_noise)
        return max(self.variance - (self.guarantee.noise_variance if self.guarantee else 0.0), 1e-6 * self.variance)

    @property
    def absent(self) -> Bools:
        """The columns of covariates that the site does not record."""
        return self.case_mix.absent

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        return {
            **self.function.to_arrays(),
            **({} if self.scores is None else nested("scores", vars(self.scores))),
            **nested("case_mix", vars(self.case_mix)),
            **({} if self.follow_up is None else nested("follow_up", vars(self.follow_up))),
            **({} if self.baseline is None else nested("baseline", self.baseline.to_arrays())),
            **({} if self.design_effects is None else nested("design_effects", self.design_effects.to_arrays())),
            **(nested("products", vars(self.products)) if len(self.products.pairs) else {}),
            **({} if self.competing is None else nested("competing", self.competing.to_arrays())),
            "has_follow_up": np.array(self.follow_up is not None),
            "unit_size": np.array(self.unit_size or 0.0),
            "guarantee": np.array(astuple(self.guarantee) if self.guarantee else (), float),
            "has_scores": np.array(self.scores is not None),
            "variance": np.array(self.variance),
            "size": np.array(self.size, np.int64),
            "patients_per_number": np.array(self.patients_per_number or 0, np.int64),
        }

    @classmethod
    def read(cls, reader: ArrayReader, reference: Reference, may_nest: bool = True) -> Self:
        """Validated evidence for a study with that reference population."""
        columns = sum(reference.widths)
        guarantee = reader.floats("guarantee", None, least=0.0)
        reader.require(len(guarantee) in (0, 3), "guarantee has the wrong shape")
        return cls(
            EffectFunction.read(reader, columns),
            Scores.read(reader.part("scores"), len(reference.basis)) if reader.flags("has_scores") else None,
            float(reader.floats("variance", least=0.0)),
            int(reader.indices("size", least=1, below=2**63 - 1)),
            CaseMix.read(reader.part("case_mix"), columns),
            int(reader.indices("patients_per_number", below=10**9)) or None,
            FollowUp.read(reader.part("follow_up")) if reader.flags("has_follow_up") else None,
            float(reader.floats("unit_size", least=0.0)) or None,
            Guarantee(*guarantee.tolist()) if len(guarantee) else None,
            Baseline.read(reader.part("baseline"), len(reference.basis)) if reader.has("baseline.mean") else None,
            DesignEffects.read(reader.part("design_effects"), len(reference.basis))
            if reader.has("design_effects.average")
            else None,
            Products.read(reader.part("products"), columns) if reader.has("products.pairs") else Products.none(),
            cls.read(reader.part("competing"), reference, False) if may_nest and reader.has("competing.size") else None,
        )


@dataclass(frozen=True)
class ArmsEvidence:
    """For a study with several arms: the evidence on each against the control, or None where the site has none."""

    arms: tuple[Evidence | None, ...]

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {"has_arm": np.array([each is not None for each in self.arms])}
        for number, each in enumerate(self.arms):
            arrays |= {} if each is None else nested(f"arm{number}", each.to_arrays())
        return arrays

    @classmethod
    def read(cls, reader: ArrayReader, reference: Reference, arms: int) -> Self:
        """Validated evidence for a study with that many treated arms."""
        has_arm = reader.flags("has_arm", arms)
        reader.require(bool(has_arm.any()), "has_arm marks no arm")
        return cls(
            tuple(Evidence.read(reader.part(f"arm{n}"), reference) if has else None for n, has in enumerate(has_arm))
        )
