"""Steps and products that no one site can see add up over the sites, and intervals allow for what is left."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from simulations.benchmark import acic
from simulations.lone_donor import LoneDonor, in_format, study_for
from simulations.scenarios import Scenario
from tedma_flwr import Policy, load
from tedma_flwr.base.errors import FormatError
from tedma_flwr.exchange.body import decode_body, encode_body
from tedma_flwr.portable.products import Products
from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.portable.shapes import Product, function_of, shape_values, shapes_in
from tedma_flwr.report.listing import list_numbers
from tests.report.test_listing import assert_all_listed

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def table(rows, seed, effect=lambda X: 0.0, covariates=4):
    rng = np.random.default_rng(seed)
    X, z = rng.normal(size=(rows, covariates)), rng.integers(2, size=rows)
    return pd.DataFrame(X).add_prefix("x").assign(z=z, y=0.5 * X[:, 0] + (z - 0.5) * effect(X) + rng.normal(size=rows))


def sent(frame, version=3, **options):
    study = in_format(study_for(frame, propensity=0.5), version)
    return LoneDonor.of(frame, study, **options).content(), study


def test_a_products_score_is_the_slope_of_the_effect_along_it():
    frame = table(6000, 0, lambda X: 0.08 * X[:, 1] * X[:, 3])
    evidence, study = sent(frame)
    assert evidence.function.features == 0
    ends = {each.name: each.centre + each.scale * np.array([-1.25, 1.25]) for each in study.covariates}
    factors = np.column_stack([frame[name].clip(*ends[name]) for name in sorted(ends)])
    factors, arm = factors - factors.mean(axis=0), frame.z - 0.5
    for (first, second), value in zip(evidence.products.pairs, evidence.products.value, strict=True):
        product = factors[:, first] * factors[:, second]
        design = np.column_stack([np.ones(len(frame)), frame.x0, arm, arm * product / product.std()])
        assert value == pytest.approx(np.linalg.lstsq(design, frame.y)[0][-1], abs=0.8 * evidence.variance**0.5)
    assert len(evidence.products.pairs) == 6
    assert "x1, kept within" in assert_all_listed(evidence, study).partition("products of two")[2]


@pytest.mark.parametrize("seed", range(6))
def test_products_get_only_what_the_budget_has_left(seed):
    rng = np.random.default_rng(seed)
    rows, per_number = int(rng.integers(250, 900)), int(rng.choice([6, 9]))
    frame = table(rows, seed, covariates=int(rng.integers(2, 7)))
    evidence, _ = sent(frame, policy=Policy(patients_per_number=per_number))
    told = np.sum(1 / (1 + np.append(evidence.scores.noise, evidence.products.noise)))
    assert len(evidence.products.pairs)
    assert told + 1.5 < 1.05 * rows / per_number  # the size is rounded
    assert not len(sent(frame, policy=Policy(patients_per_number=rows // 4))[0].products.pairs)


def test_no_product_has_a_small_group_and_an_older_study_gets_none():
    frame = table(600, 1)
    frame["x1"] = frame.x0 + 0.05 * frame.x1  # hardly anybody is high in one and low in the other
    assert sent(frame)[0].products.pairs.tolist() == [[0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]
    older, study = sent(frame, version=2)
    assert b"products" not in encode_body(older)
    assert "products" not in "".join(list_numbers(older, study))


@pytest.mark.parametrize(
    ("pairs", "noise"),
    [([[1, 0]], 1.0), ([[0, 4]], 1.0), ([[0, 1], [0, 1]], 1.0), ([[0, 1]], -1.0), ([[0, 1]], np.nan)],
)
def test_malformed_products_are_refused(pairs, noise):
    evidence, study = sent(table(300, 0))
    assert decode_body(encode_body(evidence), study).products.pairs.tolist() == evidence.products.pairs.tolist()
    products = Products(np.array(pairs), np.zeros(len(pairs)), np.full(len(pairs), noise))
    with pytest.raises(FormatError, match="products"):
        decode_body(encode_body(replace(evidence, products=products)), study)


def test_shapes_come_out_of_a_function_as_they_went_in():
    X = np.random.default_rng(0).normal(size=(200, 3))
    X[::7, 1] = np.nan
    corner = Region((Condition(0, 0.2, True), Condition(1, -0.5, False, if_missing=True)))
    shapes = [Product(((0, -1.0, 1.0, 0.0), (2, -2.0, 0.5, 0.1))), corner]
    function = function_of(shapes, np.array([2.0, -3.0]))
    plain = 2 * X[:, 0].clip(-1, 1) * (X[:, 2].clip(-2, 0.5) - 0.1) - 3 * ((X[:, 0] > 0.2) & ~(X[:, 1] > -0.5))
    assert shapes_in(function) == shapes
    assert_allclose(function.predict(X), plain)
    assert_allclose(shape_values(shapes, X) @ [2, -3], plain)


def beyond_additive(network, values):
    """What no sum of cubics in single covariates holds."""
    X = network.test.to_numpy()
    design = np.column_stack([np.ones(len(X)), X, X**2, X**3])
    return values - design @ np.linalg.lstsq(design, values)[0]


def weak_network(effect, seed, **options):
    return Scenario(effect=lambda X, site: effect(X), sizes=(300,) * 24, covariates=4, **options).draw(seed)


@pytest.mark.parametrize(
    "effect",
    [lambda X: 0.2 * X[:, 1] * X[:, 3], lambda X: 0.8 * (X[:, 0] > 0.1) * (X[:, 2] < 0.3)],
    ids=["product", "corner"],
)
def test_an_interaction_that_no_site_sees_is_found_by_the_network(effect):
    """At one site its chi-square is about 3."""
    network = weak_network(effect, 0)
    result = network.simulate()
    truth = beyond_additive(network, network.test_effect)
    borrowed, alone = (
        beyond_additive(network, each.effect(network.test)) for each in (result.model, result.local_model)
    )
    assert np.mean((alone - truth) ** 2) > 0.9 * truth.var()
    assert np.mean((borrowed - truth) ** 2) < 0.5 * truth.var()
    assert network.score(result.model)["coverage"] > 0.85


def test_two_slopes_are_seldom_taken_for_a_shape():
    networks = [weak_network(lambda X: 0.2 * X[:, 0] - 0.2 * X[:, 2], seed) for seed in range(4)]
    false = [beyond_additive(each, each.simulate().model.effect(each.test)).var() for each in networks]
    assert np.mean(false) < 0.002  # the sampling variance of four coefficients


def test_a_missing_modifier_widens_that_patients_interval_and_no_averages(tmp_path):
    network = Scenario(effect=lambda X, site: X[:, 0], sizes=(500,) * 8, covariates=3, missing=0.2).draw(0)
    network.simulate().model.save(tmp_path / "model.tedma")
    model, lacks = load(tmp_path / "model.tedma"), network.test.x1.isna().to_numpy()
    low, high = model.effect_interval(network.test)
    covered = (low <= network.test_effect) & (network.test_effect <= high)
    assert 0.9 < covered[lacks].mean() < 0.99
    assert np.mean((high - low)[~lacks]) < 0.25 * np.mean((high - low)[lacks])
    assert np.ptp(model.ate_interval(network.test[lacks])) < 0.25 * np.mean((high - low)[lacks])
    assert (model.chance_of_benefit(network.test[lacks], least_benefit=1.0) > 0.05).all()


@pytest.mark.parametrize(
    ("learner", "method"), [("causal-forest", "forest"), ("causal-tree", "tree"), ("auto", "tree")]
)
def test_with_identical_sites_and_a_strong_effect_the_papers_methods_beat_the_learner_alone(learner, method):
    def effect(X, site):
        return 3 * (X[:, 0] > 0) + 1.5 * X[:, 1] - 2 * (X[:, 2] > 0.6) + 0.5 * X[:, 3] + 0.5 * X[:, 4]

    network = Scenario(effect=effect, sizes=(400,) * 6, covariates=12).draw(0)
    result = network.simulate(learner=learner, method=method)
    borrowed, alone = (network.error(each.effect(network.test)) for each in (result.model, result.local_model))
    assert borrowed < alone
    weights, effects = result.model.site_weights(network.test), result.model.site_effects(network.test)
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(
        (weights * effects).sum(axis=1) + result.model.correction(network.test), result.model.effect(network.test)
    )


def test_with_many_covariates_the_papers_weights_are_put_on_the_estimates_at_the_patient(tmp_path):
    network = Scenario(effect=lambda X, site: 2 * X[:, :6].sum(axis=1), sizes=(500,) * 4, covariates=8).draw(0)
    model = network.simulate(method="tree").model
    model.save(tmp_path / "model.tedma")
    assert_allclose(model.correction(network.test), 0, atol=1e-9)
    assert_allclose(load(tmp_path / "model.tedma").effect(network.test), model.effect(network.test))
    assert network.error(model.effect(network.test)) < 0.1 * network.test_effect.var()


@pytest.mark.skipif(not acic.has_data(), reason=acic.ABSENT)
def test_on_acic_the_network_beats_averaged_bayesian_forests():
    network = acic.network(4)
    found = network.score(network.simulate().model)
    assert found["error"] < 0.7 * 3.603  # from acic_results.csv
    assert found["coverage"] > 0.88
