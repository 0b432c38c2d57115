"""The fitted model that users predict with."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, FormatError, InputError, listing
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.labels import label, label_key, meaning
from tedma_flwr.base.types import FilePath, Floats, Ints
from tedma_flwr.estimation.decisions.small_tree import MOST_DEPTH, best_tree, enough_rows
from tedma_flwr.estimation.model.averaging import Averaging, Decomposition, Posterior
from tedma_flwr.estimation.model.support import STATUSES
from tedma_flwr.results.for_econml import MeanEffects, with_levels
from tedma_flwr.results.format_1 import FirstFormat
from tedma_flwr.results.least_benefit import benefit_in
from tedma_flwr.results.model_file import MOST_BYTES, FittedComparison, file_of, parts_of
from tedma_flwr.results.treatment_rule import TreatmentRule
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encoding.rows import Covariates, encode_covariates
from tedma_flwr.tables.read import Data, read_for
from tedma_flwr.tables.table import Table

_QUANTILES = 200
_UNSUPPORTED = {
    "rare-level": ("is too rare in the whole network for its effect to be known", "Its interval is wide"),
    "outside-range": (
        "lies far from what the sites have seen within the study's range",
        "Its effect is a guess; check the value and its unit",
    ),
    "no-overlap": ("is among the patients who had only one arm at the target", "Its effect is a guess"),
}


class EffectModel:
    """The conditional average treatment effect at the target: treated minus control, in the outcome's units.

    Every method takes a DataFrame, or a file's path, and finds the covariates by name. It raises an `InputError` if
    one is absent or cannot be read, and gives a `DataWarning` if the `support` of any row is not "ok". At every row,
    `effect = (site_weights * site_effects).sum(axis=1) + correction`.

    `T1` and `T0` name arms as the study does. `T0` is by default the control. `T1` is by default the treated arm, and
    must be given if there are several.

    Attributes:
        study: The treatment, outcome and covariates.
        sites: The sites used, the target first.
    """

    _d_y = ()  # EconML's policy interpreter reads this: the outcome has one column

    def __init__(self, study: Study, comparisons: Sequence[FittedComparison], file: bytes = b"") -> None:
        target = comparisons[0].sites[0]
        self.study = study.model_copy(update={"sites": {}, "targets": (target,)})
        self.sites = (target, *sorted({name for each in comparisons for name in each.sites[1:]}))
        self._comparisons, self._file = tuple(comparisons), file

    def __repr__(self) -> str:
        return f"<EffectModel of {self.study.outcome.column!r} at {self.sites[0]!r}, with {len(self.sites) - 1} donors>"

    def effect(self, X: Data, *, T1: object = None, T0: object = None) -> Floats:
        """Return the estimated effect for each row: of the arm `T1` against the arm `T0`."""
        first, second = self._arms(T1, T0)
        return self._for_rows(X, (first, second), lambda rows: _effect_of(first, rows) - _effect_of(second, rows))

    def effect_interval(
        self, X: Data, alpha: float = 0.05, *, T1: object = None, T0: object = None
    ) -> tuple[Floats, Floats]:
        """Return the low and high ends of a `1 - alpha` interval for each row's effect. It need not be symmetric."""
        _, low, high = effect_with_interval(self, X, alpha, T1, T0)
        return low, high

    def ate(self, X: Data, *, T1: object = None, T0: object = None) -> float:
        """Return the mean effect over these rows, such as those of a subgroup. Each row counts once."""
        self._warn_if_weighted(X)
        first, second = self._arms(T1, T0)
        effects = self._for_rows(X, (first, second), lambda rows: _effect_of(first, rows) - _effect_of(second, rows))
        _check_has_rows(len(effects))
        return float(effects.mean())

    def ate_interval(
        self, X: Data, alpha: float = 0.05, *, T1: object = None, T0: object = None
    ) -> tuple[float, float]:
        """Return the ends of a `1 - alpha` interval for `ate(X)`. The rows count as given, and not as a sample.

        Raises:
            InputError: If the model was saved in format 1, which does not record how the rows' errors go together.
        """
        _check_alpha(alpha)
        self._warn_if_weighted(X)
        first, second = self._arms(T1, T0)
        fitted = cast(FittedComparison, first or second).fitted
        if isinstance(fitted, FirstFormat):
            raise InputError(
                "This model was saved in format 1, which has each row's interval but none for a mean over rows. "
                "Run `tedma combine` or `simulate` again: the donors' payloads are still valid."
            )

        def sums(rows: Floats) -> Floats:
            return np.hstack([len(rows), *(part.sum(axis=0) for part in _posterior(first, second, rows))])[None]

        total = self._for_rows(X, (first, second), sums).sum(axis=0)
        _check_has_rows(total[0])
        mean = total / total[0]
        if total[0] == 1:  # what the model's columns cannot hold does not average out in one patient
            (low,), (high,) = self.effect_interval(X, alpha, T1=T1, T0=T0)
        else:
            (low,), (high,) = fitted.interval_from(mean[1:2], mean[2:3], mean[None, 3:], alpha)
        return float(low), float(high)

    def chance_of_benefit(self, X: Data, least_benefit: float = 0.0, *, T1: object = None, T0: object = None) -> Floats:
        """Return, for each row, the posterior probability that the effect is a benefit of more than `least_benefit`.

        That is about the mean effect in patients with those covariates, and not about one patient's own response.
        A benefit is positive whichever way is better, and in the effect's units: 0.02 is 2 percentage points of risk.
        """
        benefit, (first, second) = benefit_in(self.study, least_benefit), self._arms(T1, T0)
        return self._for_rows(
            X, (first, second), lambda rows: benefit.chance(*_posterior(first, second, rows, one_by_one=True))
        )

    def recommend(self, X: Data, least_benefit: float = 0.0) -> NDArray[np.str_]:
        """Return each row's best arm, as the study names it: the control, unless an arm beats it by `least_benefit`."""
        chosen = benefit_in(self.study, least_benefit).choose(self._for_rows(X, self._comparisons, self._by_arm))
        return np.asarray(np.array([self.study.treatment.control, *self.study.treatment.arms])[chosen])

    def rule(self, X: Data, depth: int = 2, least_benefit: float = 0.0) -> TreatmentRule:
        """Return the tree that gives patients like these the highest expected benefit, in `depth` questions at most.

        Treating a patient costs `least_benefit`. Cuts are round, and a question that gains next to nothing is left out.

        >>> from tedma_flwr import demo_network, simulate
        >>> network = demo_network()
        >>> model = simulate(network.frame, **network.arguments).model
        >>> rule = model.rule(network.new_patients, depth=2, least_benefit=2)
        >>> sorted(rule.covariates)
        ['diabetes', 'systolic_bp']
        >>> rule.recommend(pd.DataFrame({"diabetes": ["no", "yes"], "systolic_bp": [170, 140]})).tolist()
        ['yes', 'no']
        """
        benefit = benefit_in(self.study, least_benefit)
        if isinstance(depth, bool) or not isinstance(depth, Integral) or not 1 <= depth <= MOST_DEPTH:
            raise InputError(f"The depth is {depth!r}. Give a whole number of questions from 1 to {MOST_DEPTH}.")
        rows = enough_rows(self._encoded(X, self._comparisons).matrix())
        _check_has_rows(len(rows))
        gains = benefit.net(self._in_chunks(len(rows), lambda some: self._by_arm(rows[some])))
        with serial_blas():
            return TreatmentRule(self.study, best_tree(rows, widths_of(self.study), gains, int(depth)), rows)

    def site_weights(self, X: Data, *, T1: object = None) -> pd.DataFrame:
        """Return each site's weight for each row. None is negative, and a row's sum to 1."""
        return self._by_site(X, T1, lambda parts: parts.weights)

    def site_effects(self, X: Data, *, T1: object = None) -> pd.DataFrame:
        """Return each site's own estimate for each row."""
        return self._by_site(X, T1, lambda parts: parts.site_effects)

    def correction(self, X: Data, *, T1: object = None) -> Floats:
        """Return the part of each row's effect that is not a weighted average of the sites' own estimates."""
        comparison = self._against_control(T1)
        return self._for_rows(X, (comparison,), lambda rows: comparison.fitted.decompose(rows).correction)

    def support(self, X: Data) -> NDArray[np.str_]:
        """Return, for each row, how far data stand behind its estimates. This method gives no warning.

        "ok" is an ordinary patient. "outside-range" has a number beyond all that any site has seen, "rare-level" has a
        level that too few patients in the network share, and "no-overlap" is of a group that had only one arm.
        """
        covariates = encode_covariates(read_for(self.study, X), self.study)
        return np.asarray(np.array(STATUSES)[_faults(self._comparisons, covariates).max(axis=1, initial=0)])

    def const_marginal_effect(self, X: Data | Floats) -> Floats:
        """Return rows by treated arms: each arm's effect against the control. EconML's tree interpreters call this.

        They need numbers, so X may be `pandas.get_dummies` of the study's covariates, in their order, or its array.
        """
        return self._for_rows(with_levels(self.study, X), self._comparisons, self._by_arm)

    def const_marginal_effect_interval(self, X: Data | Floats, alpha: float = 0.05) -> tuple[Floats, Floats]:
        """Return the low and high ends for `const_marginal_effect`."""
        rows = with_levels(self.study, X)
        low, high = np.stack([self.effect_interval(rows, alpha, T1=arm) for arm in self.study.treatment.arms], axis=2)
        return low, high

    def const_marginal_ate_inference(self, X: Data | Floats) -> MeanEffects:
        """Return what EconML's tree interpreters read for a node: `mean_point`, `std_point` and `conf_int_mean`."""
        rows, effects = with_levels(self.study, X), self.const_marginal_effect(X)

        def interval(alpha: float = 0.05) -> tuple[Floats, Floats]:
            low, high = np.transpose([self.ate_interval(rows, alpha, T1=arm) for arm in self.study.treatment.arms])
            return low, high

        return MeanEffects(effects.mean(axis=0), effects.std(axis=0), interval)

    def save(self, path: FilePath) -> None:
        """Write the model, readable by its owner alone: it holds the donors' functions, though no patient's row.

        Raises:
            InputError: If the file cannot be written. Nothing is then left half written.
        """
        write_files({Path(path): model_bytes(self)}, private={Path(path)})

    def _arms(self, first: object, second: object) -> tuple[FittedComparison | None, FittedComparison | None]:
        """Each arm's comparison with the control, which itself has none."""
        treatment = self.study.treatment
        if first is None and len(treatment.arms) > 1:
            raise InputError(
                f"The study has several treated arms. Name one as T1=, from {listing(treatment.arms, 20)}."
            )
        names = (treatment.control, *treatment.arms)
        known = dict(zip(map(meaning, names), (None, *self._comparisons), strict=True))
        wanted = treatment.arms[0] if first is None else first, treatment.control if second is None else second
        for arm in wanted:
            if meaning(arm) not in known:
                raise InputError(f"The study has no arm {label(arm)!r}. Choose from {listing(names, 21)}.")
        if meaning(wanted[0]) == meaning(wanted[1]):
            raise InputError(f"T1 and T0 are both {label(wanted[0])!r}. Name two arms from {listing(names, 21)}.")
        return known[meaning(wanted[0])], known[meaning(wanted[1])]

    def _against_control(self, arm: object) -> FittedComparison:
        return cast(FittedComparison, self._arms(arm, None)[0])

    def _by_arm(self, rows: Floats) -> Floats:
        return np.column_stack([_effect_of(each, rows) for each in self._comparisons])

    def _encoded(self, X: Data, arms: Sequence[FittedComparison | None], stacklevel: int = 3) -> Covariates:
        table = read_for(self.study, X)
        covariates = encode_covariates(table, self.study)
        faults = _faults([each for each in arms if each], covariates)
        for note in (*covariates.notes, *_support_notes(self.study, table, faults)):
            warnings.warn(note, DataWarning, stacklevel=stacklevel)
        return covariates

    def _warn_if_weighted(self, X: Data) -> None:
        weights = self.study.weights
        if weights and isinstance(X, pd.DataFrame) and label_key(weights) in map(label_key, X.columns):
            note = (
                f"Each row counts once in this mean, and its weight {weights!r} is not used. The summary has the "
                "weighted average, and that of any subgroups named in advance. Drop the column to end this warning."
            )
            warnings.warn(note, DataWarning, stacklevel=3)

    def _for_rows(self, X: Data, arms: Sequence[FittedComparison | None], work: Callable[[Floats], Floats]) -> Floats:
        covariates = self._encoded(X, arms, stacklevel=4)
        return self._in_chunks(len(covariates.values), lambda rows: work(covariates.matrix(rows)))

    def _in_chunks(self, rows: int, work: Callable[[slice], Floats]) -> Floats:
        with serial_blas(), np.errstate(all="ignore"):
            values = np.concatenate([work(some) for some in self._comparisons[0].fitted.chunks(rows)])
        if not np.isfinite(values).all():
            raise FormatError("The model's numbers overflow, as no fitted model's do. Fit or fetch it again.")
        return values

    def _by_site(self, X: Data, arm: object, pick: Callable[[Decomposition], Floats]) -> pd.DataFrame:
        comparison, index = self._against_control(arm), X.index if isinstance(X, pd.DataFrame) else None
        values = self._for_rows(X, (comparison,), lambda rows: pick(comparison.fitted.decompose(rows)))
        return pd.DataFrame(values, index=index, columns=list(comparison.sites), copy=False)


