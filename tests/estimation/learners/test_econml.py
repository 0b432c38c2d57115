"""EconML's estimators as learners: distilled, already fitted, or pickled."""

import zlib
from dataclasses import replace

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from econml.dml import CausalForestDML, LinearDML
from econml.dr import DRLearner
from econml.grf import CausalForest
from econml.iv.dml import OrthoIV
from econml.metalearners import TLearner, XLearner
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from simulations.lone_donor import in_format_1
from tedma_flwr import DataWarning, InputError, Policy, SiteKey, load
from tedma_flwr.disclosure.payload import leak_budget
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.model import Pickled
from tedma_flwr.roles.donor import prepare, seal_content
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tests.support import network_frame, run, true_effect

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
PICKLES = Policy(allow_pickle=True)


@pytest.fixture
def exact_copy(monkeypatch):
    """Without the noise and rounding of a copy, and the noise on its fidelity, which would hide an error in either."""
    monkeypatch.setattr(leak_budget, "noise_for_fit", lambda columns, room, rng: np.zeros(columns.shape[1]))
    monkeypatch.setattr(leak_budget, "_FIDELITY_NOISE", 0.0)
    monkeypatch.setattr(leak_budget, "LEAST_NOISE", 0.0)
    monkeypatch.setattr(leak_budget, "_step_for", lambda variance: 1e-6)


def linear(kind=LinearDML):
    return kind(model_y=LinearRegression(), model_t=LogisticRegression(max_iter=500), discrete_treatment=True)


def five():
    return [
        linear(CausalForestDML),
        linear(),
        DRLearner(model_propensity=LogisticRegression(max_iter=500), model_regression=LinearRegression()),
        XLearner(models=GradientBoostingRegressor(n_estimators=40, max_depth=2)),
        TLearner(models=RandomForestRegressor(30, min_samples_leaf=5)),
    ]


def test_a_network_of_mixed_estimators():
    frame = network_frame(rows=500, sites="ABCDEFG")
    frame = frame.assign(score=frame.score + 4 * frame.drug * (frame.hospital > "C"))
    learners = dict(zip("BCDEFG", [*five(), CausalForest()], strict=True))
    result, again = run(frame, learner=learners), run(frame, learner=learners)
    errors = result.model.site_effects(frame).sub(true_effect(frame), axis=0).pow(2).mean()
    assert list(errors.index) == list("ABCDEFG")
    assert (errors < 0.3 * true_effect(frame).var()).all()
    assert_array_equal(result.model.effect(frame), again.model.effect(frame))
    fidelity = [site["fidelity"] for site in result.summary["sites"]]
    assert fidelity[0] is None
    assert min(fidelity[1:]) > 0.7
    assert fidelity[2] >= 0.99  # a linear model is copied all but exactly
    assert not hasattr(learners["C"], "_d_t")  # the user's own object is left unfitted


def test_an_estimator_at_every_site_and_the_target(frame):
    result = run(frame, learner=linear())
    assert np.mean((result.model.effect(frame) - true_effect(frame)) ** 2) < 0.1
    assert result.summary["learner"] == "LinearDML"


@pytest.mark.usefixtures("exact_copy")
@pytest.mark.parametrize("number", range(5))
def test_a_fitted_estimator_is_matched_by_name_and_its_fidelity_is_true(frame, number):
    def design(rows):
        return pd.get_dummies(rows[["ward", "sex", "age"]], drop_first=True, dtype=float)

    frame = frame.assign(drug=frame.drug.map({1: "aspirin", 0: "placebo"}))  # EconML's first arm is the treated one
    at_b = frame[frame.hospital == "B"]
    estimator = five()[number].fit(at_b.score, 1 * (at_b.drug == "aspirin"), X=design(at_b))
    result = run(frame, treated="aspirin", learner={"B": estimator})
    original, copy = estimator.effect(design(at_b)), result.model.site_effects(at_b).B
    reproduced = 1 - np.mean((original - copy) ** 2) / original.var()
    assert result.summary["sites"][1]["fidelity"] == pytest.approx(reproduced, abs=0.006)
    assert reproduced > 0.7


def test_a_fitted_estimators_arms_and_unnamed_columns_follow_the_study(frame, exact_copy):
    frame = frame.assign(drug=2 - frame.drug, bmi=frame.bmi.fillna(27))
    at_b = frame[frame.hospital == "B"]
    estimator = linear().fit(at_b.score, at_b.drug, X=at_b[["bmi", "age"]].to_numpy())
    with pytest.warns(DataWarning, match="taken to be 'bmi', 'age'"):
        model = run(frame, treated=1, covariates=["bmi", "age"], learner={"B": estimator}).model
    expected = estimator.effect(at_b[["bmi", "age"]].to_numpy(), T0=2, T1=1)
    assert np.mean((model.site_effects(at_b).B - expected) ** 2) < 0.01


