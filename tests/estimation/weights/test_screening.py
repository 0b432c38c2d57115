"""Donors that are correctly signed, and wrong."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from simulations.benchmark.hostile import MIXED, with_faults
from simulations.scenarios import Scenario
from tedma_flwr import DataWarning, load
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.terms import Ramps, Terms
from tedma_flwr.roles.donor import prepare, seal_content
from tedma_flwr.roles.target import Target
from tests.support import run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
FIVE = ["s02", "s04", "s09", "s11", "s16"]


@pytest.mark.parametrize("faults", [MIXED, ["arms swapped"] * 5, ["unit / 10"] * 5])
def test_five_bad_donors_of_19_are_flagged_and_do_little_harm(faults):
    errors, found = np.zeros(2), 0
    for network in map(Scenario(sizes=(400,) * 20).draw, range(4)):
        error, flagged = with_faults(network, dict(zip(FIVE, faults, strict=True)))
        without, none = with_faults(replace(network, frame=network.frame[~network.frame.site.isin(FIVE)]), {})
        errors += error, without
        found += len(flagged)
        assert flagged <= set(FIVE)
        assert not none
    assert errors[0] <= 1.25 * errors[1]
    assert found >= 12  # of 20: a donor that differs from the target anyway may pass


def test_a_flagged_donor_keeps_its_column_and_has_no_weight(frame, tmp_path):
    frame = frame.assign(score=frame.score * frame.hospital.map({"B": 0.1, "C": 1e12}).fillna(1))
    with pytest.warns(DataWarning, match="'B' looks wrong: .* Check its unit"):
        result = run(frame)
    sites = {site["name"]: site for site in result.summary["sites"]}
    assert [(sites[name]["status"], sites[name]["weight"]) for name in "BC"] == [("used", 0), ("skipped", 0)]
    assert {name for name, site in sites.items() if site["flag"]} == {"B", "C"}
    result.model.save(tmp_path / "model")
    model = load(tmp_path / "model")
    parts = (model.site_weights(frame) * model.site_effects(frame)).sum(axis=1) + model.correction(frame)
    assert_allclose(parts, result.model.effect(frame))


def test_a_precise_donor_is_not_taken_for_one_in_another_unit():
    network = Scenario(sizes=(400,) * 4, effect=lambda X, site: 1 + X[:, 0]).draw(0)
    rows = network.frame.site == "s01"
    donor = network.frame[rows]
    exact = donor.x1 + (donor.z - 0.5) * (1 + donor.x1)
    network.frame.loc[rows, "y"] = exact + 0.1 * np.random.default_rng(0).normal(size=400)
    result = network.simulate()
    assert not result.flags
    assert result.model.site_weights(network.test).mean().idxmax() == "s01"


@pytest.mark.parametrize("noise", ["costs", "heavy"])
def test_sites_that_differ_by_chance_alone_are_not_flagged(noise):
    scenario = Scenario(lambda X, site: 0.3 + 0 * X[:, 0], lambda X, site: 1 + 0 * X[:, 0], (200,) * 10, 2, noise=noise)
    assert sum(len(scenario.draw(seed).simulate().flags) for seed in range(10)) <= 1  # of 90


def test_a_lone_donors_absurd_variance_leaves_the_model_loadable(network, tmp_path):
    inbox, site = Inbox(network.study, network.keys["A"]), network.site("B")
    inbox.add(seal_content(site, replace(prepare(site).content, variance=1e60), ["A"])["A"])
    Target(network.site("A"), "auto").combine(inbox).model.save(tmp_path / "model")
    assert load(tmp_path / "model").site_weights(network.tables["A"]).B.max() == 0


def test_a_donor_cannot_hide_a_wild_value_where_the_target_has_no_rows(network):
    inbox, edge = Inbox(network.study, network.keys["A"]), network.tables["A"].age.max()
    for site in network.donors():
        model = prepare(site).content
        if site.name == "B":
            true = model.function.terms
            ramps = Ramps.of([*true.ramps.rows(), (0, edge, edge + 0.1, edge)])
            terms = Terms(true.constant, ramps, np.append(true.slope, 1e12), true.pairs, true.pair_slope)
            model = replace(model, function=replace(model.function, terms=terms))
        inbox.add(seal_content(site, model, ["A"])["A"])
    model = Target(network.site("A"), "auto").combine(inbox).model
    assert model.site_weights(network.tables["A"]).B.mean() > 0.1
    assert np.abs(model.effect(network.tables["A"].assign(age=edge + 1))).max() < 20


def test_a_target_whose_own_arms_are_swapped_is_warned(frame):
    frame = frame[frame.hospital <= "C"]
    with pytest.warns(DataWarning, match="which arm is treated here"):
        run(frame.assign(drug=np.where(frame.hospital == "A", 1 - frame.drug, frame.drug)))
