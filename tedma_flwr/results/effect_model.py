"""The fitted model that users predict with, and its file."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, FormatError, InputError, listing
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.labels import label, meaning
from tedma_flwr.base.schema import parse
from tedma_flwr.base.types import Arrays, FilePath, Floats, Ints
from tedma_flwr.estimation.averaging import Averaging, Decomposition
from tedma_flwr.estimation.ensemble.blends import BLENDS
from tedma_flwr.estimation.outcomes import declared_kind
from tedma_flwr.estimation.support import STATUSES
from tedma_flwr.portable.archive import nested, pack, unpack
from tedma_flwr.results.format_1 import BLEND_NAMES, FirstFormat
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encode import Covariates, encode_covariates
from tedma_flwr.tables.read import Data, read_for
from tedma_flwr.tables.table import Table

MAGIC, VERSION = b"TEDMA-MODEL", 2
_MOST_BYTES = 512 << 20
_CHECKSUM = 32
_UNSUPPORTED = {
    "rare-level": ("is too rare in the whole network for its effect to be known", "Its interval is wide"),
    "outside-range": (
        "lies far from what the sites have seen within the study's range",
        "Its effect is a guess; check the value and its unit",
    ),
    "no-overlap": ("is among the patients who had only one arm at the target", "Its effect is a guess"),
}


@dataclass(frozen=True)
class FittedComparison:
    """The estimate for one arm against the control, and its sites, the target first."""

    sites: tuple[str, ...]
    fitted: Averaging | FirstFormat
    is_blank: bool = False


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

    def recommend(self, X: Data) -> NDArray[np.str_]:
        """Return each row's arm with the best estimated outcome, which may be the control, as the study names it."""
        arms, sign = (None, *self._comparisons), 1 if self.study.outcome.better == "higher" else -1
        effects = self._for_rows(X, arms, lambda rows: np.column_stack([_effect_of(each, rows) for each in arms]))
        names = np.array([self.study.treatment.control, *self.study.treatment.arms])
        return np.asarray(names[np.argmax(sign * effects, axis=1)])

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

    def _for_rows(self, X: Data, arms: Sequence[FittedComparison | None], work: Callable[[Floats], Floats]) -> Floats:
        table, used = read_for(self.study, X), [each for each in arms if each]
        covariates = encode_covariates(table, self.study)
        for note in (*covariates.notes, *_support_notes(self.study, table, _faults(used, covariates))):
            warnings.warn(note, DataWarning, stacklevel=3)
        with serial_blas(), np.errstate(all="ignore"):
            values = np.concatenate(
                [work(covariates.matrix(rows)) for rows in used[0].fitted.chunks(len(covariates.values))]
            )
        if not np.isfinite(values).all():
            raise FormatError("The model's numbers overflow, as no fitted model's do. Fit or fetch it again.")
        return values

    def _by_site(self, X: Data, arm: object, pick: Callable[[Decomposition], Floats]) -> pd.DataFrame:
        comparison, index = self._against_control(arm), X.index if isinstance(X, pd.DataFrame) else None
        values = self._for_rows(X, (comparison,), lambda rows: pick(comparison.fitted.decompose(rows)))
        return pd.DataFrame(values, index=index, columns=list(comparison.sites), copy=False)


class NoLocalModel(EffectModel):
    """Stands for the local model of a site that has no outcomes. Any use of it says so."""

    def _for_rows(self, X: Data, arms: Sequence[FittedComparison | None], work: Callable[[Floats], Floats]) -> Floats:
        if any(each and each.is_blank for each in arms):
            raise InputError("The target has no outcomes of its own for this arm, and so no local model. Use `model`.")
        return super()._for_rows(X, arms, work)

    def save(self, path: FilePath) -> None:
        """Refuse."""
        raise InputError("The target lacks outcomes of its own, and so has no local model to save. Use `model`.")


