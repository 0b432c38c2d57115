"""The default learner, an R-learner: it regresses the outcome's residual on the treatment's residual times f(x).

It keeps in f only what one site can be sure of. Weaker evidence is not shrunk away here: it travels as scores, is added
up over the sites, and is shrunk once, at the target.
"""

import numpy as np

from tedma_flwr.base.blocks import evenly
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.payload.allowance import CLEAR_TERM_COST, Allowance
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace, least_squares
from tedma_flwr.estimation.adjustment.shrinkage import LIKELY, UNLIKELY, NormalEquations, shrink
from tedma_flwr.estimation.learners.affordable import affordable_features
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.basis import BEND
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.region import Region

_MOST_FEATURES = 12


def clear_features(space: SearchSpace, allowance: Allowance, residual: Floats, multiplier: Floats) -> list[Feature]:
    """What changes the effect beyond doubt, for up to half of the budget."""
    most = min(allowance.most_terms(2 * CLEAR_TERM_COST), _MOST_FEATURES)
    some = evenly(len(residual), len(space.basis))  # a registry's features are found on some rows, and fitted on all
    searched = space if some.step == 1 else SearchSpace.within(allowance.searching(some))
    return searched.search(residual[some], multiplier[some], most)


def clear_effects(sample: Sample, allowance: Allowance) -> EffectFunction:
    """On the working scale: the average effect, and what changes it beyond doubt."""
    space, multiplier = SearchSpace.within(allowance), sample.treatment_residual
    features = clear_features(space, allowance, sample.working_residual, multiplier)
    return space.function(
        features, least_squares(space.design(features) * multiplier[:, None], sample.working_residual)
    )


def left_by(function: EffectFunction, sample: Sample) -> Floats:
    """For each row: their sum times a standardised term is the slope of the effect along it that `function` leaves."""
    multiplier = sample.treatment_residual
    left = sample.working_residual - multiplier * function.predict(sample.X)
    return np.asarray(multiplier * left / sample.treatment_information)


def fit_r_learner(sample: Sample, allowance: Allowance, rng: np.random.Generator) -> EffectFunction:
    """For a study that fixes no terms: what is beyond doubt, and shrunk slopes and bends as far as the budget goes."""
    space, multiplier, residual = SearchSpace.within(allowance), sample.treatment_residual, sample.outcome_residual
    found = space.search(residual, multiplier, min(allowance.most_terms(CLEAR_TERM_COST), _MOST_FEATURES))
    features = affordable_features(allowance, found, CLEAR_TERM_COST)
    clear = [feature for feature in features if feature in found]
    weak = [feature[0] for feature in features if feature not in found and not isinstance(feature, Region)]

    basis, strong = space.basis.take(np.array(weak, np.int64)), space.design(clear) * multiplier[:, None]
    columns = basis.standardised(sample.X)
    both = np.column_stack([residual, columns.values(sample.X) * multiplier[:, None]])
    both -= strong @ np.column_stack([least_squares(strong, column) for column in both.T])
    fit = shrink(NormalEquations.of(both[:, 1:], both[:, 0]), (basis.shape == BEND) * 1, np.array([LIKELY, UNLIKELY]))
    slopes = columns.transform @ fit.coefficients
    rest = least_squares(strong, residual - multiplier * (basis.ramps.values(sample.X) @ slopes))
    return space.function([*clear, *((term,) for term in weak)], np.concatenate([rest, slopes]))
