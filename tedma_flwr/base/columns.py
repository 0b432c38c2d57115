"""Where each covariate lies among the encoded columns."""

import numpy as np


def spans(widths: tuple[int, ...]) -> list[range]:
    """The encoded columns of each covariate."""
    ends = np.cumsum(widths).tolist()
    return [range(end - width, end) for end, width in zip(ends, widths, strict=True)]
