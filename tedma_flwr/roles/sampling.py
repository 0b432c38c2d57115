"""From a site's rows to the sample that it fits, and what its user should know of that."""

import numpy as np

from tedma_flwr.base.compute import site_rng
from tedma_flwr.estimation.nuisance import CLIP, cross_fit, poor_overlap
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.roles.site import Site
from tedma_flwr.study.encoding import widths_of
from tedma_flwr.tables.encode import Rows

_TOLERATED_POOR_OVERLAP = 0.05


def sample_of(site: Site, rows: Rows) -> tuple[Sample, np.random.Generator]:
    """The rows, cross-fitted, and the site's randomness from there on."""
    rng = site_rng(site.seed, site.name)
    order = np.lexsort((rows.outcome, rows.treated, *rows.X.T))  # so that the table's order cannot matter
    widths = widths_of(site.study)
    return cross_fit(
        rows.X[order], widths, rows.treated[order], rows.outcome[order], site.effective_propensity, rng
    ), rng


def sample_cautions(site: Site, sample: Sample) -> list[str]:
    """What this site's own user should know about how its rows were treated."""
    notes, chance, treated = [], site.effective_propensity, sample.treated.mean()
    clipped = (sample.recorded - sample.outcome) * sample.inverse_propensity * np.where(sample.treated, 1, -1)
    if clipped.mean() ** 2 > sample.average_variance:
        notes.append(
            f"At {site.name!r}, clipping extreme outcomes moved the average effect by over a standard error. "
            "Check them, or analyse a transformed outcome."
        )
    if isinstance(chance, float):
        if abs(treated - chance) > 4 * np.sqrt(chance * (1 - chance) / len(sample)):
            notes.append(
                f"At {site.name!r}, {treated:.0%} of rows are treated, but the propensity is given as {chance:g}. "
                "Check it and the treated value, or leave it out to have it estimated."
            )
    elif (share := poor_overlap(sample)) > _TOLERATED_POOR_OVERLAP:
        notes.append(
            f"Poor overlap at {site.name!r}: {share:.0%} of rows had under a {2 * CLIP:.0%} chance of one arm. "
            "Their effects are extrapolated; consider leaving such patients out of the study."
        )
    return notes
