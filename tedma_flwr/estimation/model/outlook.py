"""What the target's patients can expect, at the best guess of its baseline, under any effect on the link scale."""

from dataclasses import dataclass, replace
from typing import Self

from tedma_flwr.base.types import Arrays, Floats
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.outcomes.response import Balance
from tedma_flwr.portable.archive import ArrayReader, nested
from tedma_flwr.portable.bank import FunctionBank

LARGEST_LOG_RATIO = 20.0  # keeps the arithmetic finite: no risk or mean can tell it from a larger one


@dataclass(frozen=True)
class Outlook:
    """The `baseline` holds coefficients on the `design`, as fitted under the `balance`."""

    design: Design
    baseline: Floats
    balance: Balance

    def differences(self, X: Floats, effects: Floats) -> Floats:
        """Rows by any number of effects: the treated arm's mean less the control's."""
        design, kind = self.design, self.design.kind
        if kind.ratio is None:
            return effects
        effects, fitted = effects.clip(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO), design.on(X).for_baseline @ self.baseline
        one, zero = design.course.arms(kind, kind.baseline_under(effects, fitted[:, None], self.balance), effects)
        return one - zero

    def for_sites(self, levels: Floats, changes: Floats) -> Self:
        """For sites with these average effects, and these changes over time."""
        course = self.design.course.drawn(levels - self.balance.ratio, changes)
        return replace(self, design=replace(self.design, course=course))

    def to_arrays(self) -> Arrays:
        """The arrays that `read` takes."""
        arrays: Arrays = {"baseline": self.baseline, "loadings": self.design.loadings}
        arrays |= nested("sources", self.design.sources.to_arrays()) | nested("balance", self.balance.to_arrays())
        return arrays | nested("course", self.design.course.to_arrays())

    @classmethod
    def read(cls, reader: ArrayReader, design: Design, encoded: int, sites: int) -> Self:
        """A validated outlook for that many sites. It has the terms of that design, and shapes of its own."""
        sources = FunctionBank.read(reader.part("sources"), encoded)
        loadings = reader.floats("loadings", design.terms + len(sources), None)
        course = design.kind.read_course(reader.part("course"), sites)
        design = Design(design.kind, course, design.columns, sources, loadings)
        return cls(design, reader.floats("baseline", design.baseline_width), Balance.read(reader.part("balance")))
