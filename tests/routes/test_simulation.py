import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from tedma_flwr import DataWarning, EnsembleForest, InputError, draft_study, simulate
from tests.support import COLUMNS, network_frame, run, true_effect

RECIPES = [
    {},
    {"propensity": None},
    {"learner": "causal-tree", "method": "tree"},
    {"learner": "causal-forest", "method": "forest"},
    {"learner": {"B": "causal-tree"}, "method": EnsembleForest(100, weight_by_size=True)},
]


def test_it_borrows_from_the_sites_that_resemble_the_target():
    errors = []
    for seed in range(6):
        frame = network_frame(seed)
        result = run(frame)
        assert result.model.site_weights(frame)[["D", "E"]].sum(axis=1).mean() < 0.1
        errors.append(
            [np.mean((model.effect(frame) - true_effect(frame)) ** 2) for model in (result.model, result.local_model)]
        )
    borrowed, local = np.mean(errors, axis=0)
    assert borrowed < 0.8 * local


@pytest.mark.parametrize("options", RECIPES)
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_every_recipe_finds_the_effect(options):
    shares = []
    for seed in range(4):
        frame = network_frame(seed, rows=1200)  # with a few hundred rows, an honest tree is often pruned to its root
        truth = true_effect(frame)
        shares.append(np.mean((run(frame, **options).model.effect(frame) - truth) ** 2) / np.var(truth))
    assert np.mean(shares) < 0.4


@pytest.mark.parametrize("options", RECIPES)
def test_weights_account_for_the_estimate_in_any_unit(frame, options):
    model, scaled = run(frame, **options).model, run(frame.assign(score=frame.score * 10_000), **options).model
    weights, effect = model.site_weights(frame), model.effect(frame)
    assert list(weights.columns) == list("ABCDE")
    assert weights.min().min() >= 0
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose((weights * model.site_effects(frame)).sum(axis=1) + model.correction(frame), effect, atol=1e-12)
    assert_allclose(scaled.effect(frame) / 10_000, effect, atol=1e-7)
    assert_allclose(np.array(scaled.effect_interval(frame)) / 10_000, model.effect_interval(frame), atol=1e-6)
    assert_allclose(scaled.site_weights(frame), weights, atol=1e-7)


def test_the_order_of_columns_covariates_and_rows_changes_nothing(frame, result):
    shuffled = frame.sample(frac=1, random_state=0).iloc[:, ::-1]
    other = run(shuffled, covariates=COLUMNS["covariates"][::-1])
    assert other.summary == result.summary
    assert_array_equal(other.model.effect(frame.iloc[:, ::-1]), result.model.effect(frame))
    assert other.model.site_weights(shuffled).index.equals(shuffled.index)
    with pytest.raises(InputError, match="no column 'bmi'"):
        result.model.effect(frame.drop(columns="bmi"))


def test_a_study_file_stands_in_for_the_columns(frame, result, tmp_path):
    draft_study(frame[frame.hospital == "A"], **COLUMNS, propensity=0.5).save(tmp_path / "study.toml")
    other = simulate(frame, site="hospital", target="A", study=tmp_path / "study.toml")
    assert_array_equal(other.model.effect(frame), result.model.effect(frame))


def test_another_method_needs_no_second_exchange(frame, result):
    assert result.with_method("tree").summary == run(frame, method="tree").summary != result.summary


def test_the_seed_matters_and_a_sites_model_is_its_own(frame, result):
    assert not np.array_equal(run(frame, random_state=1).model.effect(frame), result.model.effect(frame))
    sent_by_b = result.model.site_effects(frame).B
    assert_allclose(run(frame[frame.hospital != "E"]).model.site_effects(frame).B, sent_by_b, atol=1e-12)
    # What a site sends is coarser than its local model, and much the same.
    assert np.mean((sent_by_b - run(frame, target="B").local_model.effect(frame)) ** 2) < 0.02


def test_nine_rows_in_an_arm_decline_and_ten_do_not(frame):
    sizes = frame.hospital.map({"B": 9, "C": 10}).fillna(1000)
    small = frame[frame.groupby(["hospital", "drug"]).cumcount() < sizes]
    sites = {site["name"]: site for site in run(small).summary["sites"]}
    declined = {"name": "B", "status": "skipped", "weight": 0.0, "reason": "fewer than 10 rows in one arm"}
    assert sites["B"] == declined | {"flag": None, "fidelity": None}
    assert sites["C"]["status"] == "used"
    with pytest.warns(DataWarning, match="fewer rows or events than its policy"):
        assert run(small, target="B").summary["rows"] == 18
    for options in RECIPES:
        assert np.isfinite(run(small, target="C", **options).effects).all().all()


def test_poor_overlap_and_a_wrong_propensity_are_warned_of(frame):
    propensity = expit((frame.age - 60) / 3)
    confounded = frame.assign(drug=np.random.default_rng(0).random(len(frame)) < propensity)
    with pytest.warns(DataWarning, match="Poor overlap"):
        assert run(confounded, propensity=None).summary["poor_overlap"] > 0.1
    with pytest.warns(DataWarning, match="given as 0.2"):
        run(frame, propensity=0.2)


@pytest.mark.parametrize("options", RECIPES[:4])
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_degenerate_tables_still_give_numbers(options):
    rng = np.random.default_rng(0)
    frame = network_frame(rows=80, sites="ABC").assign(bmi=3.0, ward="east", copy=lambda rows: rows.age)
    frame.loc[frame.hospital == "B", "age"] = np.nan
    frame["score"] = 2.0 * frame.drug + 5  # no noise at all
    result = run(frame, **{"covariates": ["age", "bmi", "ward", "copy"], **options})
    assert_allclose(result.model.effect(frame), 2, atol=0.05)
    frame["score"] = rng.random(len(frame)) < 0.1
    assert np.isfinite(run(frame, **{"covariates": ["bmi"], **options}).effects).all().all()
    assert result.model.effect(frame[:0]).shape == (0,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "Z"}, "no rows for the target 'Z'"),
        ({"learner": "causal_tree"}, "Did you mean 'causal-tree'"),
        ({"learner": {"Z": "auto"}}, "no rows for the site 'Z'"),
        ({"method": "forrest"}, "Did you mean 'forest'"),
        ({"random_state": -1}, "seed"),
        ({"propensity": "half"}, "propensity"),
        ({"covariates": ["age", "hospital"]}, "names the sites"),
        ({"study": "study.toml"}, "not both"),
    ],
)
def test_mistakes_are_named(frame, options, message):
    with pytest.raises(InputError, match=message):
        run(frame, **options)


def test_cluster_randomisation_is_explained(frame):
    with pytest.raises(InputError, match="cluster-randomised"):
        run(frame.assign(drug=pd.Series(frame.hospital > "B")))


def test_equal_runs_are_equal_also_where_a_sites_key_enters_its_noise(frame):
    events = frame.assign(score=frame.score > 9)
    assert_array_equal(*(run(events, covariates=["sex"]).model.effect(frame) for _ in range(2)))
