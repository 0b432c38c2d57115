"""Cross-fitting a site's propensity and baseline outcome. These models never leave it, so no policy limits them."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.special import expit, logit
from sklearn.base import clone

from tedma_flwr.base.columns import spans
from tedma_flwr.base.outliers import is_wild
from tedma_flwr.base.sampling import SIMPLE, Sampling
from tedma_flwr.base.types import Bools, Floats, Ints
from tedma_flwr.estimation.adjustment.glm import Glm
from tedma_flwr.estimation.adjustment.search import Feature, SearchSpace
from tedma_flwr.estimation.adjustment.shrinkage import FLAT, LIKELY, UNLIKELY
from tedma_flwr.estimation.outcomes import KINDS, OutcomeKind
from tedma_flwr.estimation.sample import FOLDS, Sample
from tedma_flwr.portable.basis import BEND, INDICATOR, SLOPE, Basis
from tedma_flwr.portable.region import Region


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
_MOST_FEATURES = 24
_MANY_MODIFIERS = 3  # so many hid features of the baseline from its first search, which is then repeated
_LEAST_ROWS, _LEAST_IN_ARM = 16, 3  # with fewer, a model of the other folds adds more noise than it removes
# A false term costs a nuisance model little, and a missed confounder costs much, so its search is less strict.
_MARGIN = 3.0
_ROWS_TO_ADJUST_FULLY = 8  # for each term
_LARGEST_RATIO = 6.0  # of a predicted amount to the mean one: residuals are divided by it
_FREE, _PLAIN, _BENT, _FOUND, _MODIFIER = range(5)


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
    """
    rows, treated_share = (X, widths, treated, recorded, outcome, kind.events(recorded), kind), sampling.mean(treated)
    if len(X) < _LEAST_ROWS or min(treated.sum(), (~treated).sum()) < _LEAST_IN_ARM:
        one, zero = (sampling.take(arm).mean(outcome[arm]) for arm in (treated, ~treated))
        constants = [np.full(len(X), each) for each in (treated_share, sampling.mean(outcome), one - zero)]
        return Sample(*rows, constants[0], constants[1], constants[2], stratum, sampling=sampling)
    if isinstance(propensity, float) and sampling.cluster is not None:
        propensity = treated_share  # with a few clusters, chance can leave it far from the known one
    fold, root = sampling.folds(treated, rng, FOLDS), sampling.whitened(np.ones(len(X)))
    space, is_known = SearchSpace(X, _own_basis(X, widths), sampling=sampling), isinstance(propensity, float)
    found = _outcome_features(space, root * outcome, root * (treated - treated_share), root)
    if not is_known:
        found += space.search(root * treated, root, _MOST_FEATURES, margin=_MARGIN)
    design, family = _design(space, list(dict.fromkeys(found)))

    if isinstance(propensity, float):
        propensities = np.full(len(X), propensity)
    else:
        if propensity is None:
            priors = np.array([FLAT, LIKELY, UNLIKELY, LIKELY])
            model = Glm.of(design, treated.astype(float), KINDS["yes-no"], family, priors, sampling=sampling)
            propensities = model.kind.mean(model.level + np.sum(design * model.without_folds(fold)[fold], axis=1))
        else:
            propensities = _classified(propensity, X, treated, fold, rng)
        least, most = (min(_LEAST_PROPENSITY, sampling.mean(arm) / 5) for arm in (treated, ~treated))
        propensities = propensities.clip(least, 1 - most)
    if stratum is not None:
        propensities = _within_strata(propensities, treated, stratum, root**2)

    # What shrinkage leaves of a confounder biases every site alike, so without randomisation it is not shrunk.
    adjusts_fully = not is_known and len(X) >= _ROWS_TO_ADJUST_FULLY * np.sum(family != _BENT)
    adjusted = FLAT if adjusts_fully and kind.ratio is None else LIKELY
    priors = np.array([FLAT, adjusted, UNLIKELY if is_known else LIKELY, adjusted, UNLIKELY])
    # Fitting the effect alongside keeps a large effect from being noise to the baseline.
    modifiers, share = design[:, family != _BENT], treated_share if stratum is None else propensities
    both = np.column_stack([design, modifiers * (treated - share)[:, None]])
    families = np.concatenate([family, [_FREE], np.full(modifiers.shape[1] - 1, _MODIFIER)])
    model = Glm.of(both, outcome, kind, families, priors, sampling=sampling)
    coefficients = model.without_folds(fold)[fold]
    common = model.level + np.sum(design * coefficients[:, : len(family)], axis=1)
    contrast = np.sum(modifiers * coefficients[:, len(family) :], axis=1)
    if_treated, if_control = (kind.mean(common + (arm - share) * contrast) for arm in (1, 0))
    if kind.ratio is not None and not kind.variance_is_known:
        if_treated, if_control = _kept_positive(outcome, treated, sampling, if_treated, if_control)
    baseline = propensities * if_treated + (1 - propensities) * if_control
    if stratum is not None:
        baseline += _centre_effects(sampling.weighted(outcome - np.where(treated, if_treated, if_control)), stratum)
    return Sample(*rows, propensities, baseline, if_treated - if_control, stratum, sampling=sampling)


