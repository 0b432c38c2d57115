"""A rule that is small enough for a guideline."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tedma_flwr.base.compute import chunks
from tedma_flwr.base.errors import DataWarning
from tedma_flwr.base.labels import printable
from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.decisions.questions import Question
from tedma_flwr.estimation.decisions.small_tree import Node
from tedma_flwr.results.decision_parts import RuleNode, RuleQuestion
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import column_names
from tedma_flwr.tables.encoding.rows import encode_covariates
from tedma_flwr.tables.read import Data, read_for

_ROWS_AT_ONCE = 10_000


class TreatmentRule:
    """A few questions about a patient that lead to an arm. `EffectModel.rule` finds it, and `print` spells it out.

    Attributes:
        covariates: The names of those that it asks about.
    """

    def __init__(self, study: Study, root: Node, X: Floats) -> None:
        self._study, self._root, self._described = study, root, describe_node(study, root, X)
        self.covariates = tuple(dict.fromkeys(_asked_about(self._described)))

    def __repr__(self) -> str:
        return "\n".join(map(printable, rule_lines(self._described, self._study.treatment.column)))

    def recommend(self, X: Data) -> NDArray[np.str_]:
        """Return each row's arm, as the study names it. X needs only the rule's own `covariates`."""
        study, treatment = self._study, self._study.treatment
        asked = study.model_copy(update={"covariates": [c for c in study.covariates if c.name in self.covariates]})
        covariates = encode_covariates(read_for(asked, X), asked)
        for note in covariates.notes:
            warnings.warn(note, DataWarning, stacklevel=2)
        is_asked = [covariate.name in self.covariates for covariate, _ in column_names(study)]
        chosen = np.zeros(len(covariates.values), np.int64)
        for rows in chunks(len(chosen), _ROWS_AT_ONCE):
            encoded = np.zeros((len(chosen[rows]), len(is_asked)))
            encoded[:, is_asked] = covariates.matrix(rows)
            chosen[rows] = self._root.choose(encoded)
        return np.asarray(np.array([treatment.control, *treatment.arms])[chosen])


def describe_node(study: Study, node: Node, X: Floats, share: float = 1.0) -> RuleNode:
    """The tree under the study's own names. X has the rows that reach the node, which are that `share` of all."""
    if node.question is None:
        arm = (study.treatment.control, *study.treatment.arms)[node.arm]
        return RuleNode(share=share, arm=arm, question=None, branches=[])
    yes = node.question.holds(X)
    branches = [
        describe_node(study, branch, X[side], share * float(side.mean()))
        for branch, side in zip(node.branches, (yes, ~yes), strict=True)
    ]
    return RuleNode(share=share, arm=None, question=_describe_question(study, node.question), branches=branches)


def _describe_question(study: Study, question: Question) -> RuleQuestion:
    named = [column_names(study)[column] for column in question.columns]
    covariate = named[0][0]
    if covariate.levels:
        return {"covariate": covariate.name, "is": "one of", "cut": None, "levels": [str(each) for _, each in named]}
    if np.isinf(question.cut):
        return {"covariate": covariate.name, "is": "known", "cut": None, "levels": []}
    relation = "over" if question.above else "at most"
    return {"covariate": covariate.name, "is": relation, "cut": question.cut, "levels": []}


def _asked_about(node: RuleNode) -> Iterator[str]:
    if node["question"]:
        yield node["question"]["covariate"]
    for branch in node["branches"]:
        yield from _asked_about(branch)


def question_in_words(question: Mapping[str, Any]) -> str:
    """Such as "age is over 65"."""
    cut = "" if question["cut"] is None else f" {question['cut']:.12g}"
    return f"{question['covariate']} is {' or '.join(question['levels']) or question['is'] + cut}"


def rule_lines(root: Mapping[str, Any], treatment: str) -> list[str]:
    """A described rule as a guideline would print it."""
    if not root["branches"]:
        return [f"Give every patient {treatment} = {root['arm']}."]

    def lines(node: Mapping[str, Any]) -> Iterator[str]:
        openings = f"If {question_in_words(node['question'])}:", "Otherwise:"
        for opening, branch in zip(openings, node["branches"], strict=True):
            if branch["branches"]:
                yield from (opening, *(f"    {line}" for line in lines(branch)))
            else:
                advice = "(withheld)" if branch["arm"] is None else f"give {treatment} = {branch['arm']}"
                yield f"{opening} {advice} ({branch['share']:.0%} of patients)."

    return [*lines(root), "A missing value meets no condition."]
