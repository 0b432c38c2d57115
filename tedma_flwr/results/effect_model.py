"""The fitted model that users predict with, and its file."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, FormatError, InputError
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.schema import parse
from tedma_flwr.base.types import FilePath, Floats
from tedma_flwr.estimation.ensemble.blends import BLENDS, Decomposition
from tedma_flwr.estimation.inference.fit import Averaging
from tedma_flwr.portable.archive import pack, unpack
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order, widths_of
from tedma_flwr.tables.encode import Covariates, encode_covariates
from tedma_flwr.tables.read import Data, read_for
from tedma_flwr.tables.table import Table

MAGIC, VERSION = b"TEDMA-MODEL", 1
_MOST_BYTES = 512 << 20
_CHECKSUM = 32


class EffectModel:
    """The treatment effect at the target: treated minus control, in the outcome's units.

    Every method takes a DataFrame, or a file's path, and finds the covariates by name. At every row,
    `effect = (site_weights * site_effects).sum(axis=1) + correction`.

    Attributes:
        study: The treatment, outcome and covariates.
        sites: The sites used, the target first.
    """

    def __init__(self, study: Study, sites: tuple[str, ...], averaging: Averaging) -> None:
        self.study = study.model_copy(update={"sites": {}, "targets": sites[:1]})
        self.sites = sites
        self._averaging = averaging

    def __repr__(self) -> str:
        return f"<EffectModel of {self.study.outcome.column!r} at {self.sites[0]!r}, with {len(self.sites) - 1} donors>"

    def effect(self, X: Data) -> Floats:
        """The estimated effect for each row."""
        return self._for_rows(X, lambda _, account: account.effect)

    def effect_interval(self, X: Data, alpha: float = 0.05) -> tuple[Floats, Floats]:
        """The low and high ends of a `1 - alpha` interval for each row's effect."""
        _, low, high = effect_with_interval(self, X, alpha)
        return low, high

    def site_weights(self, X: Data) -> pd.DataFrame:
        """Each site's weight for each row. None is negative, and a row's sum to 1."""
        return self._by_site(X, self._for_rows(X, lambda _, account: account.weights))

    def site_effects(self, X: Data) -> pd.DataFrame:
        """Each site's own estimate for each row."""
        return self._by_site(X, self._for_rows(X, lambda _, account: account.effects))

    def correction(self, X: Data) -> Floats:
        """The part of each row's effect that is not a weighted average of the sites' estimates."""
        return self._for_rows(X, lambda _, account: account.correction)

    def save(self, path: FilePath) -> None:
        """Write the model, readable by its owner alone: it holds the donors' functions, though no patient's row."""
        write_files({Path(path): model_bytes(self)}, private={Path(path)})

    def _for_rows(self, X: Data, pick: Callable[[Floats, Decomposition], Floats]) -> Floats:
        table = read_for(self.study, X)
        covariates = encode_covariates(table, self.study)
        for note in (*covariates.notes, *self._wild_notes(table, covariates)):
            warnings.warn(note, DataWarning, stacklevel=3)
        with serial_blas(), np.errstate(all="ignore"):
            matrices = map(covariates.matrix, self._averaging.chunks(len(covariates.values)))
            values = np.concatenate([pick(rows, self._averaging.account(rows)) for rows in matrices])
        if not np.isfinite(values).all():
            raise FormatError("The model's numbers overflow, as no fitted model's do. Fit or fetch it again.")
        return values

    def _wild_notes(self, table: Table, covariates: Covariates) -> Iterator[str]:
        own, ends = self._averaging.sites[0], np.cumsum(covariates.widths) - 1
        for covariate, values, at in zip(in_order(self.study), covariates.values.T, ends, strict=True):
            reach = 3 * (own.high[at] - own.low[at]) or np.inf
            if (
                not covariate.levels
                and (wild := (values < own.low[at] - reach) | (values > own.high[at] + reach)).any()
            ):
                found = table.column(covariate.name).pointing_at(wild, "lies far from what the target has seen")
                yield f"{found}. It is clipped; check it and its unit."

    def _by_site(self, X: Data, values: Floats) -> pd.DataFrame:
        index = X.index if isinstance(X, pd.DataFrame) else None
        return pd.DataFrame(values, index=index, columns=list(self.sites), copy=False)


def effect_with_interval(model: EffectModel, X: Data, alpha: float = 0.05) -> tuple[Floats, Floats, Floats]:
    """Each row's effect and the ends of its interval, in one pass."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha!r}. Give a number between 0 and 1, such as 0.05 for a 95% interval.")
    effect, variance = model._for_rows(
        X,
        lambda rows, account: np.column_stack([account.effect, model._averaging.variance(rows, account)]),
    ).T
    margin = ndtri(1 - alpha / 2) * np.sqrt(variance.clip(0))
    return effect, effect - margin, effect + margin


def model_bytes(model: EffectModel) -> bytes:
    """Magic, version, a SHA-256 checksum of the rest, JSON metadata and arrays."""
    study = model.study.model_dump(mode="json", exclude_defaults=True)
    content = pack(
        {"study": study, "sites": model.sites, "blend": model._averaging.blend.kind}, model._averaging.to_arrays()
    )
    if len(content) > _MOST_BYTES - 1024:
        raise InputError(f"The model is over {_MOST_BYTES >> 20} MB, and could not be loaded again. Grow fewer trees.")
    return MAGIC + bytes([VERSION]) + hashlib.sha256(content).digest() + content


def load(path: FilePath) -> EffectModel:
    """The model that `EffectModel.save` wrote. The file is checked throughout, and no code in it is ever run."""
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
    if content[len(MAGIC)] != VERSION:
        raise FormatError(f"it has format {content[len(MAGIC)]}, and this tedma-flwr reads {VERSION}")
    if hashlib.sha256(memoryview(content)[start:]).digest() != content[start - _CHECKSUM : start]:
        raise FormatError("it is damaged or cut short")
    metadata, arrays = unpack(content[start:], 16 << 20)
    study, sites, kind = parse(Study, metadata.get("study"), "its study"), metadata.get("sites"), metadata.get("blend")
    if not (
        isinstance(sites, list) and sites and all(isinstance(name, str) for name in sites) and kind in list(BLENDS)
    ):
        raise FormatError("it does not name its sites and its method")
    return EffectModel(study, tuple(sites), Averaging.read(arrays, str(kind), sum(widths_of(study)), len(sites)))
