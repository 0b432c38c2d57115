"""The International Stroke Trial as it stands: survival, the heparin arms, and its 466 hospitals."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr import simulate
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.by_file import combine_files, share_files
from tedma_flwr.routes.drafting import start_study
from tests.support import shared_file, simulated_key

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
SURVIVAL = {"outcome": "DIED", "time": "TD", "horizon": 180, "covariates": ["AGE", "SEX", "RSBP", "RCONSC"]}
ASPIRIN = {"treatment": "RXASP", "propensity": 0.5}
HEPARIN = {"treatment": "RXHEP", "treated": ["L", "M"], "control": "N", "propensity": {"N": 2, "L": 1, "M": 1}}


def by_files(frame, folder, roles, **settings):
    """Sweden's model from an exchange among all countries in the frame."""
    for name, rows in frame.groupby("COUNTRY"):
        rows.to_csv(folder / f"{name}.csv", index=False)
        simulated_key(name).save(folder)

    def settings_of(name):
        paths = {"study": "study.toml", "key": f"{name}.key", "data": f"{name}.csv", "payloads": "payloads"}
        return SiteSettings(**paths, **settings).starting_from(folder)

    target = settings_of("SWED")
    start_study(target, ["SWED"], sorted(folder.glob("*.pub")), target.study, **roles)
    for name in set(frame.COUNTRY) - {"SWED"}:
        share_files(Site.of(settings_of(name)), folder / "payloads", lambda proposal: True)
    return combine_files(Site.of(target), target).model


@pytest.mark.parametrize(("measure", "whole_trial", "tolerance"), [("risk", -0.0101, 0.02), ("rmst", 1.12, 3)])
def test_survival_in_sweden_is_near_the_whole_trials(measure, whole_trial, tolerance):
    """The tolerances are about three standard errors of the whole trial's Kaplan-Meier difference."""
    path = shared_file("data/ist_survival.csv")
    result = simulate(path, site="COUNTRY", target="SWED", **SURVIVAL, **ASPIRIN, measure=measure)
    assert result.effects.effect.mean() == pytest.approx(whole_trial, abs=tolerance)
    assert len(result.model.sites) > 20
    assert not result.flags


def test_survival_by_files_is_that_of_simulate(tmp_path):
    frame = pd.read_csv(shared_file("data/ist_survival.csv")).query("COUNTRY in ('SWED', 'NORW', 'POLA', 'JAPA')")
    model = by_files(frame, tmp_path, SURVIVAL | ASPIRIN)
    assert model.sites == ("SWED", "NORW", "POLA")
    simulated = simulate(frame, site="COUNTRY", target="SWED", study=tmp_path / "study.toml")
    assert_allclose(model.effect(frame), simulated.model.effect(frame))


def test_the_heparin_arms_with_the_pilots_dose_left_out():
    path = shared_file("data/ist_survival.csv")
    frame, model = pd.read_csv(path), simulate(path, site="COUNTRY", target="SWED", **SURVIVAL, **HEPARIN).model
    died = ((frame.DIED == 1) & (frame.TD <= 180)).groupby(frame.RXHEP).mean()
    for arm in "LM":
        assert model.effect(frame[frame.COUNTRY == "SWED"], T1=arm).mean() == pytest.approx(
            died[arm] - died["N"], abs=0.02
        )


def test_the_heparin_arms_by_files_with_the_pilots_dose_mapped(tmp_path):
    frame = pd.read_csv(shared_file("data/ist_survival.csv")).query("COUNTRY in ('SWED', 'NORW', 'ITAL')")
    assert (frame.RXHEP == "H").any()
    model = by_files(frame, tmp_path, SURVIVAL | HEPARIN, levels={"RXHEP": {"H": "M"}})
    merged = frame.replace({"RXHEP": {"H": "M"}})
    simulated = simulate(merged, site="COUNTRY", target="SWED", study=tmp_path / "study.toml")
    assert_allclose(model.effect(frame, T1="M", T0="L"), simulated.model.effect(frame, T1="M", T0="L"))


def test_the_hospitals_with_the_small_ones_pooled():
    path = shared_file("data/ist.csv")
    frame = pd.read_csv(path)
    roles = {"outcome": "dead_or_dependent", "covariates": ["AGE", "RCONSC"], **ASPIRIN}
    result = simulate(path, site="HOSPNUM", target=frame.HOSPNUM.mode()[0], **roles, pool_small=True)
    members = result._analysis.target.site.pooled
    used = [name for site in result.model.sites for name in members.get(site, [site])]
    assert sorted(map(int, used)) == sorted(set(frame.HOSPNUM))
    assert result.effects.effect.mean() == pytest.approx(-0.0125, abs=0.025)
