import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from simulations.paper import recipe
from simulations.paper.baselines import LocalFits
from simulations.paper.design import STUDIES, Setting, cells, setting_of
from simulations.paper.plain_tree import PlainCausalTree
from simulations.paper.tables import ratio
from tests.support import ROOT


def module(*arguments):
    return subprocess.run([sys.executable, "-m", *map(str, arguments)], cwd=ROOT, capture_output=True, text=True)


def test_the_design_has_the_papers_effects():
    network, shift = Setting(c=2, rows=4000).draw(0)
    assert shift[:3].tolist() == [0, 2, 0]
    arms = network.frame.groupby(["site", "z"]).y.mean().unstack()
    assert_allclose((arms[1] - arms[0])[:2], [0.399, 0.399 - 6], atol=0.3)  # the mean of max(x, 0) is 0.399
    for study in STUDIES:
        assert setting_of(study, *cells(study)[-1]).draw(0)[0].frame.site.nunique() == 20


def test_the_baselines_follow_their_formulas():
    rng = np.random.default_rng(0)
    grid, test = 0.2 * rng.normal(size=(9, 3)), rng.normal(size=(4, 3))
    estimates = LocalFits(grid, test, grid @ [2, -1, 0] + 5, np.zeros(4)).baselines(grid[:, 1], intercept=True)
    weights = np.exp([-sum((grid[i, k] - grid[i, 1]) ** 2 for i in range(9)) for k in range(3)])
    assert_allclose(estimates["EWMA-oracle"], test @ weights / weights.sum())
    assert_allclose(estimates["STACK"], test @ [2, -1, 0] + 5)
    assert_allclose(estimates["STACK-oracle"], test[:, 1])


def test_the_recipes_borrowing_depends_on_the_outcomes_unit():
    X, grid = np.random.default_rng(0).normal(size=(100, 2)), np.tile([0.0, 0.0, 3.0, 3.0], (100, 1))
    assert_allclose(recipe.ensembles(X, grid, X, 0)["EF"], 0)
    assert recipe.ensembles(X, grid / 10, X, 0)["EF"].mean() == pytest.approx(0.15, abs=0.01)


def test_the_plain_tree_finds_a_step():
    rng = np.random.default_rng(0)
    X, treated = rng.normal(size=(2000, 2)), rng.integers(2, size=2000).astype(float)
    tree = PlainCausalTree(
        X, treated, treated * 4 * (X[:, 0] > 0) + 0.3 * rng.normal(size=2000), np.full(2000, 0.5), rng
    )
    assert np.mean((tree.predict(X) - 4 * (X[:, 0] > 0)) ** 2) < 0.3


def test_a_ratios_error_matches_the_bootstrap():
    rng = np.random.default_rng(0)
    runs = pd.DataFrame({"b": rng.gamma(3, size=400)}).assign(a=lambda own: own.b / 4 + rng.gamma(1, size=400))
    draws = rng.integers(400, size=(2000, 400))
    again = runs.a.to_numpy()[draws].mean(axis=1) / runs.b.to_numpy()[draws].mean(axis=1)
    assert ratio(runs, "a", "b")[1] == pytest.approx(again.std(), rel=0.1)


def test_the_quick_run_makes_tables_and_figures_and_resumes(tmp_path):
    command = [
        "simulations.paper",
        "--quick",
        "--study",
        "main",
        "--study",
        "weighting",
        "--workers",
        1,
        "--out",
        tmp_path,
    ]
    first = module(*command)
    assert first.returncode == 0, first.stderr
    assert "| printed | authors' recipe | our tree | our forest | our default |" in first.stdout
    assert {path.name for path in tmp_path.iterdir()} == {"replicates.jsonl", "paper-main.png", "paper-variants.png"}
    assert module(*command).stdout == first.stdout
    assert len((tmp_path / "replicates.jsonl").read_text().splitlines()) == 8


def test_the_hospital_example_takes_an_eicu_extract(tmp_path):
    rng, rows = np.random.default_rng(0), 1500
    frame = pd.DataFrame(rng.uniform(20, 80, (rows, 4)), columns=["age", "bmi", "sofa", "oxygen_duration"])
    frame = frame.assign(hospitalid=rng.choice([73, 122, 264], rows), sex=rng.choice(["F", "M"], rows))
    frame["spo2_in_range"] = rng.integers(2, size=rows)
    frame["survived"] = 1 * (rng.random(rows) < 0.5 + 0.4 * frame.spo2_in_range * np.sign(frame.bmi - 50))
    frame.to_csv(tmp_path / "eicu.csv", index=False)
    done = module("simulations.paper.hospital", "eicu", tmp_path / "eicu.csv", "--target", 73, "--out", tmp_path)
    cells = next(line for line in done.stdout.splitlines() if line.startswith("| forest |")).split("|")
    assert [float(cells[place].split()[0]) for place in (2, 4)] == pytest.approx([0.5, 0.7], abs=0.09)
    assert (tmp_path / "hospital-eicu.png").exists()
