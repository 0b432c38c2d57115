"""The part of the summary about the subgroups that the target named."""

import numpy as np

from tedma_flwr.base.types import Bools, Floats
from tedma_flwr.disclosure.groups import GroupMinimums
from tedma_flwr.estimation.checks import interaction
from tedma_flwr.estimation.checks.own_rows import doubly_robust_effect, informative_patients
from tedma_flwr.results.decision_parts import Subgroup, Subgrouping
from tedma_flwr.roles.subgroups import Grouping
from tedma_flwr.roles.summarising.claims import LEVEL, allowing_for, with_capped_error
from tedma_flwr.roles.summarising.donors_alone import NO_FIGURE
from tedma_flwr.roles.summarising.fitted_run import Run

_LEAST_IN_AN_ARM = 5  # for a subgroup's own estimate: with fewer, its standard error is itself a guess
_LEAST_TESTED = 20  # patients, as `informative_patients` counts them


def members_of(run: Run, grouping: Grouping) -> list[tuple[str, Bools, Bools]]:
    """For each subgroup that has any patients: its label, and its rows among those and in the comparison's sample."""
    patients, in_sample = (grouping.members(run.site.study, X) for X in (run.patients, run.fit.sample.X))
    return [(label, rows, in_sample[label]) for label, rows in patients.items() if rows.any()]


def describe_subgrouping(run: Run, grouping: Grouping, effects: Floats) -> Subgrouping:
    """A subgroup with too few patients has no estimate of its own, and stays out of the test on the target's rows.

    `effects` are the estimates for some of the patients, whose spread is what a group's mean would have by chance.
    """
    sample, groups, averages, tested = run.fit.sample, [], [], []
    arms, sizes = (
        GroupMinimums(np.array([sample.treated, ~sample.treated]), (_LEAST_IN_AN_ARM,) * 2, sample.sampling),
        [],
    )
    for label, patients, rows in members_of(run, grouping):
        sizes.append(run.sampling.size(patients))
        own = NO_FIGURE.copy()
        if not run.is_blank and arms.allows(rows):
            own, count = doubly_robust_effect(sample.take(rows)), informative_patients(sample.take(rows))
            tested += [(own, int(min(count, sample.sampling.take(rows).freedom() + 1)))] * (count >= _LEAST_TESTED)
        averages.append(run.average_of(run.fit.borrowed.averaging, patients))
        effect = with_capped_error(averages[-1].estimates()[0])
        groups.append(Subgroup(label=label, rows=int(patients.sum()), effect=effect, own_effect=own))
    centres, draws = (np.array([getattr(each, name)[0] for each in averages]) for name in ("centre", "draws"))
    borrowed = interaction.from_draws(centres, draws, effects.var() / np.array(sizes))
    own_rows = interaction.from_estimates([each for each, _ in tested], [patients for _, patients in tested])
    found = [each for each in (borrowed, own_rows) if each is not None]
    p_value = allowing_for(len(found) * len(run.site.groupings) * run.comparisons, min(found)) if found else None
    return {
        "covariate": grouping.covariate.name,
        "groups": groups,
        "interaction": {
            "with_borrowing": borrowed,
            "own_rows": own_rows,
            "p_value": p_value,
            "evident": p_value is not None and p_value < LEVEL,
        },
    }
