"""Why a site sends no model, in one of a few fixed sentences."""

from dataclasses import dataclass

REASONS = {
    "too-few-rows": "fewer than {limit} rows in one arm",
    "too-few-by-noisy-count": "its count of rows, with the noise of its guarantee, shows too few in one arm",
    "too-few-clusters": "fewer than 3 clusters, or fewer than 2 in one arm",
    "uneven-weights": "a few rows hold too much of its weight for them to be hidden",
    "too-few-events": "fewer than {limit} events or non-events, or a result that would imply its outcomes",
    "small-group": "its policy asks for {limit} rows in each arm of every leaf, level and hinge",
    "implied-outcomes": "its policy asks for {limit} events and non-events, in both arms, in every leaf and level",
    "too-many-parameters": "its policy asks for {limit} rows for each coefficient or leaf",
    "not-coarse": "its policy asks for round thresholds, ranges and counts",
    "not-clipped": "its policy asks that extreme outcomes be clipped before fitting",
    "other-time-unit": "its times are far longer or shorter than the study's: check their unit",
    "no-guarantee": "its policy asks for differential privacy, which this study or learner cannot give",
    "budget-spent": "it has spent all the privacy budget that its policy allows",
    "no-pickle": "its policy allows no pickle",
    "awaits-approval": "it has sent a model before, or declined, and a new one waits for its operator's approval",
    "bad-table": "its table does not fit the study; the site's own log says why",
    "failed": "its model could not be fitted; the site's own log says why",
}


@dataclass(frozen=True)
class Refusal:
    """Why a site sends no model. `limit` is a setting of its policy, never a figure from its data."""

    code: str
    limit: int = 0

    def __str__(self) -> str:
        return REASONS[self.code].format(limit=self.limit)

    @property
    def is_fault(self) -> bool:
        """Whether the site's operator has something to correct before it can answer."""
        return self.code in ("bad-table", "failed", "other-time-unit", "not-clipped")

    @property
    def follows_from_settings(self) -> bool:
        """Whether any rows would have given it."""
        return self.code in ("no-guarantee", "budget-spent", "no-pickle", "awaits-approval")

    @property
    def may_pass(self) -> bool:
        """Whether the site may have put it right by the time it is asked again."""
        return not self.code.startswith(("too-few", "uneven"))
