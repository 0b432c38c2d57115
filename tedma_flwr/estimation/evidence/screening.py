"""Which correctly signed donors look wrong, judged by the target's own rows and by the other donors."""

import numpy as np
from scipy.special import chdtri

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.inference.meta_regression import apart_from_target
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.evidence import Evidence

IMPOSSIBLE = "its effects are far larger than the whole range of the target's outcomes: check its unit"
FLAGS = {
    "claims": "it claims a size or a precision that cannot be true",
    "large": "its effects are larger than the whole range of the target's outcomes: check its unit",
    "unit": "its outcome varies much more, or much less, than the target's, and its effects do not fit: check its unit",
    "swapped": "its effects mirror those of other sites, and do not fit the target: check whether its arms are swapped",
}
_IMPOSSIBLE_RANGES = 30
_IMPOSSIBLE_RATIO = 1e4  # on the working scale, where an honest site with one event in a thousand can reach 1e3
_RARELY = 1e-3
_LEAST_OWN_NOISE = 1e-3  # of a variance: with nearly all of it added, the rest is lost in rounding
_UNSEEN_RANGE, _UNSEEN_IMPOSSIBLE = 5.0, 1e3  # how much wider those two limits are at a target with no outcomes
_OTHER_UNIT = 4.0  # ratio of standard deviations
_NEAR_UNIT = 1.7  # as of pounds and kilograms, less a margin
_MOST_ROWS = 10**8
_REJECTED = 2.5  # standard errors by which a donor's R-loss exceeds the best
_FEW = 5  # with so many patients in an arm, or events, it takes twice as many
_SMALL_DONOR = 100
_DOUBTED = 1.0  # the same, for a donor whose noise is far out of line as well
_MIRRORED = 0.6  # a mirror image's distance from the others, over the donor's own
_BEYOND_NOISE = 30.0  # in variances of the donor's average effect
_SITES_FOR_KINDS = 12  # with fewer, a sixth is two sites, which may mirror a third by chance
_MOST_PASSES = 5
_ROWS_COMPARED, _SITES_COMPARED = 2000, 300


def is_impossible(sample: Sample, donor: Evidence) -> bool:
    """Whether a donor's numbers are too large for any method to be given them."""
    effects = donor.function.predict(sample.X[:_ROWS_COMPARED])
    added = np.sqrt(donor.guarantee.noise_variance) if donor.guarantee else 0.0
    if donor.scores is not None:
        effects = np.hstack(
            [effects, *(each.value / np.sqrt(1 + each.noise) for each in (donor.scores, donor.products))]
        )
        if sample.kind.ratio is not None:  # it has no unit
            return not np.abs(effects).max() <= _IMPOSSIBLE_RATIO
    reach = _reach(sample) * (_UNSEEN_IMPOSSIBLE if sample.assumed else 1)
    return not np.abs(effects).max() <= _IMPOSSIBLE_RANGES * (reach + min(added, 10 * reach))


def flags_for(
    sample: Sample,
    size: Floats,
    variance: Floats,
    added: Floats,
    effects: Floats,
    design_effect: Floats,
    site_covariates: Floats,
) -> list[str | None]:
    """For each donor, the first of the FLAGS that applies. All is in the outcome's units.

    `added` is the part of each `variance` that is noise that was added on purpose. Clusters multiply the rest by
    their `design_effect`. No donor is blamed for a difference that the `site_covariates` explain.
    """
    if not len(size):
        return []
    expected = sample.average_variance * sample.effective_size / size
    spread = np.sqrt(np.maximum(variance - added, _LEAST_OWN_NOISE * variance) / expected)
    spread /= np.clip(np.median(spread), *_noise_bounds(sample))
    variance = added + (variance - added) * design_effect
    inflated = (size > 1000 * np.median(np.append(size, len(sample)))) & (spread > _OTHER_UNIT)
    false_claims = (spread < 1e-5) | (spread > 1e5) | (size > _MOST_ROWS) | inflated
    magnitude, reach = np.sqrt(np.mean(effects**2, axis=0)), _reach(sample)
    if sample.assumed:  # its placeholder outcomes show the noise, and nothing of the effect
        reach = _UNSEEN_RANGE * (reach + np.median(magnitude))
    large = (magnitude > reach + 4 * np.sqrt(variance) * (spread < 20)) & (not sample.kind.counts_events)
    effects = effects - apart_from_target(effects.mean(axis=0), np.sqrt(variance), site_covariates)
    misfit = _misfit(sample, effects)
    # A standard error from a few patients or events is often far too small.
    few = min(sample.treated.sum(), (~sample.treated).sum(), sample.events.count if sample.events else len(sample))
    rejected = (misfit > _REJECTED * (1 + _FEW / max(few, 1))) & (sample.assumed is None)
    # A small donor's function fits badly for want of a shape. That shows no swap, unless its opposite fits better.
    rejected &= (size >= _SMALL_DONOR) | (_losses(sample, -effects).sum(axis=0) < _losses(sample, effects).sum(axis=0))
    # Where added noise swamps a donor's own, its variance shows no unit, and its weight is small in any.
    other_unit = _in_other_unit(sample, effects, spread.clip(1e-5), misfit) & (added < expected)
    sound = ~(false_claims | large | other_unit)
    swapped = np.zeros(len(size), bool)
    for _ in range(_MOST_PASSES):  # again without those found, who would vouch for the rest
        left = sound & ~swapped
        swapped[left] = rejected[left] & _mirrored(sample, effects[:, left], variance[left])
        if not swapped[left].any():
            break
    found = np.array([false_claims, large, other_unit, swapped])
    return [list(FLAGS)[int(np.argmax(faults))] if faults.any() else None for faults in found.T]


