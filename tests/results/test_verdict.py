"""What the average effect shows, and whether the target's own rows show it too."""

import numpy as np
import pytest

from tests.support import network_frame, run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def summary_of(at_target, at_donors, target_rows, **options):
    """Both arms get the same noise, so each site's difference between its arms is exactly its effect."""
    frame = network_frame(rows=400, sites="ABCDE")
    frame = frame[(frame.hospital != "A") | (frame.index < target_rows)]
    drug, noise = np.arange(len(frame)) % 2, np.random.default_rng(1).normal(size=len(frame) // 2).repeat(2)
    score = drug * np.where(frame.hospital == "A", at_target, at_donors) + noise
    return run(frame.assign(drug=drug, score=score), covariates=["age"], **options).summary


@pytest.mark.parametrize(
    ("at_target", "at_donors", "target_rows", "better", "verdict"),
    [
        (0.5, 0.5, 400, "higher", ("helps", "own-rows", False)),
        (0.5, 0.5, 400, "lower", ("harms", "own-rows", False)),
        (0.3, 0.3, 30, "higher", ("helps", "network", False)),
        (0.0, 0.0, 400, "higher", ("unclear", "network", False)),
        (-0.6, 0.6, 400, "higher", ("harms", "own-rows", True)),
        (0.0, 0.8, 400, "higher", ("unclear", "network", True)),
    ],
)
def test_the_verdict(at_target, at_donors, target_rows, better, verdict):
    found = summary_of(at_target, at_donors, target_rows, better=better)["verdict"]
    assert (found["direction"], found["rests_on"], found["conflict"]) == verdict


def test_a_check_that_the_rows_are_too_few_for_is_named_as_not_run():
    summary = summary_of(0.0, 0.0, 24)
    assert {"effect_groups", "linear_projection", "rule_values"} <= set(summary["not_run"])
    assert summary["linear_projection"]["p_value"] is summary["variation"]["tests"]["held_out_ranking"] is None