class NoLocalModel(EffectModel):
    """Stands for the local model of a site that has no outcomes. Any use of it says so."""

    def _encoded(self, X: Data, arms: Sequence[FittedComparison | None], stacklevel: int = 3) -> Covariates:
        if any(each and each.is_blank for each in arms):
            raise InputError("The target has no outcomes of its own for this arm, and so no local model. Use `model`.")
        return super()._encoded(X, arms, stacklevel + 1)

    def save(self, path: FilePath) -> None:
        """Refuse."""
        raise InputError("The target lacks outcomes of its own, and so has no local model to save. Use `model`.")


def effect_with_interval(
    model: EffectModel, X: Data, alpha: float = 0.05, T1: object = None, T0: object = None
) -> tuple[Floats, Floats, Floats]:
    """Each row's effect and the ends of its interval, in one pass."""
    _check_alpha(alpha)
    first, second = model._arms(T1, T0)

    def work(rows: Floats) -> Floats:
        if first and second and isinstance(first.fitted, Posterior) and isinstance(second.fitted, Posterior):
            return np.column_stack(first.fitted.against(second.fitted, rows, alpha))
        fitted = cast(FittedComparison, first or second).fitted
        parts = fitted.decompose(rows)
        low, high = fitted.interval(rows, parts, alpha)
        return np.column_stack([parts.effect, low, high] if first else [-parts.effect, -high, -low])

    effect, low, high = model._for_rows(X, (first, second), work).T
    return effect, low, high


