"""Cross-fitting a site's propensity and baseline outcome. These models never leave it, so no policy limits them."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.special import expit, logit
from sklearn.base import clone

from tedma_flwr.base.blocks import blocks, evenly, most_rows
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.glm import Glm
from tedma_flwr.estimation.adjustment.own_terms import BENT, FREE, MODIFIER, OwnTerms, own_basis
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, LIKELY, UNLIKELY
from tedma_flwr.estimation.outcomes import KINDS, OutcomeKind
from tedma_flwr.estimation.sample import FOLDS, Sample
from tedma_flwr.portable.basis import BEND


class Classifier(Protocol):
    """A scikit-learn classifier that gives probabilities."""

    def fit(self, X: Any, y: Any) -> Any:
        """Fit it."""

    def predict_proba(self, X: Any) -> Any:
        """Each class's probability."""


Propensity: TypeAlias = float | Classifier | None
"""A known chance of treatment, None to estimate it, or a scikit-learn classifier to estimate it with."""

POOR_OVERLAP = 0.05  # a smaller chance of one arm than this is poor overlap
_LEAST_PROPENSITY = 0.025  # estimates are clipped to this or, for a rare arm, to a fifth of its share
_MOST_FEATURES, _MOST_GIVEN = 24, 150
_MANY_MODIFIERS = 3  # so many hid features of the baseline from its first search, which is then repeated
_LEAST_ROWS, _LEAST_IN_ARM = 16, 3  # with fewer, a model of the other folds adds more noise than it removes
# A false term costs a nuisance model little, and a missed confounder costs much, so its search is less strict.
_MARGIN = 3.0
_ROWS_TO_ADJUST_FULLY = 8  # for each term
_LARGEST_RATIO = 6.0  # of a predicted amount to the mean one: residuals are divided by it
_RARE_SHARE = 0.1  # of the rows that are searched
# The draw of the folds adds a variance of about terms / rows / (folds - 1) times an effect's own. So a site with at
# most these rows and columns, at which more folds matter and are cheap, gets more.
_SMALL_SITE, _FOLDS_IF_SMALL = (400, 120), 20

_Extension: TypeAlias = Callable[[Floats, Ints | slice], Floats]


