"""What the summary says of the sampler's chains."""

from dataclasses import replace

import pytest

from tedma_flwr import DataWarning
from tedma_flwr.estimation.model import joint
from tests.support import network_frame, run


def test_an_ordinary_run_has_converged_and_forwards_round_figures():
    result = run(network_frame(sites="ABC"))
    for key in ("average_effect", "local_average_effect", "worst_patient"):
        exact, forwarded = result.summary["convergence"][key], result._analysis.forwardable["convergence"][key]
        assert exact["r_hat"] < 1.05
        assert exact["effective_size"] > 100
        assert forwarded["r_hat"] == pytest.approx(exact["r_hat"], abs=0.0051)
        assert len(str(forwarded["effective_size"]).rstrip("0")) == 1


@pytest.mark.parametrize(("term", "words"), [(0, "the average effect"), (1, "some patients' effects")])
def test_a_chain_that_stays_apart_is_warned_of(term, words, monkeypatch):
    def with_a_stray_chain(*given, **options):
        found = pool(*given, **options)
        chains = found.chains.copy()
        chains[0, :, term] += 1
        return replace(found, chains=chains)

    pool = joint.pool
    monkeypatch.setattr(joint, "pool", with_a_stray_chain)
    with pytest.warns(DataWarning, match=f"has not converged on {words}"):
        summary = run(network_frame(sites="ABC")).summary
    assert summary["convergence"]["worst_patient"]["r_hat"] > 1.1
    assert any("has not converged" in each for each in summary["warnings"])