def estimate_columns(model: EffectModel, X: Data, least_benefit: float | None = None) -> dict[str, NDArray[Any]]:
    """For a file: effect, low and high for each arm and, given a `least_benefit`, the chance of that benefit.

    Then comes the recommended arm, if there is a least benefit or there are several arms.
    """
    arms = model.study.treatment.arms
    columns: dict[str, NDArray[Any]] = {}
    for arm in arms:
        found = dict(zip(("effect", "low", "high"), effect_with_interval(model, X, T1=arm), strict=True))
        if least_benefit is not None:
            found["chance_of_benefit"] = model.chance_of_benefit(X, least_benefit, T1=arm)
        columns |= {f"{name}_{arm}" if len(arms) > 1 else name: values for name, values in found.items()}
    if len(arms) > 1 or least_benefit is not None:
        columns["recommended"] = model.recommend(X, least_benefit or 0.0)
    return columns


def _check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05 for a 95% interval.")


def _check_has_rows(count: float) -> None:
    if not count:
        raise InputError("The table has no rows. Give at least one patient, and check any condition that picks them.")


def _effect_of(comparison: FittedComparison | None, X: Floats) -> Floats:
    return comparison.fitted.decompose(X).effect if comparison else np.zeros(len(X))


def _posterior(
    first: FittedComparison | None, second: FittedComparison | None, X: Floats, one_by_one: bool = False
) -> tuple[Floats, Floats, Floats]:
    """Of one arm against another: each row's estimate, the posterior's centre, and rows by joint draws."""
    one, other = (_draws_of(each.fitted, X, one_by_one) if each else (0.0, 0.0) for each in (first, second))
    return _effect_of(first, X) - _effect_of(second, X), np.subtract(one[0], other[0]), np.subtract(one[1], other[1])