def test_mistakes_with_estimators_are_named(network, frame):
    at_b = network.tables["B"]
    for estimator, message in [
        (linear().fit(at_b.score, at_b.drug, X=at_b[["age"]].add_suffix("s")), "Did you mean 'age'"),
        (linear().fit(at_b.score, at_b.drug, X=at_b[["age"]].to_numpy()), "unnamed columns"),
        (linear().fit(at_b.score, at_b.drug + 5, X=at_b[["age"]]), "fitted to the arms"),
        (OrthoIV(), "OrthoIV failed"),
        (LinearRegression(), "no EconML estimator"),
        ("econml.dml:Nothing", "Cannot make the learner"),
    ]:
        with pytest.raises(InputError, match=message):
            prepare(network.site("B", learner=estimator))
    with pytest.raises(InputError, match="one site"):
        run(frame, learner=linear().fit(at_b.score, at_b.drug, X=at_b[["age"]]))


def test_a_fitted_estimator_that_could_be_misread_is_refused(frame, caplog):
    at_b = frame[frame.hospital == "B"]
    X, event = at_b[["age"]], 1 * (frame.score > 6)
    for changed, options, estimator, message in [
        ({"drug": 2 - frame.drug}, {"treated": 1}, CausalForest().fit(X, 2 - at_b.drug, at_b.score), "two ways"),
        ({}, {"treated": 0}, linear().fit(at_b.score, 1 - at_b.drug, X=X), "two ways"),
        ({"score": event}, {"event": 0}, linear().fit(event[at_b.index], at_b.drug, X=X), "two ways"),
        ({}, {}, linear().fit(at_b.score, 1 - at_b.drug, X=X), "rows show -"),
        ({}, {}, linear().fit(at_b.score * 100, at_b.drug, X=X), "rows show 0.0"),
    ]:
        caplog.clear()
        assert (
            "B" not in run(frame.assign(**changed), covariates=["age"], learner={"B": estimator}, **options).model.sites
        )
        assert message in caplog.text


def test_an_estimator_fitted_to_an_outlier_does_not_leave(network):
    at_b = network.tables["B"].copy()
    at_b.loc[at_b.index[0], "score"] = 5000
    estimator = linear().fit(at_b.score, at_b.drug, X=at_b[["age"]])
    assert prepare(network.site("B", data=at_b, learner=estimator)).content == Refusal("not-clipped")


def test_settings_name_an_estimator_in_a_file(network, tmp_path):
    settings = network.write(tmp_path)["B"]
    settings.with_name("mine.py").write_text("from tests.estimation.learners.test_econml import linear as make")
    settings.write_text(settings.read_text() + 'learner = "mine.py:make"')
    offer = prepare(Site.of(SiteSettings.read(settings)))
    assert (offer.origin.learner, offer.content.function.fidelity) == ("make", 1.0)


@pytest.mark.usefixtures("exact_copy")
def test_a_pickle_needs_both_sides_and_is_not_saved(frame, tmp_path):
    options = {"learner": {"B": linear()}, "policy": {"B": PICKLES}}
    with pytest.warns(DataWarning, match="may hold its patients' rows"):
        assert "not named it as trusted" in run(frame, **options).summary["sites"][1]["reason"]
    distilled = run(frame, learner=options["learner"], trust_code=["B"])
    assert not any("pickle" in warning for warning in distilled.summary["warnings"])
    with pytest.warns(DataWarning, match="sender's code"):
        result = run(frame, **options, trust_code=["B"])
    gap = result.model.site_effects(frame).B - distilled.model.site_effects(frame).B
    assert np.mean(gap**2) < 0.01
    result.model.save(tmp_path / "model")
    assert b"econml" not in (tmp_path / "model").read_bytes()
    assert_allclose(load(tmp_path / "model").effect(frame), result.model.effect(frame))


def test_a_pickle_names_nothing_of_this_package(network):
    code = zlib.decompress(prepare(network.site("B", learner=linear(), policy=PICKLES)).content.code)
    blocked = pytest.MonkeyPatch()
    with blocked.context() as patch:
        patch.delattr("tedma_flwr.estimation.learners.external.teacher_of")
        patch.delattr("tedma_flwr.estimation.learners.features.Features")
        assert cloudpickle.loads(code)(np.zeros((2, 9))).shape == (2,)


def test_only_a_verified_and_trusted_pickle_is_loaded(network, tmp_path):
    class Touches:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    claims = prepare(network.site("B", study=in_format_1(network.study))).content
    content = Pickled(claims, zlib.compress(cloudpickle.dumps(Touches())))
    other_key = SiteKey.generate("B")
    forged = network.study.model_copy(update={"sites": network.study.sites | {"B": other_key.public}})

    def reason(sender, trusted):
        inbox = Inbox(network.study, network.keys["A"], trusted)
        inbox.add(seal_content(sender, content, ["A"])["A"])
        return Target(network.site("A"), "auto").combine(inbox).summary["sites"][1]["reason"]

    assert "signature" in reason(replace(network.site("B"), key=other_key, study=forged), ["B"])
    assert "trusted" in reason(network.site("B"), ["C"])
    assert not (tmp_path / "ran").exists()
    assert "could not be loaded or run" in reason(network.site("B"), ["B"])
    assert (tmp_path / "ran").exists()
