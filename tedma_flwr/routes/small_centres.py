"""Centres that are too small to be donors, and the groups that a simulation joins them into."""

import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Self

import numpy as np

from tedma_flwr.base.errors import DataWarning
from tedma_flwr.base.labels import label_key
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.roles.learner_choice import LearnerChoice
from tedma_flwr.roles.sampling import refusal_of
from tedma_flwr.study.definition import Study
from tedma_flwr.tables.encoding.rows import Rows, encode_rows
from tedma_flwr.tables.encoding.strata import with_strata
from tedma_flwr.tables.table import Table

# Groups get half of this to all of it: enough rows to send slopes too, and still many groups to show how sites differ.
_GROUP_ROWS = 300
_TOLERATED_SHARE = 0.1
_LARGE = 50  # rows, among which an arm is not absent for want of patients


@dataclass(frozen=True)
class Centre:
    """The rows and settings of a centre, or of a group of centres."""

    table: Table
    learner: LearnerChoice
    policy: Policy

    @classmethod
    def joining(cls, members: Sequence[Self], name: str) -> Self:
        """A group of centres of one table and equal settings, whose arms are still compared within each centre."""
        table = members[0].table
        positions = np.sort(np.concatenate([each.table.in_frame(np.arange(len(each.table))) for each in members]))
        source = f"{table.source.rpartition(' at site ')[0]} at site {name!r}"
        return replace(
            members[0], table=with_strata(replace(table, positions=positions, source=source), table.site_column)
        )

    def is_too_small(self, study: Study) -> bool:
        """Whether it has fewer rows or events than its policy asks of a donor. A large one with one arm has not."""
        rows = encode_rows(self.table, study, may_lack=True)
        refusal = refusal_of(rows, study, self.policy)
        return refusal is not None and not refusal.may_pass and not _has_one_arm(rows, self.policy)


def pooled(
    donors: Mapping[str, Centre], study: Study, target: str
) -> tuple[dict[str, Centre], dict[str, tuple[str, ...]]]:
    """The donors with the small ones joined into groups, and the members of each group.

    Only centres with the same learner and policy are joined. They are taken in the order of their names, so neither
    the order of the rows nor a centre's effect decides who is joined with whom.
    """
    alike: dict[tuple[object, Policy], list[str]] = {}
    for name in sorted(donors, key=_counting_order):
        centre = donors[name]
        if centre.is_too_small(study):
            learner = centre.learner if isinstance(centre.learner, str) else id(centre.learner)
            alike.setdefault((learner, centre.policy), []).append(name)
    groups = [group for names in alike.values() for group in _groups(names, donors, study)]
    members = dict(zip(_group_names([target, *donors]), groups, strict=False))
    joined = {name for group in groups for name in group}
    kept = {name: centre for name, centre in donors.items() if name not in joined}
    return kept | {
        name: Centre.joining([donors[each] for each in group], name) for name, group in members.items()
    }, members


def warn_of_lost_rows(skipped: Collection[Centre], study: Study, all_rows: int) -> None:
    """Name the large centres that have one arm, and the remedy if the small ones hold much of the table."""
    for centre in (each for each in skipped if len(each.table) >= _LARGE):
        if _has_one_arm(rows := encode_rows(centre.table, study, may_lack=True), centre.policy):
            note = (
                f"There are no {'control' if rows.treated.any() else 'treated'} rows in {centre.table.source}. Arms "
                "are compared within each site, so it is skipped. If that is a surprise, check its coding."
            )
            warnings.warn(note, DataWarning, stacklevel=3)
    if sum(len(centre.table) for centre in skipped) <= _TOLERATED_SHARE * all_rows:
        return
    small = [len(centre.table) for centre in skipped if centre.is_too_small(study)]
    if sum(small) > _TOLERATED_SHARE * all_rows:
        note = (
            f"{sum(small) / all_rows:.0%} of all rows were skipped, as their sites are too small to be donors. "
            "--pool-small (in Python, pool_small=True) joins such sites into groups that are large enough."
        )
        warnings.warn(note, DataWarning, stacklevel=3)


def _has_one_arm(rows: Rows, policy: Policy) -> bool:
    """Whether it lacks treated or control rows, among more than its policy asks of two arms together."""
    return len(rows.arm) >= max(2 * policy.min_arm, _LARGE) and len(set(rows.treated)) == 1


def _groups(names: Sequence[str], donors: Mapping[str, Centre], study: Study) -> list[tuple[str, ...]]:
    """Runs of about equal size. One that is still too small takes in the next, and the last joins the one before."""
    sizes = np.array([len(donors[name].table) for name in names])
    runs = math.ceil(sizes.sum() / _GROUP_ROWS)
    run_of_centre = ((sizes.cumsum() - sizes / 2) * runs / sizes.sum()).astype(int)
    groups: list[tuple[str, ...]] = []
    waiting: tuple[str, ...] = ()
    for run in range(runs):
        waiting += tuple(names[place] for place in np.flatnonzero(run_of_centre == run).tolist())
        if len(waiting) > 1 and not Centre.joining([donors[name] for name in waiting], "").is_too_small(study):
            groups.append(waiting)
            waiting = ()
    return [*groups[:-1], groups[-1] + waiting] if groups else []


def _counting_order(name: str) -> list[str | int]:
    """So that centre 9 comes before centre 10."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+)", label_key(name)))]


def _group_names(taken: Collection[str]) -> Iterator[str]:
    keys = set(map(label_key, taken))
    return (name for number in count(1) if (name := f"pooled {number}") not in keys)
