"""The part of the summary that sets several arms side by side, and evaluates the rule that picks among them."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from tedma_flwr.base.sampling import Sampling
from tedma_flwr.base.types import Ints
from tedma_flwr.estimation.checks.rule_value import ArmRules
from tedma_flwr.estimation.inference.averages import Averages
from tedma_flwr.estimation.inference.estimate import within
from tedma_flwr.results.design_parts import ArmDifference, ArmForAll, BestArm
from tedma_flwr.roles.sampling import sample_order
from tedma_flwr.roles.summarising.claims import excludes_zero, joint_interval, widened, with_capped_error
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.tables.encoding.rows import Rows


def describe_differences(runs: Sequence[Run]) -> list[ArmDifference]:
    """Each later arm against each earlier one.

    The comparisons' draws were made together, so their differences allow for the shared control.
    """
    averages = {run.arm: run.average for run in runs}
    pairs, bound, differences = list(combinations(averages, 2)), runs[0].fit.sample.kind.largest_effect, []
    for against, arm in pairs:
        difference = _less(averages[arm], averages[against])
        evident = excludes_zero(joint_interval(difference, len(pairs)))
        figure = within(with_capped_error(difference.estimates()[0]), -bound, bound)
        differences.append(ArmDifference(arm=arm, against=against, evident=evident, **figure))
    return differences


def _less(one: Averages, other: Averages) -> Averages:
    effect, centre, draws = one.effect - other.effect, one.centre - other.centre, one.draws - other.draws
    return Averages(one.averaging, effect, one.weights, one.site_effects, centre, draws)


def patient_numbers(rows: Rows, run: Run, arm: int) -> Ints:
    """For each row of the sample that compares that arm, its rank among all `rows`, whatever the table's order."""
    return np.argsort(_order(rows))[np.isin(rows.arm, (0, arm))][sample_order(run.rows, run.comparable.kept)]


def numbered(rows: Rows) -> Sampling:
    """Their weights and clusters, in the order of those ranks."""
    return rows.sampling.take(_order(rows))


def _order(rows: Rows) -> Ints:
    return np.lexsort((*rows.details[::-1], rows.outcome, rows.arm, *rows.X.T))


def describe_best_arm(runs: Sequence[Run], rules: ArmRules) -> BestArm:
    """`runs` are the comparisons that the rule picks among."""
    names = [runs[0].site.study.treatment.control, *(run.arm for run in runs)]
    return {
        "value": rules.values[0],
        "arms": {
            name: ArmForAll(
                picked=rules.sampling.mean(rules.chosen == number),
                value=value,
                rule_minus_this=gain,
                evident=excludes_zero(widened(gain, len(names))),
            )
            for number, (name, value, gain) in enumerate(zip(names, rules.values[1:], rules.gains, strict=True))
        },
    }
