"""The fitted model that users predict with, and its file."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, FormatError, InputError
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.schema import parse
from tedma_flwr.base.types import FilePath, Floats, Ints
from tedma_flwr.estimation.averaging import Averaging, Decomposition
from tedma_flwr.estimation.ensemble.blends import BLENDS
from tedma_flwr.estimation.outcomes import KINDS
from tedma_flwr.estimation.support import STATUSES
from tedma_flwr.portable.archive import pack, unpack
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
    "outside-range": ("lies far from what any site has seen", "Its effect is a guess; check the value and its unit"),
    "no-overlap": ("is among the patients who had only one arm at the target", "Its effect is a guess"),
}


class EffectModel:
    """The conditional average treatment effect at the target: treated minus control, in the outcome's units.

    Every method takes a DataFrame, or a file's path, and finds the covariates by name. It raises an `InputError` if
    one is absent or cannot be read, and gives a `DataWarning` if the `support` of any row is not "ok". At every row,
    `effect = (site_weights * site_effects).sum(axis=1) + correction`.

    Attributes:
        study: The treatment, outcome and covariates.
        sites: The sites used, the target first.
    """

    def __init__(
        self, study: Study, sites: tuple[str, ...], fitted: Averaging | FirstFormat, file: bytes = b""
    ) -> None:
        self.study = study.model_copy(update={"sites": {}, "targets": sites[:1]})
        self.sites = sites
        self._fitted, self._file = fitted, file

    def __repr__(self) -> str:
        return f"<EffectModel of {self.study.outcome.column!r} at {self.sites[0]!r}, with {len(self.sites) - 1} donors>"

    def effect(self, X: Data) -> Floats:
        """Return the estimated effect for each row."""
        return self._for_rows(X, lambda _, parts: parts.effect)

    def effect_interval(self, X: Data, alpha: float = 0.05) -> tuple[Floats, Floats]:
        """Return the low and high ends of a `1 - alpha` interval for each row's effect. It need not be symmetric."""
        _, low, high = effect_with_interval(self, X, alpha)
        return low, high

    def site_weights(self, X: Data) -> pd.DataFrame:
        """Return each site's weight for each row. None is negative, and a row's sum to 1."""
        return self._by_site(X, self._for_rows(X, lambda _, parts: parts.weights))

    def site_effects(self, X: Data) -> pd.DataFrame:
        """Return each site's own estimate for each row."""
        return self._by_site(X, self._for_rows(X, lambda _, parts: parts.site_effects))

    def correction(self, X: Data) -> Floats:
        """Return the part of each row's effect that is not a weighted average of the sites' own estimates."""
        return self._for_rows(X, lambda _, parts: parts.correction)

    def support(self, X: Data) -> NDArray[np.str_]:
        """Return, for each row, how far data stand behind its estimate. This method gives no warning.

        "ok" is an ordinary patient. "outside-range" has a number beyond all that any site has seen, "rare-level" has a
        level that too few patients in the network share, and "no-overlap" is of a group that had only one arm.
        """
        covariates = encode_covariates(read_for(self.study, X), self.study)
        return np.asarray(np.array(STATUSES)[self._faults(covariates).max(axis=1, initial=0)])

    def save(self, path: FilePath) -> None:
        """Write the model, readable by its owner alone: it holds the donors' functions, though no patient's row.

        Raises:
            InputError: If the file cannot be written. Nothing is then left half written.
        """
        write_files({Path(path): model_bytes(self)}, private={Path(path)})

    def _for_rows(self, X: Data, pick: Callable[[Floats, Decomposition], Floats]) -> Floats:
        table = read_for(self.study, X)
        covariates = encode_covariates(table, self.study)
        for note in (*covariates.notes, *self._support_notes(table, covariates)):
            warnings.warn(note, DataWarning, stacklevel=3)
        with serial_blas(), np.errstate(all="ignore"):
            matrices = map(covariates.matrix, self._fitted.chunks(len(covariates.values)))
            values = np.concatenate([pick(rows, self._fitted.decompose(rows)) for rows in matrices])
        if not np.isfinite(values).all():
            raise FormatError("The model's numbers overflow, as no fitted model's do. Fit or fetch it again.")
        return values

    def _faults(self, covariates: Covariates) -> Ints:
        """Rows by covariates: the place in STATUSES."""
        rows, starts = len(covariates.values), np.cumsum([0, *covariates.widths[:-1]])
        if not covariates.widths:
            return np.zeros((rows, 0), np.int64)
        faults = (self._fitted.support.faults(covariates.matrix(some)) for some in self._fitted.chunks(rows))
        return np.concatenate([np.maximum.reduceat(part, starts, axis=1).astype(np.int8) for part in faults])

    def _support_notes(self, table: Table, covariates: Covariates) -> Iterator[str]:
        for covariate, faults in zip(in_order(self.study), self._faults(covariates).T, strict=True):
            for status in (STATUSES[place] for place in range(1, len(STATUSES)) if np.any(faults == place)):
                problem, meaning = _UNSUPPORTED[status]
                found = table.column(covariate.name).pointing_at(faults == STATUSES.index(status), problem)
                yield f'{found}. {meaning}. `support` and `predict --support` mark such rows "{status}".'

    def _by_site(self, X: Data, values: Floats) -> pd.DataFrame:
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(values, index=index, columns=list(self.sites), copy=False)


def effect_with_interval(model: EffectModel, X: Data, alpha: float = 0.05) -> tuple[Floats, Floats, Floats]:
    """Each row's effect and the ends of its interval, in one pass."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05 for a 95% interval.")
    effect, low, high = model._for_rows(
        X, lambda rows, parts: np.column_stack([parts.effect, *model._fitted.interval(rows, parts, alpha)])
    ).T
    return effect, low, high


def model_bytes(model: EffectModel) -> bytes:
    """Magic, version, a SHA-256 checksum of the rest, JSON metadata and arrays."""
    if isinstance(model._fitted, FirstFormat):
        return model._file
    study = model.study.model_dump(mode="json", exclude_defaults=True)
    content = pack({"study": study, "sites": model.sites, "blend": model._fitted.blend.name}, model._fitted.to_arrays())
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
    study, sites, blend = parse(Study, metadata.get("study"), "its study"), metadata.get("sites"), metadata.get("blend")
    is_named = isinstance(sites, list) and sites and all(isinstance(name, str) for name in sites)
    if not isinstance(sites, list) or not is_named or blend not in list(BLEND_NAMES if version == 1 else BLENDS):
        raise FormatError("it does not name its sites and its method")
    columns, kind = sum(widths_of(study)), KINDS[study.outcome.declared_kind]
    if version == 1:
        return EffectModel(study, tuple(sites), FirstFormat(arrays, str(blend), columns, len(sites)), content)
    return EffectModel(study, tuple(sites), Averaging.read(arrays, kind, str(blend), columns, len(sites)))