def cross_fit(
    X: Floats,
    widths: tuple[int, ...],
    treated: Bools,
    recorded: Floats,
    outcome: Floats,
    kind: OutcomeKind,
    propensity: Propensity,
    rng: np.random.Generator,
    stratum: Ints | None = None,
    sampling: Sampling = SIMPLE,
) -> Sample:
    """The rows with their propensity, baseline and pilot effect, each predicted from the other folds.

    A step or a product that predicts either the arm or the outcome enters both models (double selection).
    Where rows have a `stratum`, the arms are compared within each. A handful of rows are not adjusted at all.
    A registry's models are found on some of its rows, and then refined on all, block by block.
    """
    rows, treated_share = (X, widths, treated, recorded, outcome, kind.events(recorded), kind), sampling.mean(treated)
    if len(X) < _LEAST_ROWS or min(treated.sum(), (~treated).sum()) < _LEAST_IN_ARM:
        one, zero = (sampling.take(arm).mean(outcome[arm]) for arm in (treated, ~treated))
        constants = [np.full(len(X), each) for each in (treated_share, sampling.mean(outcome), one - zero)]
        return Sample(*rows, constants[0], constants[1], constants[2], stratum, sampling=sampling)
    if isinstance(propensity, float) and sampling.cluster is not None:
        propensity = treated_share  # with a few clusters, chance can leave it far from the known one
    is_small = len(X) <= _SMALL_SITE[0] and _most_columns(widths) <= _SMALL_SITE[1]
    # An amount's residuals are divided by their baseline, so more folds would let one outcome pull harder on the rest.
    is_divided = kind.ratio is not None and not kind.variance_is_known
    fold = sampling.folds(treated, rng, _FOLDS_IF_SMALL if is_small and not is_divided else FOLDS)
    is_known, events = isinstance(propensity, float), rows[5]
    rare = [treated, ~treated, *([events.rows, ~events.rows] if events else [])]
    some, chance = _searched_rows(rare, _most_columns(widths), rng)
    drawn, weight = sampling.take(some), sampling.weighted(np.ones(len(X)))
    if chance.min() < 1:
        drawn = Sampling.of(weight[some] / chance, drawn.cluster)
    terms = _own_terms(X[some], widths, treated[some], outcome[some], drawn, is_known)
    family, searched = terms.family, terms.at(X[some])

    def out_of_fold(
        values: Floats, its_kind: OutcomeKind, families: Ints, priors: Floats, extended: _Extension, stage: str
    ) -> Iterator[tuple[slice, Floats, float, Floats]]:
        """For each block of rows: their design, the model's level, and each row's coefficients from the other folds."""
        model = Glm.of(extended(searched, some), values[some], its_kind, families, priors, sampling=drawn)
        if isinstance(some, slice):
            yield some, searched, model.level, model.without_folds(fold)[fold]
            return
        parts = (
            (extended(terms.at(X[block]), block), values[block], weight[block], fold[block])
            for block in blocks(len(X), len(families), f"Fitting {stage}")
        )
        coefficients = model.refined(parts, sampling.effect_of_weights(sampling.centred(values)))
        for block in blocks(len(X), len(families), f"Predicting {stage}"):
            yield block, terms.at(X[block]), model.level, coefficients[fold[block]]

    if isinstance(propensity, float):
        propensities = np.full(len(X), propensity)
    else:
        if propensity is None:
            priors, logistic, propensities = (
                np.array([FLAT, LIKELY, UNLIKELY, LIKELY]),
                KINDS["yes-no"],
                np.empty(len(X)),
            )
            fits = out_of_fold(treated.astype(float), logistic, family, priors, lambda design, _: design, "the arms")
            for block, design, level, coefficients in fits:
                propensities[block] = logistic.mean(level + np.sum(design * coefficients, axis=1))
        else:
            propensities = _classified(propensity, X, treated, fold % FOLDS, rng)
        least, most = (min(_LEAST_PROPENSITY, sampling.mean(arm) / 5) for arm in (treated, ~treated))
        propensities = propensities.clip(least, 1 - most)
    if stratum is not None:
        propensities = _within_strata(propensities, treated, stratum, weight)

    # What shrinkage leaves of a confounder biases every site alike, so without randomisation it is not shrunk.
    adjusts_fully = not is_known and len(X) >= _ROWS_TO_ADJUST_FULLY * np.sum(family != BENT)
    adjusted = FLAT if adjusts_fully and kind.ratio is None else LIKELY
    priors = np.array([FLAT, adjusted, UNLIKELY if is_known else LIKELY, adjusted, UNLIKELY])
    # Fitting the effect alongside keeps a large effect from being noise to the baseline.
    modifies, share = family != BENT, np.full(len(X), treated_share) if stratum is None else propensities
    families = np.concatenate([family, [FREE], np.full(modifies.sum() - 1, MODIFIER)])

    def with_modifiers(design: Floats, block: Ints | slice) -> Floats:
        return np.column_stack([design, design[:, modifies] * (treated[block] - share[block])[:, None]])

    common, contrast = np.empty((2, len(X)))
    for block, design, level, coefficients in out_of_fold(outcome, kind, families, priors, with_modifiers, "outcomes"):
        common[block] = level + np.sum(design * coefficients[:, : len(family)], axis=1)
        contrast[block] = np.sum(design[:, modifies] * coefficients[:, len(family) :], axis=1)
    if_treated, if_control = (kind.mean(common + (arm - share) * contrast) for arm in (1, 0))
    if is_divided:
        if_treated, if_control = _kept_positive(outcome, treated, sampling, if_treated, if_control)
    baseline = propensities * if_treated + (1 - propensities) * if_control
    if stratum is not None:
        baseline += _centre_effects(sampling.weighted(outcome - np.where(treated, if_treated, if_control)), stratum)
    return Sample(*rows, propensities, baseline, if_treated - if_control, stratum, sampling=sampling)


def plain_design(X: Floats, widths: tuple[int, ...]) -> tuple[Floats, Ints, Floats]:
    """The constant and the site's own terms, with their families and the families' priors.

    The whole design is kept, so that of a registry has no bends. Its propensity has them.
    """
    some = X[evenly(len(X), _most_columns(widths))]
    terms = OwnTerms.of(SearchSpace(some, own_basis(some, widths)), [], has_bends=len(some) == len(X))
    design = np.empty((len(X), len(terms.family)))
    for block in blocks(len(X), len(terms.family)):
        design[block] = terms.at(X[block])
    return design, terms.family, np.array([FLAT, LIKELY, UNLIKELY])


def poor_overlap(sample: Sample) -> Bools:
    """The rows that were almost sure of their arm."""
    return np.asarray(np.minimum(sample.propensity, 1 - sample.propensity) < POOR_OVERLAP)


def medians_of(X: Floats) -> Floats:
    """Each column's median, or 0 where it is missing in every row."""
    return np.array([np.median(present) if len(present := column[~np.isnan(column)]) else 0.0 for column in X.T])


def _most_columns(widths: tuple[int, ...]) -> int:
    """A number has a slope and up to seven bends."""
    return sum(widths) + 7 * widths.count(1)


