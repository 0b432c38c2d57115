"""The reference networks, and our meta-analysis, against what the peers saw and found in R."""

import numpy as np
import pytest

from simulations import reference, tuning
from simulations.meta_analysis import meta_analysis, meta_errors
from simulations.reference import clinical, networks
from simulations.scenarios import TARGET, Scenario


def test_the_generators_draw_the_rows_that_the_peers_saw():
    for run in reference.peers().query("seed == 7").itertuples():
        first = networks.network(run.scenario, 7).sites[0].outcome[0]
        assert first == pytest.approx(run.first_outcome, rel=1e-3, abs=1e-4)
    for run in reference.clinical_peers().query("seed == 7").itertuples():
        assert len(clinical.trial(run.scenario, 7).rows) == run.rows


@pytest.mark.parametrize("scenario", ["weak", "small-sites", "few-events", "two-kinds", "costs", "registry", "drift"])
def test_the_meta_analyses_err_as_metafor_did(scenario):
    in_r = reference.clinical_peers().query("scenario == @scenario and seed == 2").iloc[0]
    found = meta_errors(reference.draw_clinical(scenario, 2))
    assert found == pytest.approx(in_r[["meta_constant", "meta_modifiers"]].to_dict(), rel=0.01)


def test_a_level_that_most_sites_lack_does_not_cost_the_meta_analysis_their_rows():
    network = Scenario(effect=lambda X, site: np.ones(len(X)), baseline=lambda X, site: X[:, 0], missing=0.02).draw(0)
    frame = network.frame.assign(ward=np.where(network.frame.index < 50, "rare", "usual"))
    patients = network.test.assign(ward="usual")
    effect = meta_analysis(frame, patients, "number", modifiers=False, target="s05", partial_fits=True)
    assert effect == pytest.approx(1, abs=0.08)  # four standard errors of all sites' rows


def test_a_constant_risk_difference_holds_at_a_target_of_another_risk():
    network = tuning.draw("risk-difference", tuning.FIRST_SEED)
    frame = network.frame
    assert np.ptp(network.test_effect) < 1e-12
    assert frame.y[frame.site == TARGET].mean() > frame.y.mean() + 0.1
    assert frame.y[frame.z == 1].mean() - frame.y[frame.z == 0].mean() == pytest.approx(-0.06, abs=0.02)


def test_zeros_leave_the_mean_cost_as_it_was():
    plain, zeros = (
        clinical.trial(clinical.Scenario("cost", 1, 0, 100_000, lambda s: 0 * s.age, level=7, zero_share=share), 0).rows
        for share in (0.0, 0.6)
    )
    assert (zeros.outcome == 0).mean() == pytest.approx(0.6, abs=0.01)
    assert zeros.outcome.mean() == pytest.approx(plain.outcome.mean(), rel=0.03)
