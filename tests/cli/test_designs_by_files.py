"""Survival, several arms, a new site and strata, from the commands' flags to the result."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import load, simulate
from tedma_flwr.flower import TreeAveraging
from tedma_flwr.flower.local_grid import LocalGrid
from tests.cli.lines import COMBINE, share
from tests.support import true_effect

ROLES = "--treatment drug --outcome score --covariates age,sex"
INIT = f"study init A.csv --target A {ROLES} --key A.pub --key B.pub --key C.pub --out study.toml"


@pytest.fixture
def rows(frame):
    return frame[frame.hospital <= "C"]


def exchange(tedma, rows, design, at_donors="", at_target="", target=lambda rows: rows):
    """The model that the files give."""
    for name, part in rows.groupby("hospital"):
        (target(part) if name == "A" else part).to_csv(f"{name}.csv", index=False)
    Path("study.toml").unlink()
    tedma(f"{INIT} {design} {at_target}")
    for name in "BC":
        tedma(share(name, f"--yes {at_donors}"))
    assert json.loads(tedma(f"{COMBINE} {at_target} --out out").out)["target"] == "A"
    model = load("out/model.tedma")
    assert model.sites == ("A", "B", "C")
    return model


def simulated(rows, **options):
    return simulate(rows, site="hospital", target="A", study="study.toml", **options).model


def by_flags(tedma, rows, design):
    rows.to_csv("all.csv", index=False)
    tedma(f"simulate all.csv --site hospital --target A {ROLES} {design} --out simulated")
    return load("simulated/model.tedma")


def test_a_time_to_an_event_with_adams_flag(tedma, rows):
    rng = np.random.default_rng(0)
    event, end = rng.exponential(np.where(rows.drug, 300, 100)), rng.uniform(50, 400, len(rows))
    rows = rows.assign(score=1 * (event > end), days=np.minimum(event, end).round())
    design = "--event 0 --time days --horizon 100 --propensity 0.5"
    model = exchange(tedma, rows, design)
    assert (model.study.outcome.better, model.study.outcome.measure) == ("lower", "risk")
    assert model.effect(rows).mean() == pytest.approx(np.exp(-1) - np.exp(-1 / 3), abs=0.1)
    assert_allclose(model.effect(rows), simulated(rows).effect(rows))
    gained = by_flags(tedma, rows, f"{design} --measure rmst")
    assert gained.study.outcome.better == "higher"
    assert gained.effect(rows).mean() == pytest.approx(300 * (1 - np.exp(-1 / 3)) - 100 * (1 - np.exp(-1)), abs=7)

    treated = rows[(rows.hospital == "B") & (rows.drug == 1)]
    events, censored = (
        ((treated.score == 0) & (treated.days <= 100)).sum(),
        ((treated.score == 1) & (treated.days < 100)).sum(),
    )
    said = " ".join(tedma("check B.csv --study study.toml").out.split())
    assert f"{len(treated)} rows, {events} events (score = 0) by the horizon, {censored} censored before it" in said
    assert len(tedma("predict out/model.tedma B.csv").out.splitlines()) == 301


def test_several_arms_of_which_a_donor_opened_one(tedma, rows):
    is_high = (rows.drug == 1) & (rows.index % 2 == 0) & (rows.hospital != "C")
    arm = np.where(is_high, "high, twice", np.where(rows.drug, "low", "placebo"))
    rows = rows.assign(drug=arm, score=rows.score + 3 * is_high)
    rows = rows[~((rows.hospital == "C") & (rows.drug == "low") & (rows.index % 2 == 0))]
    design = "--treated low --treated 'high, twice' --propensity 'placebo=2,high, twice=1, low=1'"
    model = exchange(tedma, rows, design)
    assert model.study.treatment.chances() == (2, 1, 1)
    assert model.effect(rows, T1="high, twice", T0="low").mean() == pytest.approx(3, abs=0.5)
    for other in (simulated(rows), by_flags(tedma, rows, design)):
        assert_allclose(model.effect(rows, T1="low"), other.effect(rows, T1="low"))
    assert "(drug = high, twice): 0 rows" in tedma("check C.csv --study study.toml").out


def test_a_new_site_needs_only_its_covariates(tedma, rows):
    design = "--treated 1 --control 0 --kind number --propensity 0.5"
    model = exchange(tedma, rows, design, at_target="--new-site", target=lambda rows: rows[["age", "sex"]])
    assert np.sqrt(np.mean((model.effect(rows) - true_effect(rows)) ** 2)) < 0.4
    at_target = rows.hospital == "A"
    blanked = rows.assign(drug=rows.drug.astype(object).mask(at_target, "not yet"), score=rows.score.mask(at_target))
    assert_allclose(model.effect(rows), simulated(blanked, new_site=True).effect(rows))
    assert_allclose(model.effect(rows), by_flags(tedma, blanked, "--new-site --propensity 0.5").effect(rows))

    Path("A.toml").write_text(
        'study = "study.toml"\nkey = "A.key"\ndata = "A.csv"\npayloads = "payloads"\nnew_site = true'
    )
    assert "300 rows of a new site" in tedma("check --site A.toml").out
    strategy = TreeAveraging.from_settings("A.toml", connect_timeout=0)
    assert_allclose(model.effect(rows), strategy.start(LocalGrid.of_sites([])).model.effect(rows))
    assert "--new-site" in tedma(COMBINE, code=2).err


def test_strata_take_away_a_difference_between_centres_that_treat_differently(tedma, rows):
    rng = np.random.default_rng(0)
    is_keen = rng.random(len(rows)) < np.where(rows.drug, 0.75, 0.25)
    rows = rows.assign(centre=np.where(is_keen, "keen", "wary"), score=rows.score + 10 * is_keen)
    model = exchange(tedma, rows, "", at_donors="--strata centre", at_target="--strata centre")
    assert model.effect(rows).mean() == pytest.approx(true_effect(rows).mean(), abs=0.4)
    assert_allclose(model.effect(rows), simulated(rows, strata="centre").effect(rows))
    strategy = TreeAveraging("study.toml", "A.csv", "A.key", strata="centre", payloads="payloads", connect_timeout=0)
    assert_allclose(model.effect(rows), strategy.start(LocalGrid.of_sites([])).model.effect(rows))
    assert simulated(rows).effect(rows).mean() > true_effect(rows).mean() + 3
    assert "strata: 2" in tedma("check B.csv --study study.toml --strata centre").out


def test_a_count_over_a_time_at_risk(tedma, rows):
    rng = np.random.default_rng(0)
    years = rng.uniform(0.3, 1, len(rows)) * (1 + rows.drug)
    rows = rows.assign(years=years, score=rng.poisson(years * (3 - rows.drug) * rng.gamma(3, 1 / 3, len(rows))))
    model = exchange(tedma, rows, "--exposure years --propensity 0.5")
    assert (model.study.outcome.kind, model.study.outcome.better) == ("count", "lower")
    assert model.effect(rows).mean() == pytest.approx(-1, abs=0.35)
    assert_allclose(model.effect(rows), by_flags(tedma, rows, "--exposure years --propensity 0.5").effect(rows))
    treated = rows[(rows.hospital == "B") & (rows.drug == 1)]
    assert f"a rate of {treated.score.sum() / treated.years.sum():.4g}" in tedma("check B.csv --study study.toml").out
    assert "events per unit of years" in Path("out/report.html").read_text()


def test_late_entry_and_competing_events(tedma, rows):
    rng = np.random.default_rng(0)
    entry = rows.drug * rng.uniform(-20, 60, len(rows)).clip(0).round()
    times = np.array([*rng.exponential([[200], [300]], (2, len(rows))), rng.uniform(50, 400, len(rows))])
    status = np.array(["relapse", "death", "alive"])[times.argmin(axis=0)]
    rows = rows.assign(entry=entry, days=entry + np.ceil(times.min(axis=0)), score=status)
    design = "--event relapse --competing death --entry entry --time days --horizon 120 --propensity 0.5"
    model = exchange(tedma, rows, design)
    assert model.effect(rows).mean() == pytest.approx(0, abs=0.08)
    assert_allclose(model.effect(rows), by_flags(tedma, rows, design).effect(rows))
    strategy = TreeAveraging("study.toml", "A.csv", "A.key", payloads="payloads", connect_timeout=0)
    assert_allclose(model.effect(rows), strategy.start(LocalGrid.of_sites([])).model.effect(rows))
    competing = json.loads(Path("out/summary.json").read_text())["survival"]["competing"]
    assert competing["low"] < 0 < competing["high"]
    assert competing["donors"] == 2
    assert "cumulative incidence of the competing event, score = death" in Path("out/report.html").read_text()
    assert "competing events by it" in " ".join(tedma("check B.csv --study study.toml").out.split())
    assert len(tedma("predict out/model.tedma B.csv").out.splitlines()) == 301
