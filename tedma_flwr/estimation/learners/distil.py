"""Distilling: a portable function, within an allowance, that copies another model's effects on a site's rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace, least_squares
from tedma_flwr.estimation.learners.affordable import affordable_features
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.terms import Terms

_MOST_FEATURES = 24


def distil(effects: Floats, allowance: Allowance, clear: Sequence[Feature] = ()) -> EffectFunction:
    """The features that are `clear` in the site's rows, the slopes, and whatever else copies most of the rest.

    What the other model has learnt by heart about single patients is thereby left behind.
    """
    wanted, space = clip_extremes(effects), SearchSpace.within(allowance)
    if np.ptp(effects) <= 1e-9 * np.abs(effects).max():
        return EffectFunction(Terms.flat(float(wanted.mean())), fidelity=1.0)
    most = min(allowance.most_terms(1.0), _MOST_FEATURES)
    found = space.search(wanted, np.ones(len(wanted)), most, [space.values(feature) for feature in clear])
    features = affordable_features(allowance, found, allowance.picked_term_cost, clear)
    function = space.function(features, least_squares(space.design(features), wanted))
    missed = np.mean((effects - function.predict(allowance.X)) ** 2) / effects.var()
    return replace(function, fidelity=round(max(0.0, 1 - float(missed)), 2))
