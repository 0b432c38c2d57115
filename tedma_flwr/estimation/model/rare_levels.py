"""Levels that too few patients in the whole network stand behind. No prior may make their effect look known."""

import math

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.model.priors import RATIO_DEVIATIONS
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.basis import INDICATOR, Basis, Columns

RARE_LEVEL_ROWS = 30


def rare_level_doubt(
    sample: Sample,
    columns: Columns,
    basis: Basis,
    sizes: Floats,
    information: Floats,
    unexplained: Floats,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Bools, Floats]:
    """Which terms are rare levels, and what to add to the draws so that each takes in what its few patients say.

    `sizes` are the donors'. `unexplained` is each site's score at the posterior means.
    """
    levels = np.flatnonzero(basis.shape == INDICATOR)
    inside, column = basis.ramps.take(levels).values(sample.X), levels + 1
    treated, control = inside[sample.treated].sum(axis=0), inside[~sample.treated].sum(axis=0)
    per_unit = columns.transform[levels, levels]
    beyond_level = information[:, column, column] - information[:, column, 0] ** 2 / information[:, :1, 0]
    # Patients are counted as in a trial with equal arms, so a level with only one arm has none.
    patients = 4 * treated * control / np.maximum(treated + control, 1) * (sample.assumed is None)
    patients += sizes @ (beyond_level[1:] / information[1:, :1, 0]) / per_unit**2
    per_patient = sample.working_variance * 4 * sample.treatment_information
    rare, doubt = np.zeros(len(basis), bool), np.zeros((draws, information.shape[1]))
    for place in np.flatnonzero(patients < RARE_LEVEL_ROWS):
        term, rare[levels[place]] = column[place], True
        lean = unexplained[:, term] - unexplained[:, 0] * information[:, term, 0] / information[:, 0, 0]
        told = beyond_level[:, place].sum()
        shift = lean.sum() / told if patients[place] >= 2 and told > 0 else 0.0
        error = math.sqrt(per_patient / max(patients[place], 1.0)) / per_unit[place]
        # Few patients with a rare event would allow any ratio, so the weak prior on one holds here too.
        kept = 1 / (1 + (error * per_unit[place] / RATIO_DEVIATIONS[1]) ** 2) if sample.kind.ratio else 1.0
        doubt[:, term] = kept * shift * (np.arange(draws) % 2) + math.sqrt(kept) * error * rng.normal(size=draws)
        doubt[:, 0] += doubt[:, term] * per_unit[place] * columns.mean[levels[place]]  # the others keep theirs
    return rare, doubt
