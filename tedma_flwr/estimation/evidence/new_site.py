"""What a target with few outcomes, or none, takes from the donors: their noise and their usual outcome."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.evidence.donors import source_of
from tedma_flwr.estimation.outcomes import OutcomeKind
from tedma_flwr.estimation.outcomes.response import Form, Source
from tedma_flwr.estimation.sample import Assumed, Sample
from tedma_flwr.portable.evidence import Evidence


def blank_sample(
    X: Floats, widths: tuple[int, ...], kind: OutcomeKind, donors: Sequence[Evidence], propensity: float
) -> Sample:
    """Placeholder outcomes carry the donors' usual mean and noise, which set the scales. They get no weight.

    The `propensity` is taken to be that of any donor whose payload does not state its own.
    """
    mean, noise = _usual_figures(kind, donors, Source(Form.SCORES, propensity, math.nan, tilt=propensity))
    if math.isnan(mean):
        raise InputError(
            "No donor with enough patients has answered, and a new site has no outcomes to go on. Add donors."
        )
    X = X if len(X) >= 4 else np.tile(X, (4, 1))
    row, ones = np.arange(len(X)), np.ones(len(X))
    swing = np.where(row % 4 < 2, 1.0, -1.0) * (row < len(X) // 4 * 4)
    outcome = mean + math.sqrt(noise) * kind.unit_effect(mean) * swing / swing.std()
    parts = (X, widths, row % 2 == 0, outcome, outcome, None, kind, ones / 2, mean * ones, 0 * ones)
    return kind.blank(Sample(*parts, assumed=Assumed(propensity)))


def with_usual_noise(sample: Sample, donors: Sequence[Evidence]) -> Sample:
    """The sample, told of the noise at the donors. Only a small one makes use of that."""
    noise = _usual_figures(sample.kind, donors, sample.source)[1]
    return sample if math.isnan(noise) else replace(sample, usual_noise=noise)


def _usual_figures(kind: OutcomeKind, donors: Sequence[Evidence], usual: Source) -> tuple[float, float]:
    """The donors' median mean outcome, and median variance of one outcome on the working scale; or NaN."""
    figures = []
    for donor in donors:
        source = source_of(donor, kind, usual)
        noise = max(donor.sampling_variance * donor.size * source.treated * (1 - source.treated), 1e-100)
        if kind.ratio is None:
            figures.append((0.0, noise))
        elif not math.isnan(source.mean):
            figures.append((source.mean, noise / (kind.unit_effect(source.mean) if donor.scores is None else 1) ** 2))
        elif donor.scores is None:  # an amount's noise is about its mean, which is all that a function shows
            figures.append((math.sqrt(noise), 1.0))
    mean, noise = np.median(figures, axis=0).tolist() if figures else (math.nan, math.nan)
    return mean, noise
