"""What a summary is made from."""

from dataclasses import dataclass

from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.estimation.weights.methods import Method
from tedma_flwr.roles.admission import Admitted
from tedma_flwr.roles.sampling import Comparable
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import Rows


@dataclass(frozen=True)
class Run:
    """One of so many `comparisons`, with the site and its rows as a study of those two arms would see them."""

    site: Site
    rows: Rows
    comparable: Comparable
    method: Method
    fit: TargetFit
    donors: Admitted
    flags: dict[str, str]
    cautions: list[str]
    comparisons: int

    @property
    def is_blank(self) -> bool:
        """Whether the target has no outcomes for it. `rows` are then all the target's, and only their X is read."""
        return self.fit.sample.assumed is not None

    @property
    def names(self) -> tuple[str, ...]:
        """The target's, and the admitted donors'."""
        return self.site.name, *self.donors.evidence
