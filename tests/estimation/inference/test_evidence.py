from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from tedma_flwr.base.types import no_progress
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.estimation.checks import held_out as holding_out
from tedma_flwr.estimation.checks import own_rows as evidence
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.projection import linear_projection
from tedma_flwr.estimation.decisions.benefit import Benefit
from tedma_flwr.estimation.inference.estimate import mean_of
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.estimation.weights.methods import find_method
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.terms import Ramps
from tedma_flwr.roles.learner_choice import find_learner
from tests.support import donor_with, run, sample_of


def slopes_along(X):
    return Ramps.of([(column, -100, 100, 0) for column in range(X.shape[1])])


def confounded(rows=6000, seed=0):
    """The effect is 1 + 2 x1, and the treated are those with a high baseline."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, 2))
    treated, effect = rng.random(rows) < expit(0.7 * X[:, 1]), 1 + 2 * X[:, 0]
    return sample_of(X, treated, X[:, 1] + treated * effect + rng.normal(size=rows), None), effect


def assert_agrees(figure, truth):
    assert abs(figure["estimate"] - truth) < 3.5 * figure["se"] < 0.5


def test_the_evidence_matches_a_known_truth_under_confounding():
    sample, effect = confounded()
    held_out = HeldOut(np.arange(len(sample)) % 5, borrowed=effect, local=effect - 1)
    assert_agrees(mean_of(sample.aipw_scores), 1)
    assert_agrees(evidence.borrowing_gain(sample, held_out), 1)
    for (_, figure), truth in zip(evidence.effects_by_group(sample, held_out, Policy()), [-2, 0, 2, 4], strict=True):
        assert_agrees(figure, truth)
    for sign, best in ((1, np.maximum), (-1, np.minimum)):
        values = evidence.rule_values(sample, held_out, Benefit(sign), Policy())
        assert_agrees(values["borrowed"].value, best(effect, 0).mean())
        assert_agrees(values["treat_none"].borrowed_minus_this, best(effect, 0).mean())
    for rule, truth in {"treat_all": 1, "treat_none": 0, "observed": 0.5}.items():
        assert_agrees(values[rule].value, truth)


def test_the_projection_is_least_squares_with_hc3_errors():
    sample, _ = confounded()
    slopes, p_value = linear_projection(sample, slopes_along(sample.X))
    design = np.column_stack([np.ones(len(sample)), sample.X])
    solver = np.linalg.pinv(design)
    residual = (sample.aipw_scores - design @ solver @ sample.aipw_scores) / (1 - np.einsum("ij,ji->i", design, solver))
    assert_allclose([slope["estimate"] for slope in slopes.values()], (solver @ sample.aipw_scores)[1:])
    assert_allclose([slope["se"] for slope in slopes.values()], np.linalg.norm(solver * residual, axis=1)[1:])
    assert_agrees(slopes[0], 2)
    assert p_value < 1e-9


def test_no_variation_is_claimed_more_often_than_the_level_allows():
    claims, fold = [], np.arange(300) % 5
    for seed in range(600):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 4))
        sample = sample_of(X, rng.random(300) < 0.5, X[:, 0] + rng.normal(size=300))
        noise = np.choose(fold, [X @ np.linalg.lstsq(X[fold != k], sample.aipw_scores[fold != k])[0] for k in range(5)])
        _, top = evidence.effects_by_group(sample, HeldOut(fold, noise, noise), Policy())[-1]
        _, p_value = linear_projection(sample, slopes_along(X))
        claims.append([not top["low"] <= 0 <= top["high"], p_value < 0.05])
    assert np.mean(claims, axis=0).max() < 0.05 + 2.5 * np.sqrt(0.05 * 0.95 / 600)


def test_the_projection_uses_the_studys_names(result):
    terms = {(term["covariate"], term["level"]): term for term in result.summary["linear_projection"]["terms"]}
    assert_agrees(terms["age", None], 0.1)
    (sex,) = (term for (name, _), term in terms.items() if name == "sex")
    assert {sex["level"], sex["reference"]} == {"F", "M"}
    assert sex["estimate"] == pytest.approx(1 if sex["level"] == "F" else -1, abs=3.5 * sex["se"])
    assert ("bmi", "(missing)") in terms


def test_a_held_out_estimate_never_saw_its_folds_outcomes():
    sample, _ = confounded(300)
    donor = donor_with(sample.X, sample.treated, sample.recorded, propensity=None)
    others = (confounded(300, seed)[0] for seed in (1, 2, 3))
    donors = [
        replace(donor, rows=replace(donor.rows, X=other.X, arm=1 * other.treated, outcome=other.recorded)).content()
        for other in others
    ]
    reference = reference_of(donor.site.study)

    def held_out(outcome):
        target = sample_of(sample.X, sample.treated, outcome, None)
        fit = TargetFit(target, reference, donors, find_learner("auto"), find_method("auto"), seed=0)
        return holding_out.hold_out(fit, None, no_progress)

    before = held_out(sample.recorded)
    fold = before.fold
    after = held_out(sample.recorded + 5 * sample.treated * (fold == 0))
    for name in ("borrowed", "local"):
        same = getattr(before, name) == getattr(after, name)
        assert same.tolist() == (fold == 0).tolist()


def test_intervals_widen_with_their_level(frame, result):
    lows, highs = zip(*(result.model.effect_interval(frame, alpha) for alpha in (0.5, 0.05, 0.01, 1e-4)), strict=True)
    assert (np.diff([*lows[::-1], result.model.effect(frame), *highs], axis=0) > 0).all()
    assert result.summary["average_effect"]["estimate"] == pytest.approx(result.model.effect(frame[:300]).mean())


def test_better_lower_turns_the_rule_and_not_the_sign(frame, result):
    lower = run(frame, better="lower").summary
    assert lower["average_effect"] == result.summary["average_effect"]
    assert lower["rule_values"]["borrowed"]["treats"] == pytest.approx(
        1 - result.summary["rule_values"]["borrowed"]["treats"]
    )
