"""What a site's operator is asked to agree to: a payload in words, and every number in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TypeAlias

from tedma_flwr.base.files import write_files
from tedma_flwr.base.labels import printable
from tedma_flwr.exchange.ledger import Ledger, digest
from tedma_flwr.report.listing import list_numbers
from tedma_flwr.roles.donor import Offer
from tedma_flwr.study.definition import Study


@dataclass(frozen=True)
class Proposal:
    """`lines` are shown at once, and the `listing` on request. `body` is the hash by which the ledger names it."""

    lines: Sequence[str]
    listing: Sequence[str]
    body: str

    @classmethod
    def of(cls, lines: Sequence[str], offer: Offer, study: Study) -> Self:
        """The proposal to release that offer."""
        return cls(lines, list_numbers(offer.content, study), digest(offer.body))

    def save(self, path: Path) -> None:
        """Write the words and the listing as text, readable by the owner alone: they are the payload, unencrypted."""
        lines = [*self.lines, "", *self.listing, "", f"SHA-256 of the payload's body: {self.body}", ""]
        write_files({path: "\n".join(map(printable, lines)).encode()}, private={path})

    def file_in(self, ledger: Ledger) -> None:
        """Keep it beside the model that it describes."""
        self.save(ledger.folder / f"{self.body}.txt")


Ask: TypeAlias = Callable[[Proposal], bool]
