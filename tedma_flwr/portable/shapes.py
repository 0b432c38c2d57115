"""Steps and products, one at a time: taken out of a function, and put together into one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.portable.model import EffectFunction
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.portable.terms import Ramps, Terms
from tedma_flwr.portable.trees import Trees

_MOST_PARTS = 150  # nodes and products: the default learner writes fewer, and a sender must not set the target's work


@dataclass(frozen=True)
class Product:
    """Of two ramps, each given as its column, low, high and centre."""

    ramps: tuple[tuple[int, float, float, float], ...]


Shape: TypeAlias = Region | Product


def columns_of(shape: Shape) -> tuple[int, ...]:
    """The encoded columns that a shape reads, in order."""
    return tuple(sorted({part[0] for part in (shape.conditions if isinstance(shape, Region) else shape.ramps)}))


def shape_values(shapes: Sequence[Shape], X: Floats) -> Floats:
    """Rows by shapes."""
    holds = cache(lambda condition: condition.holds(X))
    values = np.ones((len(shapes), len(X)))
    for row, shape in zip(values, shapes, strict=True):
        if isinstance(shape, Region):
            for condition in shape.conditions:
                row *= holds(condition)
        else:
            row *= Ramps.of(list(shape.ramps)).values(X).prod(axis=1)
    return values.T


def shapes_in(function: EffectFunction) -> list[Shape]:
    """Its products, and the regions of its leaves that are not 0. A very large function is taken to have none."""
    terms, trees = function.terms, function.trees
    if function.is_additive or len(terms.pairs) + len(trees.column) > _MOST_PARTS:
        return []
    ramps = terms.ramps.rows()
    shapes: list[Shape] = [Product((ramps[first], ramps[second])) for first, second in terms.pairs]
    waiting = [(root, tuple[Condition, ...]()) for root in trees.roots.tolist()]
    while waiting:
        node, path = waiting.pop()
        if trees.column[node] >= 0:
            left = Condition(
                int(trees.column[node]), float(trees.threshold[node]), False, bool(trees.missing_left[node])
            )
            waiting += [(trees.left[node], (*path, left)), (trees.left[node] + 1, (*path, left.negated()))]
        elif path and trees.value[node]:
            shapes.append(Region(path))
    return shapes


def function_of(shapes: Sequence[Shape], coefficients: Floats) -> EffectFunction:
    """The sum of the shapes times their coefficients."""
    weighted = list(zip(shapes, coefficients.tolist(), strict=True))
    products = [(shape, value) for shape, value in weighted if isinstance(shape, Product)]
    ramps = Ramps.of([ramp for shape, _ in products for ramp in shape.ramps])
    pairs, slopes = np.arange(len(ramps)).reshape(-1, 2), np.array([value for _, value in products])
    steps = Trees.join([shape.as_tree(value) for shape, value in weighted if isinstance(shape, Region)])
    return EffectFunction(Terms(0.0, ramps, np.zeros(len(ramps)), pairs, slopes), steps)
