"""The columns that an EconML estimator is given, made from the encoded ones."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.base.errors import DataWarning, InputError, listing, suggestion
from tedma_flwr.base.labels import label_key, meaning
from tedma_flwr.base.types import Floats
from tedma_flwr.disclosure.coarse import medians_of
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.basis import Basis
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import in_order


@dataclass(frozen=True)
class Features:
    """X is clipped to `low` and `high`, and gaps get `fill`. That, with marks for the gaps, is times `matrix`."""

    low: Floats
    high: Floats
    fill: Floats
    matrix: Floats

    @classmethod
    def under(cls, policy: Policy, sample: Sample) -> Self:
        """Clipped numbers, and the levels and marks for gaps that the policy allows. None is a copy of others."""
        basis, columns = Basis.of(sample.X, sample.widths, sample.minimums(policy)), sample.X.shape[1]
        ramps = basis.ramps.take(np.flatnonzero(~basis.is_hinge))
        marks = ramps.low == ramps.high
        low, high, fill = np.zeros((3, columns))
        for bound, values in ((low, ramps.low), (high, ramps.high), (fill, ramps.centre)):
            bound[ramps.column[~marks]] = values[~marks]
        centred = ramps.values(sample.X) - basis.mean[~basis.is_hinge]
        own = np.abs(np.linalg.qr(centred / np.linalg.norm(centred, axis=0)).R.diagonal())
        distinct = (ramps.column + columns * marks)[np.flatnonzero(own > 1e-6)]
        matrix = np.zeros((2 * columns, len(distinct)))
        matrix[distinct, np.arange(len(distinct))] = 1
        return cls(low, high, fill, matrix)

    @classmethod
    def named(cls, names: list[str], study: Study, sample: Sample) -> Self:
        """The columns that a user fitted to: covariates, and levels as `pandas.get_dummies` names them."""
        columns = sample.X.shape[1]
        known: dict[str, tuple[list[int], list[float]]] = {}
        for covariate, span in zip(in_order(study), spans(sample.widths), strict=True):
            for level, column in zip(covariate.levels, span, strict=False):
                known[f"{covariate.name}_{level}"] = [column], [1.0]
            if not covariate.levels:
                known[covariate.name] = [span[0]], [1.0]
            elif codes := _codes(covariate.levels):
                commonest = codes[int(np.argmax(sample.X[:, span[:-1]].sum(axis=0)))]
                known[covariate.name] = list(span), [*codes, commonest]
        folded, matrix = {label_key(name): place for name, place in known.items()}, np.zeros((2 * columns, len(names)))
        for number, name in enumerate(names):
            if label_key(name) not in folded:
                raise InputError(
                    f"The estimator was fitted to a column {name!r} that the study does not give. "
                    f"Fit it to a DataFrame of the covariates, through pandas.get_dummies. {suggestion(name, known)}"
                )
            matrix[folded[label_key(name)][0], number] = folded[label_key(name)][1]
        return cls(np.full(columns, -np.inf), np.full(columns, np.inf), medians_of(sample.X), matrix)

    @classmethod
    def unnamed(cls, count: int, study: Study, sample: Sample) -> Self:
        """The columns of an estimator that was fitted to a plain array: the covariates, as the study lists them."""
        names = [covariate.name for covariate in study.covariates]
        if count != len(names) or any(each.levels and not _codes(each.levels) for each in study.covariates):
            raise InputError(
                f"The estimator was fitted to {count} unnamed columns, which cannot be matched with {listing(names)}. "
                "Fit it to a DataFrame of the covariates, through pandas.get_dummies."
            )
        if count > 1:
            note = f"The fitted estimator's columns have no names. They are taken to be {listing(names, 30)}, in order."
            warnings.warn(note, DataWarning, stacklevel=1)
        return cls.named(names, study, sample)


def _codes(levels: tuple[str, ...]) -> list[float]:
    """The levels as numbers, if they all are such or are yes and no."""
    try:
        return [float(meaning(level)) for level in levels]
    except ValueError:
        return []
