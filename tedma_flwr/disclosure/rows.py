"""A site's rows, as far as the rules on what leaves need to know them."""

from dataclasses import dataclass

from tedma_flwr.base.types import Bools, Floats


@dataclass(frozen=True)
class SiteRows:
    """`widths` gives each covariate's columns in X. `outcome` is the `recorded` one with its extremes clipped."""

    X: Floats
    widths: tuple[int, ...]
    treated: Bools
    recorded: Floats
    outcome: Floats

    def __len__(self) -> int:
        return len(self.outcome)
