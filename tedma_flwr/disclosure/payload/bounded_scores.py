"""Taking scores within the bound on leverage, at a site of any size.

The bound works on all rows at once, in many copies. But a row that cannot reach it counts only through its share of
some cross-products. So a registry's ordinary rows are replaced by a few made-up ones with the same cross-products.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tedma_flwr.base.blocks import blocks, most_rows
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.leverage import Sums, bounded, leverages

_ORDINARY = 1 / 3  # of the bound: a row's part in two fits and in the scores is then within it, even with no noise


@dataclass(frozen=True)
class Scoring:
    """As `Sums`, but the terms are made for a block of rows at a time. A score is the sum of `pull` times its term."""

    terms_at: Callable[[slice], Floats]
    multiplier: Floats
    fitted: Floats
    noise: Floats
    pull: Floats


def bounded_scores(parts: Sequence[Scoring], most: float) -> list[tuple[Floats, Sums]]:
    """Each part's scores, with the noise that they need for every row's leverage to stay within `most`."""
    rows, width = len(parts[0].pull), sum(len(each.noise) + each.fitted.shape[1] for each in parts)
    if rows <= most_rows(width):
        sums = [Sums(each.terms_at(slice(None)), each.multiplier, each.fitted, each.noise) for each in parts]
        pulls, made_up = [each.pull for each in parts], 0
    else:
        sums, pulls, made_up = _with_few_rows(parts, width, most)
    return [(pull @ each.terms, each) for pull, each in zip(pulls, bounded(sums, most, made_up), strict=True)]


def _with_few_rows(parts: Sequence[Scoring], width: int, most: float) -> tuple[list[Sums], list[Floats], int]:
    """The rows that stand out, and last the made-up ones, which are also counted."""
    units = [each.multiplier / np.linalg.norm(each.multiplier) for each in parts]
    residuals = np.column_stack([each.pull / unit for each, unit in zip(parts, units, strict=True)])

    def columns_at(rows: slice) -> Floats:
        by_part = zip(parts, units, strict=True)
        return np.hstack(
            [np.hstack([each.terms_at(rows), each.fitted[rows]]) * unit[rows, None] for each, unit in by_part]
        )

    stands_out = leverages(columns_at, len(residuals), width) > _ORDINARY * most
    kept, gram = [], np.zeros((width + len(parts),) * 2)
    for block in blocks(len(residuals), width, "Taking the scores"):
        columns = np.hstack([columns_at(block), residuals[block]])
        kept.append(columns[stands_out[block]])
        columns[stands_out[block]] = 0.0
        gram += columns.T @ columns
    size = np.sqrt(gram.diagonal()).clip(1e-100)
    lengths, vectors = np.linalg.eigh(gram / size / size[:, None])
    few = np.vstack([*kept, (vectors * np.sqrt(lengths.clip(0))).T * size])
    root, ends = np.sqrt(len(few)), np.cumsum([(len(each.noise), each.fitted.shape[1]) for each in parts])
    *columns_by_part, pulls = np.split(few, ends, axis=1)
    sums = [
        Sums(terms * root, np.ones(len(few)), fitted * root, each.noise)
        for each, terms, fitted in zip(parts, columns_by_part[::2], columns_by_part[1::2], strict=True)
    ]
    return sums, list(pulls.T / root), len(gram)
