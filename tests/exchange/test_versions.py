"""Payloads of both versions and of every learner, side by side."""

import numpy as np
import pytest

from simulations.lone_donor import in_format_1
from tedma_flwr.exchange.envelope import MAGIC
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.roles.donor import share
from tedma_flwr.roles.target import Target
from tests.support import Network, network_frame, true_effect


def combined(network, study, donors):
    inbox = Inbox(study, network.keys["A"])
    for donor in donors:
        inbox.add(share(donor, ["A"])["A"])
    return inbox, Target(network.site("A", study=study), "auto").combine(inbox)


def test_an_older_study_is_answered_in_version_1_and_is_still_of_use(network, frame):
    old = in_format_1(network.study)
    assert [share(network.site("B", study=study), ["A"])["A"][len(MAGIC)] for study in (old, network.study)] == [1, 3]
    inbox, analysis = combined(network, old, [network.site(name, study=old) for name in "BCDE"])
    assert {type(content) for content in inbox.models().values()} == {PortableModel}
    weights = analysis.model.site_weights(frame).mean()
    assert weights.B + weights.C > 0.3
    assert weights.D + weights.E < 0.05
    assert np.mean((analysis.model.effect(frame) - true_effect(frame)) ** 2) < 0.1


@pytest.mark.parametrize("kind", ["number", "yes-no", "amount"])
def test_version_1_and_other_learners_take_part_beside_version_2(kind):
    """Each donor's own average, on whichever scale it was sent, must come out in the outcome's units."""
    frame, rng = network_frame(rows=1500), np.random.default_rng(1)
    mean = 0.3 * np.exp((frame.age - 60) / 60) * (1 - 0.4 * frame.drug)
    drawn = {"number": rng.normal(mean, 0.3), "yes-no": rng.binomial(1, mean), "amount": rng.exponential(mean)}
    network = Network(frame.assign(score=drawn[kind]))
    study, old = network.study, in_format_1(network.study)
    assert (study.outcome.kind, old.id) == (kind, study.id)
    donors = [network.site("B"), network.site("C", study=old), network.site("D", learner="causal-forest")]
    inbox, analysis = combined(network, study, [*donors, network.site("E", study=old, learner="causal-tree")])
    assert [type(inbox.models()[name]) for name in "BCDE"] == [Evidence, PortableModel] * 2
    assert not analysis.flags
    assert analysis.model.site_weights(frame).mean().min() > 0.05
    assert analysis.model.site_effects(frame).mean().tolist() == pytest.approx([-0.12] * 5, abs=0.07)
    assert analysis.model.effect(frame).mean() == pytest.approx(-0.12, abs=0.035)


def test_a_payload_for_other_terms_or_another_id_is_refused(network):
    study = network.study
    moved = (study.covariates[0].model_copy(update={"scale": 7.7}), *study.covariates[1:])
    for other in (
        study.model_copy(update={"covariates": moved}),
        in_format_1(study).model_copy(update={"id": "other"}),
    ):
        inbox = Inbox(study, network.keys["A"])
        inbox.add(share(network.site("B", study=other), ["A"])["A"])
        assert "another study" in inbox.skipped()["B"]