def effect_with_interval(
    model: EffectModel, X: Data, alpha: float = 0.05, T1: object = None, T0: object = None
) -> tuple[Floats, Floats, Floats]:
    """Each row's effect and the ends of its interval, in one pass."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05 for a 95% interval.")
    first, second = model._arms(T1, T0)

    def work(rows: Floats) -> Floats:
        if first and second and isinstance(first.fitted, Averaging) and isinstance(second.fitted, Averaging):
            return np.column_stack(first.fitted.against(second.fitted, rows, alpha))
        fitted = cast(FittedComparison, first or second).fitted
        parts = fitted.decompose(rows)
        low, high = fitted.interval(rows, parts, alpha)
        return np.column_stack([parts.effect, low, high] if first else [-parts.effect, -high, -low])

    effect, low, high = model._for_rows(X, (first, second), work).T
    return effect, low, high


def estimate_columns(model: EffectModel, X: Data) -> dict[str, NDArray[Any]]:
    """For a file: effect, low and high or, with several arms, those for each arm and then the recommended one."""
    arms = model.study.treatment.arms
    columns: dict[str, NDArray[Any]] = {}
    for arm in arms:
        names = [f"{name}_{arm}" if len(arms) > 1 else name for name in ("effect", "low", "high")]
        columns |= zip(names, effect_with_interval(model, X, T1=arm), strict=True)
    return columns | ({"recommended": model.recommend(X)} if len(arms) > 1 else {})


def _effect_of(comparison: FittedComparison | None, X: Floats) -> Floats:
    return comparison.fitted.decompose(X).effect if comparison else np.zeros(len(X))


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
    """Magic, version, a SHA-256 checksum of the rest, JSON metadata and arrays."""
    arrays: Arrays = {}
    described = []
    for number, each in enumerate(model._comparisons):
        if isinstance(each.fitted, FirstFormat):
            return model._file
        arrays |= nested(f"arm{number}", each.fitted.to_arrays())
        described.append({"sites": each.sites, "blend": each.fitted.blend.name})
    content = pack({"study": model.study.model_dump(mode="json", exclude_defaults=True), "arms": described}, arrays)
    if len(content) > _MOST_BYTES - 1024:
        raise InputError(f"The model is over {_MOST_BYTES >> 20} MB, and could not be loaded again. Grow fewer trees.")
    return MAGIC + bytes([VERSION]) + hashlib.sha256(content).digest() + content


def load(path: FilePath) -> EffectModel:
    """Return the model that `EffectModel.save` wrote, in this release or an earlier one. No code in it is ever run.

    Raises:
        InputError: If the file cannot be read, is damaged, or is from a later release.
    """
    content = read_bytes(path, "model file", _MOST_BYTES)
    try:
        return parse_model(content)
    except InputError as error:
        remedy = "Give a model.tedma as it was written, by this version of tedma-flwr or an earlier one."
        raise FormatError(f"Cannot load {str(path)!r}: {str(error).rstrip('.')}. {remedy}") from None


def parse_model(content: bytes) -> EffectModel:
    """The inverse of `model_bytes`."""
    start = len(MAGIC) + 1 + _CHECKSUM
    if not content.startswith(MAGIC) or len(content) < start:
        raise FormatError("it is not a saved model")
    if not 1 <= (version := content[len(MAGIC)]) <= VERSION:
        raise FormatError(f"it has format {version}, and this tedma-flwr reads up to {VERSION}")
    if hashlib.sha256(memoryview(content)[start:]).digest() != content[start - _CHECKSUM : start]:
        raise FormatError("it is damaged or cut short")
    metadata, arrays = unpack(content[start:], 64 << 20)
    study, described = parse(Study, metadata.get("study"), "its study"), metadata.get("arms", [metadata])
    if (
        not isinstance(described, list)
        or len(described) != len(study.treatment.arms)
        or (version == 1 and len(described) > 1)
    ):
        raise FormatError("it does not describe its study's arms")
    outcome, columns, comparisons = study.outcome, sum(widths_of(study)), []
    kind = declared_kind(outcome.declared_kind, outcome.horizon, outcome.measure)
    for number, each in enumerate(described):
        sites, blend = (each.get("sites"), each.get("blend")) if isinstance(each, dict) else (None, None)
        is_named = isinstance(sites, list) and sites and all(isinstance(name, str) for name in sites)
        if not isinstance(sites, list) or not is_named or blend not in list(BLEND_NAMES if version == 1 else BLENDS):
            raise FormatError("it does not name its sites and its method")
        fitted = (
            FirstFormat(arrays, str(blend), columns, len(sites))
            if version == 1
            else Averaging.read(arrays.part(f"arm{number}"), kind, str(blend), columns, len(sites))
        )
        comparisons.append(FittedComparison(tuple(sites), fitted))
    if len({len(each.fitted.draws) for each in comparisons if isinstance(each.fitted, Averaging)}) > 1:
        raise FormatError("its arms were not fitted together")
    return EffectModel(study, comparisons, content if version == 1 else b"")
