"""A small seeded version of the accuracy benchmark."""

import pandas as pd
import pytest
from scipy.stats import gmean

from simulations import reference
from simulations.benchmark import accuracy, trials
from simulations.runner import publish, run_jobs
from tests.support import shared_file


def scores(scenarios, seeds):
    return pd.DataFrame([{"scenario": s, "seed": n} | accuracy.score(s, n) for s in scenarios for n in range(seeds)])


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_the_default_meets_its_targets_on_the_reference_scenarios():
    runs = scores(reference.scenarios(), 3).merge(reference.peers(), on=["scenario", "seed"])
    means = runs.groupby("scenario").mean()
    assert gmean(means.ours / means.ef) <= 0.12
    assert gmean(means.ours / means.grf_local) <= 0.28
    assert gmean(means.ours / means.local) <= 0.45
    assert runs.ours_cover.mean() >= 0.9
    assert means.ours_cover.min() >= 0.8


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_the_default_beats_the_local_model_on_our_own_scenarios():
    runs = scores(["interactions", "steps", "confounded", "unequal-sizes", "rare-events", "opposite-shapes"], 3)
    means = runs.groupby("scenario").mean()
    assert (means.ours / means.local).max() <= 1.15
    assert gmean(means.ours / means.local) <= 0.6
    assert runs.ours_cover.mean() >= 0.9


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")  # of the trial's wild values and absent levels
def test_borrowing_helps_a_small_real_site():
    shared_file("data/ist.csv")
    losses = pd.DataFrame([trials.score("ist", "UK", draw) for draw in range(3)]).mean()
    assert losses.ours < losses.own_average


def test_a_run_resumes_after_a_half_written_line(tmp_path):
    path, calls = tmp_path / "runs.jsonl", []

    def work(n):
        calls.append(n)
        return {"square": n * n}

    run_jobs(work, [{"n": 1}, {"n": 2}], path, 1)
    path.write_text(path.read_text()[:-5])
    for _ in range(2):
        assert run_jobs(work, [{"n": n} for n in (1, 2, 3)], path, 1).square.tolist() == [1, 4, 9]
    assert calls == [1, 2, 2, 3]


def test_a_table_replaces_its_own_part_of_a_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->\nold\n<!-- end -->\ntext\n<!-- b -->\nkept\n<!-- end -->\n")
    publish({"a": "new"}, page)
    assert page.read_text() == "<!-- a -->\nnew\n<!-- end -->\ntext\n<!-- b -->\nkept\n<!-- end -->\n"
