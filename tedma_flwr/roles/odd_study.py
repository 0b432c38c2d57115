"""What a donor should know of a study that seems written to single out one of its patients."""

from collections.abc import Iterator

import numpy as np

from tedma_flwr.base.errors import listing
from tedma_flwr.disclosure.coarse import robust_range
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.reference import Number
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order
from tedma_flwr.tables.encoding.rows import Rows

# As multiples of the width of the site's own values. A drafted study has knots 1/10 apart, and a range of about 1.3.
_CLOSEST_KNOTS, _WIDEST_RANGE, _FINEST_SCALE = 1 / 200, 20.0, 1 / 200
_FEWEST_ROWS = 20


def odd_study_note(rows: Rows, study: Study) -> str | None:
    """One warning on all that is odd, or None. The policy's limits hold whatever it says."""
    found = [*_odd_terms(rows, study), *_odd_design(rows, study)] if len(rows.arm) >= _FEWEST_ROWS else []
    if not found:
        return None
    return (
        f"The study is odd for this site's patients: {'; '.join(found)}. That can be a mistake, or a way to single out "
        "a patient. Each patient's weight in the payload is limited all the same. Ask its author before you share."
    )


def _odd_terms(rows: Rows, study: Study) -> Iterator[str]:
    names: dict[str, list[str]] = {}
    for described, (covariate, (column, *_)) in zip(in_order(study), reference_of(study), strict=True):
        values = np.sort(rows.X[~np.isnan(rows.X[:, column]), column])
        if study.format == 1 or not isinstance(covariate, Number) or len(values) < _FEWEST_ROWS:
            continue
        low, high = robust_range(values)
        odd = {
            "knots lie very close together": np.any(np.diff(covariate.knots) < _CLOSEST_KNOTS * (high - low)),
            "the range is far wider than the values": covariate.high - covariate.low > _WIDEST_RANGE * (high - low) > 0,
            "the scale is far finer than the values' spread": covariate.scale < _FINEST_SCALE * (high - low),
        }
        for what in filter(odd.get, odd):
            names.setdefault(what, []).append(described.name)
    return (f"{what} for {listing(which)}" for what, which in names.items())


def _odd_design(rows: Rows, study: Study) -> Iterator[str]:
    chances, arm = study.treatment.chances(), rows.arm
    if chances and len(chances) == 2:
        stated, counts = np.array(chances) / sum(chances) * len(arm), np.bincount(arm, minlength=2)
        if np.any(counts > 3 * stated + 10):
            yield "an arm is far larger than its propensity says"
    if rows.time is not None:
        early = np.sum(rows.outcome[rows.time <= (study.outcome.horizon or 0.0)])
        if 20 * (early + 1) < rows.outcome.sum():
            yield "hardly any of the events fall before the horizon"
