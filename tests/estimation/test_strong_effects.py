"""Strong ratios, unequal arms, tied times and rare events, against lifelines and against known truths."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from scipy.special import expit

from simulations.sweep import trial
from tedma_flwr import DataWarning, SiteKey, Study, simulate
from tedma_flwr.disclosure.payload import leak_budget
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


@pytest.mark.parametrize("seed", range(8))
def test_one_large_site_agrees_with_lifelines(seed):
    rng, rows = np.random.default_rng(seed), 6000
    ratio, share, risk = (
        rng.uniform(3, 8) ** rng.choice([-1, 1]),
        round(rng.uniform(0.1, 0.9), 2),
        rng.uniform(0.2, 0.8),
    )
    drug, visits = 1 * (rng.random(rows) < share), (0, 3, 0, 12)[seed % 4]
    event, end = rng.exponential(1 / (-np.log1p(-risk) * ratio**drug)), rng.exponential(4, rows).clip(max=1)
    event, end = (np.ceil(each * visits) / visits if visits else each for each in (event, end))
    frame = pd.DataFrame({"drug": drug, "time": np.minimum(event, end), "died": 1 * (event <= end)})
    columns = {"treatment": "drug", "outcome": "died", "time": "time", "horizon": 1, "propensity": share}
    summary = simulate(frame.assign(site="A"), site="site", target="A", **columns).summary

    control, treated = (KaplanMeierFitter().fit(arm.time, arm.died).predict(1) for _, arm in frame.groupby("drug"))
    assert summary["average_effect"]["estimate"] == pytest.approx(control - treated, abs=0.015)
    cox, found = CoxPHFitter().fit(frame, "time", "died"), summary["survival"]["hazard_ratio"]
    error = cox.standard_errors_.drug
    if visits == 3:  # Efron's correction for ties falls short here, so the truth is the judge
        assert np.log(found["estimate"]) == pytest.approx(np.log(ratio), abs=4 * error)
    else:
        assert np.log(found["estimate"]) == pytest.approx(cox.params_.drug, abs=error)
        assert np.log(found["high"] / found["low"]) == pytest.approx(3.92 * error, rel=0.3)


def test_sites_with_few_events_add_up_without_bias(monkeypatch):
    """Most have no treated event, and some have too few events to answer. Their added noise would hide a bias."""
    monkeypatch.setattr(leak_budget, "_LEAST_AVERAGE", 1.0)
    design = {"kind": "yes-no", "ratio": 0.3, "risk": 0.008, "treated": 0.15, "donors": 30, "donor_rows": 250}
    design |= {"spread": 0.0, "modifier": "none", "arms": 1, "epsilon": None, "new_site": False, "confounding": 0.0}
    design |= {"sampled_by": "nothing", "wards": "none", "explained": None}
    found = []
    for seed in range(8):
        ratios = trial.draw(seed, **design, covariates=0, target_rows=1000).simulate().summary["relative_effects"]
        found += [np.log(each["estimate"]) for each in ratios if each["measure"] == "odds ratio"]
    assert np.mean(found) == pytest.approx(np.log(0.3), abs=0.35)  # one estimate errs by 0.35, and their mean by 0.12


@pytest.mark.parametrize("seed", range(4))
def test_one_heavily_weighted_event_at_the_target_does_not_set_the_ratio(seed):
    rng, sizes = np.random.default_rng(seed), [50, 600, 400]
    frailty = rng.normal(size=sum(sizes))
    frame = pd.DataFrame({"site": np.repeat(list("ABC"), sizes), "frailty": frailty})
    frame["drug"] = rng.binomial(1, expit(2 - 1.2 * frailty))
    frame["died"] = rng.binomial(1, expit(-3 + frailty - frame.drug)) * (frame.site != "A")
    frame.loc[frame.query("site == 'A' and drug == 1").frailty.idxmax(), "died"] = 1
    result = simulate(frame, site="site", target="A", treatment="drug", outcome="died", covariates=["frailty"])
    (ratio,) = (each for each in result.summary["relative_effects"] if each["measure"] == "odds ratio")
    assert ratio["low"] < np.exp(-1) < ratio["high"] < 100


@pytest.mark.parametrize(
    ("name", "truth", "warning"),
    [("mild", -0.081, None), ("strong", 0.379, "far from 1"), ("two-visits", -0.222, "dated at visits")],
)
def test_times_in_payloads_of_format_2_are_corrected_or_warned_of(name, truth, warning):
    folder = FIXTURES / "format-2" / "times" / name
    study, key = Study.read(folder / "study.toml"), SiteKey.read(folder / "A.key")
    inbox = Inbox(study, key)
    for path in folder.glob("*.payload"):
        inbox.add(path.read_bytes())
    with pytest.warns(DataWarning) if warning else np.errstate():
        summary = Target(Site(study, key, folder / "A.csv"), "auto").combine(inbox).summary
    average = summary["average_effect"]
    assert average["low"] < truth < average["high"] < average["low"] + 0.2
    assert [warning in each for each in summary["warnings"] if "format 2" in each] == [True] * bool(warning)
