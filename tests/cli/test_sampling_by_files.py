"""Weights, clusters and site covariates, from the commands' flags to the result, by files and by Flower."""

import json
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from tests.cli.lines import COMBINE
from tests.cli.test_designs_by_files import INIT, exchange, simulated


def test_every_route_gives_the_same_model(tedma, frame):
    rng, rows = np.random.default_rng(0), frame[frame.hospital <= "C"]
    rows = rows.assign(w=rng.uniform(1, 4, len(rows)).round(2), gp=[f"gp {at % 25}" for at in range(len(rows))])
    Path("sites.csv").write_text("site,dose\nA,10\nB,20\nC,40\n")
    model = exchange(tedma, rows, "--propensity 0.5 --weights w --cluster gp --site-covariates sites.csv")
    assert model.study.site_covariates == {"dose": {"A": 10, "B": 20, "C": 40}}
    assert_allclose(model.effect(rows), simulated(rows).effect(rows))  # through the strategy and the handler
    forwarded = json.loads(Path("out/summary.json").read_text())
    assert (forwarded["sampling"]["weights"], forwarded["sampling"]["cluster"]) == ("w", "gp")
    assert forwarded["meta_regression"]["terms"][0]["covariate"] == "dose"
    assert all(words in Path("out/report.html").read_text() for words in ("meta-regression", "of equal weight"))
    rows[["age", "sex"]].to_csv("new.csv", index=False)
    assert len(tedma("predict out/model.tedma new.csv").out.splitlines()) == 1 + len(rows)

    study = Path("study.toml")
    study.write_text(study.read_text().replace("B = 20.0\n", ""))
    assert "no 'dose' for the site 'B'" in tedma(COMBINE, code=2).err
    study.unlink()
    assert "a row for each site" in tedma(f"{INIT} --site-covariates dose", code=2).err
