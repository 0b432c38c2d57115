"""Where each covariate lies among the encoded columns."""

from itertools import accumulate


def spans(widths: tuple[int, ...]) -> list[range]:
    """The encoded columns of each covariate."""
    ends = accumulate(widths)
    return [range(end - width, end) for end, width in zip(ends, widths, strict=True)]