def _draws_of(fitted: Posterior | FirstFormat, X: Floats, one_by_one: bool) -> tuple[Floats, Floats]:
    """Format 1 has a normal interval for each row, whose quantiles stand in for draws. They are not joint."""
    if isinstance(fitted, Posterior):
        return (fitted.one_by_one if one_by_one else fitted).posterior(X)
    parts = fitted.decompose(X)
    error = (fitted.interval(X, parts, 0.05)[1] - parts.effect) / ndtri(0.975)
    return parts.effect, parts.effect[:, None] + np.outer(error, ndtri(np.arange(0.5, _QUANTILES) / _QUANTILES))


def _faults(comparisons: Sequence[FittedComparison], covariates: Covariates) -> Ints:
    """Rows by covariates: the gravest place in STATUSES that any of the comparisons gives."""
    rows, starts = len(covariates.values), np.cumsum([0, *covariates.widths[:-1]])
    if not covariates.widths:
        return np.zeros((rows, 0), np.int64)
    matrices = map(covariates.matrix, comparisons[0].fitted.chunks(rows))
    faults = (np.max([each.fitted.support.faults(X) for each in comparisons], axis=0) for X in matrices)
    return np.concatenate([np.maximum.reduceat(part, starts, axis=1).astype(np.int8) for part in faults])