def plain_design(X: Floats, widths: tuple[int, ...]) -> tuple[Floats, Ints, Floats]:
    """The constant and the site's own terms, with their families and the families' priors."""
    return *_design(SearchSpace(X, _own_basis(X, widths)), []), np.array([FLAT, LIKELY, UNLIKELY])


def poor_overlap(sample: Sample) -> Bools:
    """The rows that were almost sure of their arm."""
    return np.asarray(np.minimum(sample.propensity, 1 - sample.propensity) < POOR_OVERLAP)


def medians_of(X: Floats) -> Floats:
    """Each column's median, or 0 where it is missing in every row."""
    return np.asarray(np.nanmedian(np.where(np.isnan(X).all(axis=0), 0.0, X), axis=0))


def _outcome_features(space: SearchSpace, outcome: Floats, arm: Floats, root: Floats) -> list[Feature]:
    """Those of the baseline and those of the effect, each searched with the other's held fixed.

    `arm` has mean 0. It and the outcome are whitened by `root`.
    """
    modifiers = list[Feature]()
    for _ in range(2):
        given = [arm, *(arm * space.values(each) for each in modifiers)]
        common = space.search(outcome, root, _MOST_FEATURES, given, _MARGIN)
        modifiers = space.search(
            outcome, arm, _MOST_FEATURES, [root, *(root * space.values(each) for each in common)], _MARGIN
        )
        if len(modifiers) < _MANY_MODIFIERS:
            break
    return common + modifiers


def _own_basis(X: Floats, widths: tuple[int, ...]) -> Basis:
    """Every level that occurs, every mark for missing values, and hinges at the site's own quantiles."""
    rows_each = len(X) / max(widths.count(1), 1)
    quantiles = [0.5, 0.2, 0.8, 0.07, 0.93, 0.35, 0.65][: 3 if rows_each < 40 else 5 if rows_each < 400 else 7]
    terms = []
    for place, span in enumerate(spans(widths)):
        column = span[0]
        if len(span) > 1:
            counts = X[:, span].sum(axis=0)
            counts[np.argmax(counts)] = 0
            terms += [(place, INDICATOR, (span[level], 0.0, 1.0, 0.0)) for level in np.flatnonzero(counts).tolist()]
            continue
        ordered = np.sort(X[~np.isnan(X[:, column]), column])
        present = len(ordered)
        ordered = ordered[~is_wild(ordered)]
        if present and ordered[0] < ordered[-1]:
            low, high, centre = float(ordered[0]), float(ordered[-1]), float(ordered[len(ordered) // 2])
            terms.append((place, SLOPE, (column, low, high, centre)))
            knots = dict.fromkeys(float(ordered[int(share * len(ordered))]) for share in quantiles)
            terms += [(place, BEND, (column, knot, high, max(knot, centre))) for knot in knots if low < knot < high]
        if 0 < present < len(X):
            terms.append((place, INDICATOR, (column, 0.0, 0.0, 0.0)))
    return Basis.of(terms)


def _design(space: SearchSpace, found: list[Feature]) -> tuple[Floats, Ints]:
    """The constant, the standardised terms and the features found, with each column's family."""
    basis = space.basis
    singles = [feature[0] for feature in found if not isinstance(feature, Region) and len(feature) == 1]
    if len(space.X) < 3 * len(basis):  # too many bends to fit: keep those of the covariates that clearly matter
        basis = basis.take((basis.shape != BEND) | np.isin(basis.covariate, basis.covariate[singles]))
    others = space.design([feature for feature in found if isinstance(feature, Region) or len(feature) == 2])[:, 1:]
    others = (others - others.mean(axis=0)) / np.maximum(others.std(axis=0), 1e-100)
    design = np.column_stack([np.ones(len(others)), others, basis.standardised(space.X).values(space.X)])
    shapes = np.where(basis.shape == BEND, _BENT, _PLAIN)
    return design, np.concatenate([[_FREE], np.full(others.shape[1], _FOUND), shapes])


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
