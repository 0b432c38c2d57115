"""The guarantee, tested two ways: the sensitivity of the sums, and an audit of the payload."""

from dataclasses import replace
from functools import cache

import numpy as np
import opendp.prelude as dp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import beta, norm

from simulations import reference
from simulations.benchmark.epsilon import private_donors
from simulations.lone_donor import LoneDonor
from simulations.reference.clinical import Scenario
from tedma_flwr import Policy, SiteKey, draft_study
from tedma_flwr.disclosure.payload import differential_privacy
from tedma_flwr.disclosure.payload.differential_privacy import UNIT, bounded_sum, noisy_sum
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.roles.private_model import contributions, private_content, private_plans
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encoding.rows import encode_rows

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
EPSILON, DELTA = 1.0, 1e-6
DESIGNS = ("number", "yes-no", "amount", "time", "arms")


@cache
def donor(design):
    rng, rows, key = np.random.default_rng(0), 400, SiteKey.generate("A")
    frame = pd.DataFrame({"age": rng.normal(60, 10, rows), "bmi": rng.normal(27, 4, rows), "z": np.arange(rows) % 2})
    frame["ward"] = rng.choice(["east", "north", "west"], rows)
    frame["y"] = {"amount": rng.lognormal(5, 1, rows), "number": rng.normal(size=rows)}.get(
        design, rng.random(rows) < 0.2
    )
    roles = {"propensity": 0.3 if design == "yes-no" else 0.5}
    if design == "time":
        frame["days"], roles = rng.exponential(300, rows), roles | {"time": "days", "horizon": 200}
    if design == "arms":
        frame["z"], roles = np.arange(rows) % 3, {"treated": [1, 2], "control": 0, "propensity": "equal"}
    covariates, sites = ["age", "bmi", "ward"], {"A": key.public}
    study = draft_study(frame, treatment="z", outcome="y", covariates=covariates, sites=sites, **roles)
    site = Site(study, key, frame, policy=Policy(epsilon=EPSILON, delta=DELTA))
    return LoneDonor(site, encode_rows(site.table(), study))


def with_patient(rows, X, arm, outcome, time=0.0):
    added = {"X": np.vstack([rows.X, X]), "arm": np.append(rows.arm, arm), "outcome": np.append(rows.outcome, outcome)}
    return replace(rows, **added, follow_up={role: np.append(each, time) for role, each in rows.follow_up.items()})


anything = st.floats(-1e300, 1e300) | st.floats(-100, 100)


@pytest.mark.parametrize("design", DESIGNS)
@settings(max_examples=150, deadline=None)
@given(
    numbers=st.tuples(anything | st.just(np.nan), anything | st.just(np.nan)),
    level=st.integers(0, 3),
    arm=st.integers(0, 2),
    outcome=anything,
    time=anything.map(abs),
)
def test_no_added_or_removed_row_moves_the_sums_by_more_than_1(design, numbers, level, arm, outcome, time):
    site, rows = donor(design).site, donor(design).rows
    more = with_patient(rows, [*numbers, *np.eye(4)[level]], min(arm, rows.arm.max()), outcome, time)
    before, after = (contributions(site, each, private_plans(site)) for each in (rows, more))
    assert np.linalg.norm(bounded_sum(after) - bounded_sum(before)) <= UNIT
    # The derivation holds by itself, before the last safeguard, and the new row changes no other row's part.
    assert np.linalg.norm(after[-1]) <= 1 + 1e-9
    assert np.array_equal(after[:-1], before)


def test_the_noise_is_what_the_target_is_told_and_enough_by_the_gaussian_mechanisms_exact_curve():
    noise, scale = noisy_sum(np.zeros((1, 20_000)), EPSILON, DELTA)
    assert noise.std() == pytest.approx(scale, rel=0.03)
    half, shift = 1 / (2 * scale), EPSILON * scale
    assert DELTA / 100 < norm.cdf(half - shift) - np.exp(EPSILON) * norm.cdf(-half - shift) <= DELTA


def test_the_noise_comes_from_no_seed():
    first, second = (donor("number").content() for _ in range(2))
    assert first.function.terms.constant != second.function.terms.constant


def audited_epsilon(monkeypatch, share_of_noise, runs=500, confidence=0.9995):
    """A lower bound on epsilon, from payloads with and without the patient who moves them most."""
    site, rows = donor("number").site, donor("number").rows
    rows = replace(rows, outcome=np.full(len(rows.arm), site.study.outcome.centre))  # so that only that patient pulls
    planted = with_patient(rows, [1e9, 1e9, 1, 0, 0, 0], 1, 1e9)
    space, (_, scale) = (dp.vector_domain(dp.atom_domain(T="i64")), dp.l2_distance(T=float)), mechanism()

    def numbers(rows):
        sent = private_content(site, rows, EPSILON)
        return np.append(sent.function.terms.constant, sent.scores.value) if isinstance(sent, Evidence) else None

    with monkeypatch.context() as noiseless:
        noiseless.setattr(differential_privacy, "_mechanism", lambda *_: (list, scale))
        direction = numbers(planted) - numbers(rows)
    if share_of_noise < 1:
        weaker = dp.m.make_gaussian(*space, scale * share_of_noise)
        monkeypatch.setattr(differential_privacy, "_mechanism", lambda *_: (weaker, scale))
    shadow, without, within = (
        np.array([0 * direction if (sent := numbers(each)) is None else sent for _ in range(count)])
        for each, count in ((rows, runs // 5), (rows, runs), (planted, runs))
    )
    weights = direction / shadow.var(axis=0)
    false, true = (np.sum(sent @ weights > 1.8 * np.std(shadow @ weights)) for sent in (without, within))
    least_true = beta.ppf(1 - confidence, true, runs - true + 1) if true else 0.0
    return np.log(max(least_true - DELTA, 1e-9) / beta.ppf(confidence, false + 1, runs - false))


def mechanism():
    return differential_privacy._mechanism(EPSILON, DELTA)


def test_an_audit_stays_under_the_claim(monkeypatch):
    assert audited_epsilon(monkeypatch, 1) < EPSILON


def test_the_same_audit_catches_a_copy_with_a_tenth_of_the_noise(monkeypatch):
    assert audited_epsilon(monkeypatch, 0.1) > EPSILON


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario("number", 12, 1500, 100, lambda s: 0.5 + 0.3 * s.age),
        Scenario("number", 12, 1500, 150, lambda s: 0.5 + 0.3 * s.age, arms={"low": 0.5, "high": 1.0}),
        Scenario("yes-no", 12, 3000, 300, lambda s: -0.8 + 0 * s.age, level=-1.0),
        Scenario("cost", 12, 1500, 300, lambda s: -0.5 + 0 * s.age, level=7.0),
        Scenario("time", 12, 3000, 300, lambda s: -0.8 + 0 * s.age, level=-1.3),
    ],
    ids=["number", "arms", "yes-no", "amount", "time"],
)
def test_private_donors_are_used_and_not_flagged_beside_others(scenario):
    network = reference.draw_clinical(scenario, 0)
    result = network.simulate(policy=private_donors(network, EPSILON) | {"s01": Policy()})
    assert (len(result.model.sites), result.flags) == (12, {})
    assert network.score(result.model)["error"] < np.mean(network.test_effect**2) / 5
