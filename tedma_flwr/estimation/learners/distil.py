"""Distilling: a portable function, within an allowance, that copies another model's effects on a site's rows."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.clipping import clip_extremes
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace, least_squares
from tedma_flwr.estimation.learners.affordable import affordable_features
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.region import Region
from tedma_flwr.portable.terms import Terms

_MOST_FEATURES = 24
_SLIGHT = 0.002  # of the variance of the effects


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
    features = _without_slight(space, features, [each for each in found if each in features], wanted)
    function = space.function(features, least_squares(space.design(features), wanted))
    missed = np.mean((effects - function.predict(allowance.X)) ** 2) / effects.var()
    return replace(function, fidelity=round(max(0.0, 1 - float(missed)), 2))


def _without_slight(space: SearchSpace, features: list[Feature], found: list[Feature], wanted: Floats) -> list[Feature]:
    """Less the steps and products `found` that copy next to nothing beside the rest.

    A model's effects have no noise, so the search passes any trifle. One that nearly repeats a term singles out the
    few rows in which they differ, and the noise that must then hide those rows would spoil the copy.
    """
    design = space.design(features)

    def missed(kept: Bools) -> float:
        return float(np.var(wanted - design[:, kept] @ least_squares(design[:, kept], wanted)))

    kept = np.ones(design.shape[1], bool)
    for feature in reversed([each for each in found if isinstance(each, Region) or len(each) > 1]):
        before, place = missed(kept), 1 + features.index(feature)
        kept[place] = False
        kept[place] = missed(kept) - before > _SLIGHT * wanted.var()
    return list(compress(features, kept[1:]))