def _support_notes(study: Study, table: Table, faults: Ints) -> Iterator[str]:
    for covariate, places in zip(in_order(study), faults.T, strict=True):
        for status in (STATUSES[place] for place in range(1, len(STATUSES)) if np.any(places == place)):
            problem, consequence = _UNSUPPORTED[status]
            found = table.column(covariate.name).pointing_at(places == STATUSES.index(status), problem)
            yield f'{found}. {consequence}. `support` and `predict --support` mark such rows "{status}".'


def model_bytes(model: EffectModel) -> bytes:
    """The content of its file."""
    return model._file or file_of(model.study, model._comparisons)


def load(path: FilePath) -> EffectModel:
    """Return the model that `EffectModel.save` wrote, in this release or an earlier one. No code in it is ever run.

    Raises:
        InputError: If the file cannot be read, is damaged, or is from a later release.
    """
    content = read_bytes(path, "model file", MOST_BYTES)
    try:
        return parse_model(content)
    except InputError as error:
        remedy = "Give a model.tedma as it was written, by this version of tedma-flwr or an earlier one."
        raise FormatError(f"Cannot load {str(path)!r}: {str(error).rstrip('.')}. {remedy}") from None


def parse_model(content: bytes) -> EffectModel:
    """The inverse of `model_bytes`."""
    study, comparisons = parts_of(content)
    return EffectModel(study, comparisons, b"" if isinstance(comparisons[0].fitted, Averaging) else content)