def _own_terms(
    X: Floats, widths: tuple[int, ...], treated: Bools, outcome: Floats, sampling: Sampling, is_known: bool
) -> OwnTerms:
    """With the features that predict the outcome and, unless its chance `is_known`, the arm."""
    space, root = SearchSpace(X, own_basis(X, widths), sampling=sampling), sampling.whitened(np.ones(len(X)))
    found = _outcome_features(space, root * outcome, root * (treated - sampling.mean(treated)), root)
    if not is_known:
        found += space.search(root * treated, root, _MOST_FEATURES, margin=_MARGIN)
    return OwnTerms.of(space, list(dict.fromkeys(found)))


def _outcome_features(space: SearchSpace, outcome: Floats, arm: Floats, root: Floats) -> list[Feature]:
    """Those of the baseline and those of the effect, each searched with the other's held fixed.

    `arm` has mean 0. It and the outcome are whitened by `root`.
    """
    basis, modifiers, fitted = space.basis, list[Feature](), list[Floats]()
    # Where the rows bear all terms at once, the search need not find them one by one: they are fitted anyway.
    if len(basis) <= min(len(outcome) / _ROWS_TO_ADJUST_FULLY, _MOST_GIVEN):
        terms = basis.standardised(space.X).values(space.X).T
        fitted = [*(root * terms), *(arm * terms[basis.shape != BEND])]
    for _ in range(2):
        given = [arm, *fitted, *(arm * space.values(each) for each in modifiers)]
        common = space.search(outcome, root, _MOST_FEATURES, given, _MARGIN)
        given = [root, *fitted, *(root * space.values(each) for each in common)]
        modifiers = space.search(outcome, arm, _MOST_FEATURES, given, _MARGIN)
        if len(modifiers) < _MANY_MODIFIERS:
            break
    return common + modifiers


def _searched_rows(rare: list[Bools], columns: int, rng: np.random.Generator) -> tuple[Ints | slice, Floats]:
    """All rows or, of a registry's, as many as a search can take; and the chance that each of those had.

    The patients of a `rare` arm or outcome are kept in larger numbers.
    """
    count, most = len(rare[0]), most_rows(columns)
    if count <= most:
        return slice(None), np.ones(count)
    chance = np.full(count, most / count)
    for rows in rare:
        chance[rows] = np.maximum(chance[rows], min(1.0, _RARE_SHARE * most / max(rows.sum(), 1)))
    some = np.flatnonzero(rng.random(count) < chance)
    return some, chance[some]


def _within_strata(propensities: Floats, treated: Bools, stratum: Ints, weight: Floats) -> Floats:
    """Shifted on the log odds until each stratum's add up to its treated. Its own level then cancels in any effect."""
    log_odds, count = logit(propensities), np.bincount(stratum, weight * treated)
    for _ in range(30):
        fitted = expit(log_odds)
        step = (count - np.bincount(stratum, weight * fitted)) / np.bincount(
            stratum, weight * fitted * (1 - fitted)
        ).clip(1e-9)
        log_odds += step.clip(-1, 1)[stratum]
    return np.asarray(expit(log_odds)).clip(1e-3, 1 - 1e-3)


def _centre_effects(residual: Floats, stratum: Ints) -> Floats:
    """The mean residual of the other rows of each row's stratum, shrunk as for a random effect."""
    others, total = np.bincount(stratum)[stratum] - 1, np.bincount(stratum, residual)[stratum] - residual
    between = residual @ total / max(others.sum(), 1)
    if between <= 0:
        return np.zeros(len(residual))
    return np.asarray(total / (others + max(residual.var() / between - 1, 0.01)))


def _kept_positive(outcome: Floats, treated: Bools, sampling: Sampling, *arms: Floats) -> list[Floats]:
    """Predicted amounts, kept off zero and scaled so that the outcomes are on average once them."""
    clipped = [arm.clip(np.median(arm) / _LARGEST_RATIO, outcome.max()) for arm in arms]
    factor = sampling.mean(outcome / np.where(treated, *clipped).clip(outcome.mean() / _LARGEST_RATIO**2))
    return [np.maximum(arm * factor, outcome.mean() / _LARGEST_RATIO**2) for arm in clipped]


def _classified(classifier: Any, X: Floats, treated: Bools, fold: Ints, rng: np.random.Generator) -> Floats:
    """A user's classifier, given medians for missing and wild numbers, then marks for the missing."""
    settings = classifier.get_params()
    unset = [name for name, value in settings.items() if name.endswith("random_state") and value is None]
    seeded = clone(classifier).set_params(**dict.fromkeys(unset, int(rng.integers(2**31))))
    if not X.shape[1]:
        return np.full(len(X), treated.mean())
    missing, wild = np.isnan(X), np.column_stack([is_wild(values) for values in X.T])
    features = np.column_stack([np.where(missing | wild, medians_of(X), X), missing[:, missing.any(axis=0)]])
    propensities = np.empty(len(treated))
    for number in np.unique(fold):
        fit, out = fold != number, fold == number
        propensities[out] = clone(seeded).fit(features[fit], treated[fit] * 1).predict_proba(features[out])[:, 1]
    return propensities
