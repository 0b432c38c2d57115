"""The Gaussian mechanism, by OpenDP, on a sum to which each patient adds a vector no longer than 1.

The unit of privacy is one patient's row, added or removed. So the sum's L2 sensitivity is 1.
"""

from functools import cache
from typing import Any

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats, Ints

UNIT = 1 << 20  # vectors are added up as whole multiples of 1 / UNIT, so that no rounding can pass the sensitivity


def bounded_sum(contributions: Floats) -> Ints:
    """The sum over rows, in multiples of 1 / UNIT. A row that is too long is shortened, whoever computed it."""
    contributions = np.nan_to_num(contributions, nan=0.0, posinf=0.0, neginf=0.0).clip(-1, 1)
    length = np.maximum(np.linalg.norm(contributions, axis=1, keepdims=True) * (1 + 1e-9), 1.0)
    return np.asarray(np.trunc(contributions / length * UNIT).astype(np.int64).sum(axis=0))


def noisy_sum(contributions: Floats, epsilon: float, delta: float) -> tuple[Floats, float]:
    """The bounded sum with noise that makes it (epsilon, delta)-private, and the noise's standard deviation."""
    mechanism, scale = _mechanism(epsilon, delta)
    return np.array(mechanism(bounded_sum(contributions).tolist())) / UNIT, scale / UNIT


@cache
def _mechanism(epsilon: float, delta: float) -> tuple[Any, float]:
    """OpenDP finds the least noise that its own accounting accepts, and draws it from the system's randomness."""
    try:
        import opendp.prelude as dp
    except ImportError:
        raise InputError(
            "The policy asks for differential privacy, which needs OpenDP. Install this package with its extra, as in "
            "`pip install 'PATH[privacy]'`."
        ) from None
    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T=float)

    def gaussian(scale: float) -> Any:
        return dp.c.make_fix_delta(dp.c.make_zCDP_to_approxDP(dp.m.make_gaussian(*space, scale)), delta)

    scale = dp.binary_search_param(gaussian, d_in=float(UNIT), d_out=(epsilon, delta), bounds=(UNIT / 100, UNIT * 1e5))
    return gaussian(scale), float(scale)
