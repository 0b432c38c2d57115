"""VanderWeele and Ding's E-value, for exact and for rounded figures alike."""

import math
from collections.abc import Mapping


def e_values(risk_ratio: Mapping[str, float]) -> tuple[float, float]:
    """The E-value of the estimate, and that of its interval's end nearer to 1.

    It is the least risk ratio that an unmeasured confounder must have with both the treatment and the outcome, to
    explain that much away.

    >>> [round(value, 1) for value in e_values({"estimate": 3.9, "low": 1.8, "high": 8.7})]
    [7.3, 3.0]
    """
    nearest = min(max(1.0, risk_ratio["low"]), risk_ratio["high"])
    return _of(risk_ratio["estimate"]), _of(nearest)


def _of(ratio: float) -> float:
    ratio = max(ratio, 1 / ratio)
    return ratio + math.sqrt(ratio * (ratio - 1))