def most_oppose(sample: Sample, effects: Floats) -> bool:
    """Whether most donors' effects clearly run against the target's rows, as they would if its arms were swapped."""
    products = (sample.treatment_residual * sample.outcome_residual)[:, None] * effects
    against = products.sum(axis=0) < -3 * products.std(axis=0) * np.sqrt(len(sample) * sample.design_effect)
    return bool(against.sum() > max(1, 0.75 * len(against)))


def _noise_bounds(sample: Sample) -> tuple[float, float]:
    """Between which multiples of what its rows show the target's true noise lies. Few rows show little.

    A donor's noise is judged against the value within these that is nearest to the other donors'.
    """
    freedom = max(1, 2 * min(map(sample.sampling.size, (sample.treated, ~sample.treated))) - 2)
    low, high = np.sqrt(freedom / chdtri(freedom, [_RARELY, 1 - _RARELY]))
    return float(low), float(high)


def _reach(sample: Sample) -> float:
    """The whole range of the target's outcomes, as far as it could be, were its rows more."""
    if sample.kind.variance_is_known:
        return sample.kind.largest_effect
    noise = np.sqrt(sample.average_variance * max(sample.treatment_information, 1.0))
    return float(max(np.ptp(sample.outcome), noise) * _noise_bounds(sample)[1])


def _losses(sample: Sample, effects: Floats) -> Floats:
    return sample.r_loss(effects.T).T


def _misfit(sample: Sample, effects: Floats) -> Floats:
    """By how many standard errors each donor's R-loss exceeds that of the best donor, or of the pilot estimate."""
    losses = _losses(sample, np.column_stack([effects, sample.pilot]))
    excess = losses[:, :-1] - losses[:, [np.argmin(losses.sum(axis=0))]]
    return np.asarray(excess.sum(axis=0) / (excess.std(axis=0) * np.sqrt(len(sample) * sample.design_effect) + 1e-100))


def _in_other_unit(sample: Sample, effects: Floats, spread: Floats, misfit: Floats) -> Bools:
    """Which donors' noise is out of line, while their effects fit badly or would fit better if rescaled to match."""
    if sample.kind.counts_events:
        return np.zeros(len(spread), bool)
    if sample.assumed:
        return np.asarray(np.maximum(spread, 1 / spread) > _OTHER_UNIT)
    rescaled_fits = _losses(sample, effects / spread).sum(axis=0) < _losses(sample, effects).sum(axis=0)
    rejected = misfit > _REJECTED
    found = (np.maximum(spread, 1 / spread) > _OTHER_UNIT) & ((misfit > _DOUBTED) | rescaled_fits)
    # The noise of events and counts follows their rate, and that of skewed outcomes is hard to measure.
    if sample.kind.ratio is None and np.unique(sample.outcome, return_counts=True)[1].max() < len(sample) / 5:
        squares = (sample.aipw_scores - sample.pilot) ** 2
        near = max(_NEAR_UNIT, np.exp(3.5 * squares.std() / (squares.mean() or 1.0) / np.sqrt(len(sample))))
        # A small unit looks like precision, and so earns weight. A large one does little harm.
        typical = np.median(spread)
        found |= (spread < min(1, typical) / near) & (rejected | rescaled_fits)
        found |= (spread > max(1, typical) * near) & rejected & rescaled_fits
    return np.asarray(found)


def _mirrored(sample: Sample, effects: Floats, variance: Floats) -> Bools:
    """Which donors would lie much nearer to a third of the other sites with their sign turned, beyond their noise.

    Their shape must not speak against it: a site whose effect is simply lower can have the opposite average. Where the
    shape itself is mirrored, a sixth of the other sites will do, as the mirror image may be of a smaller class of site.
    """
    every = np.column_stack([effects, sample.pilot])[:: 1 + len(sample) // _ROWS_COMPARED]
    shapes = every - every.mean(axis=0)

    def is_nearer(as_sent: Floats, turned: Floats) -> Bools:
        return np.asarray((turned < _MIRRORED**2 * as_sent) & (as_sent - turned > _BEYOND_NOISE * variance))

    shape_as_sent, turned_shape = _distances(shapes, 3)
    like_many = is_nearer(*_distances(every, 3)) & (turned_shape <= shape_as_sent + variance)
    like_some = is_nearer(*_distances(every, 6)) & is_nearer(*_distances(shapes, 6))
    return like_many | (like_some & (len(variance) >= _SITES_FOR_KINDS))


def _distances(every: Floats, part: int) -> list[Floats]:
    """Each column but the last, then its negative: the mean squared distance within which 1 in `part` others lie."""
    others = np.arange(every.shape[1])[::-1][:: 1 + every.shape[1] // _SITES_COMPARED]
    products, lengths = every.T @ every[:, others] / len(every), np.mean(every**2, axis=0)
    squares = np.add.outer(lengths, lengths[others])
    squares[others, np.arange(len(others))] = np.inf
    rank = max(int(len(others) > 2), (len(others) - 2) // part)  # one site alone may mirror another by chance
    return [np.sort(squares - sign * 2 * products, axis=1)[:-1, rank] for sign in (1, -1)]
