"""Telling whether two tables differ in only a few patients, without keeping either.

Each row is hashed under a secret and added into one of a fixed number of cells. Equal rows cancel, so the cells in
which two sketches differ count the rows that only one table has. Without the secret, a guessed row cannot be tested.
"""

import hashlib
from collections import Counter

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.disclosure.summary.rounding import least_count

_CELLS = 4096  # so many that a few rows seldom share one


def sketch_of(rows: Floats, secret: bytes) -> bytes:
    """The cells, and last the count of rows. The order of the rows does not matter."""
    copies: Counter[bytes] = Counter()
    hashes = bytearray()
    for row in np.where(np.isnan(rows), np.inf, rows + 0.0).astype("<f8"):
        hashed = hashlib.blake2b(row.tobytes(), key=secret, digest_size=8).digest()
        if copies[hashed]:  # patients with equal values must not all land in one cell
            hashes += hashlib.blake2b(hashed + copies[hashed].to_bytes(8), key=secret, digest_size=8).digest()
        else:
            hashes += hashed
        copies[hashed] += 1
    place, amount = np.frombuffer(hashes, "<u4").reshape(-1, 2).T
    cells = np.zeros(_CELLS + 1, "<u4")
    np.add.at(cells, place % _CELLS, amount)
    cells[-1] = len(rows)
    return cells.tobytes()


def differ_in_a_few(first: bytes, second: bytes, policy: Policy) -> bool:
    """Whether some patients were added, removed or changed, but fewer than a count that may be shown."""
    if len(first) != len(second) or first == second:
        return False
    one, other = (np.frombuffer(sketch, "<u4").astype(np.int64) for sketch in (first, second))
    # A changed patient is one row removed and one added. This is the larger of those two counts.
    patients = (np.count_nonzero(one[:-1] != other[:-1]) + abs(one[-1] - other[-1])) / 2
    return bool(patients < least_count(policy.min_arm))
