"""Where a payload's noise comes from. Noise that a reader could draw again would protect nothing."""

import hashlib
import hmac

import numpy as np
from scipy.stats import rankdata

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.rows import SiteRows

_UNEVEN = np.sqrt(2)  # so that no round value lies where two units could round it differently


def keyed_rng(rows: SiteRows, rng: np.random.Generator, secret: bytes) -> np.random.Generator:
    """A source that only the holder of the `secret` can repeat, and that any change to the rows starts afresh.

    Equal rows give equal noise, so asking twice averages nothing away. Nearly equal rows give unrelated noise, so it
    does not cancel in a difference. The unit of a column changes nothing.
    """
    keyed = hmac.new(secret, rng.bytes(32) + rows.treated.tobytes(), hashlib.sha256)
    for column in (*rows.X.T, rows.outcome, *(each * 1.0 for each in rows.sampling.columns)):
        keyed.update(np.isnan(column).tobytes())
        if len(values := column[~np.isnan(column)]):
            keyed.update(rankdata(values).astype("<f8").tobytes())
            low, high = np.quantile(values, [0.1, 0.9])
            keyed.update(_coarse(((values - low) / (high - low or np.ptp(values) or 1.0)).clip(-2, 3), 1e-3))
    return np.random.default_rng(int.from_bytes(keyed.digest()))


def rng_for(rng: np.random.Generator, *figures: Floats) -> np.random.Generator:
    """The source for some figures, in standard errors. Another study of the same rows gives others, and other noise."""
    return np.random.default_rng(
        int.from_bytes(hashlib.sha256(rng.bytes(32) + _coarse(np.hstack(figures), 0.02)).digest())
    )


def _coarse(values: Floats, step: float) -> bytes:
    return np.asarray(np.round(values.clip(-1e9, 1e9) * _UNEVEN / step), "<i8").tobytes()
