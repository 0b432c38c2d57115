"""The parts of a summary that lead to a decision: subgroups, a small rule, the ranking and the sensitivity."""

from typing import TypedDict

RuleQuestion = TypedDict("RuleQuestion", {"covariate": str, "is": str, "cut": float | None, "levels": list[str]})
"""A covariate `is` "over" or "at most" the `cut`, "one of" the `levels`, or "known". A missing value answers no."""


class RuleNode(TypedDict):
    """The `share` of the patients who get an `arm`, or whom a `question` parts into `branches`: yes, and then no."""

    share: float
    arm: str | None
    question: RuleQuestion | None
    branches: list["RuleNode"]
