"""The columns that a network adds to the study's terms: shapes that the sites share, then what only some have."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.estimation.evidence.donors import Donors
from tedma_flwr.estimation.evidence.pooled_regression import PooledRegression
from tedma_flwr.estimation.model.common_shapes import common_shapes
from tedma_flwr.estimation.model.design import Design
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.portable.bank import FunctionBank
from tedma_flwr.portable.basis import Basis
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.shapes import shapes_in


def with_learnt_shapes(
    design: Design, basis: Basis, sample: Sample, found: FunctionBank, donors: Donors, made_up: Floats
) -> Design:
    """`found` holds what the target alone is sure of. The shapes are standardised on the `made_up` patients."""
    reference, functions = donors.population.reference, found + donors.bank

    def read_by(some: Iterable[EffectFunction]) -> Bools:
        return np.isin(basis.covariate, reference.covariates_of(np.concatenate([each.columns for each in some])))

    if len(donors) and len(basis):
        own = found.predict(sample.X)[:, 0], shapes_in(found.functions[0])
        common, missed = common_shapes(PooledRegression.of(sample, *own, donors, made_up), basis, reference)
        design = replace(design, missed=missed)
        if common:
            design = design.with_common_shapes(made_up, FunctionBank.of(*common), read_by(common))
    factor, variance = np.append(1.0, donors.to_working), np.append(sample.working_variance, donors.variance)
    return design.with_shapes(
        made_up, functions, factor, variance, read_by((*functions.functions, *design.sources.functions))
    )
