"""EconML's own tree interpreters, run on a fitted model."""

import numpy as np
import pandas as pd
import pytest
from econml.cate_interpreter import SingleTreeCateInterpreter, SingleTreePolicyInterpreter
from numpy.testing import assert_allclose

from tedma_flwr import DataWarning, InputError, load
from tests.support import COLUMNS, FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


@pytest.fixture(scope="module")
def patients(frame):
    return frame[frame.hospital == "A"][COLUMNS["covariates"]].dropna()


def test_the_cate_interpreter_gets_each_leafs_effect_and_interval(result, patients):
    model, X = result.model, pd.get_dummies(patients)
    found = SingleTreeCateInterpreter(include_model_uncertainty=True, max_depth=2).interpret(model, X)
    leaves = found.tree_model_.apply(X)
    assert X.columns[found.tree_model_.tree_.feature[0]] == "age"
    for leaf in np.unique(leaves):
        assert_allclose(found.node_dict_[leaf]["mean"], model.ate(patients[leaves == leaf]))
        assert_allclose(np.ravel(found.node_dict_[leaf]["ci"]), model.ate_interval(patients[leaves == leaf]))
    assert "CATE mean" in found.export_graphviz(feature_names=list(X))


@pytest.mark.parametrize("risk_level", [None, 0.1])
def test_the_policy_interpreter_values_its_tree_by_the_models_effects(result, patients, risk_level):
    X = pd.get_dummies(patients)
    found = SingleTreePolicyInterpreter(max_depth=3, risk_level=risk_level, include_model_uncertainty=True)
    treats = found.interpret(result.model, X, sample_treatment_costs=1.5).treat(X)
    effect = result.model.effect_interval(patients, risk_level)[0] if risk_level else result.model.effect(patients)
    assert_allclose(
        [found.policy_value_, *found.always_treat_value_], np.mean([treats, 1 + 0 * treats] * (effect - 1.5), 1)
    )
    assert 0.3 < treats.mean() < 0.7


def test_several_arms_have_a_column_each():
    folder = FIXTURES / "format-2" / "designs"
    model, rows = load(folder / "auto.tedma"), pd.read_csv(folder / "expected.csv")
    rows = rows[[each.name for each in model.study.covariates]].dropna()
    found = SingleTreePolicyInterpreter(max_depth=1).interpret(model, pd.get_dummies(rows))
    assert_allclose(found.always_treat_value_, [model.ate(rows, T1=arm) for arm in model.study.treatment.arms])


def test_an_array_that_cannot_be_the_covariates_is_refused(result, patients):
    X = pd.get_dummies(patients).to_numpy(float)
    assert_allclose(result.model.const_marginal_effect(X)[:, 0], result.model.effect(patients))
    with pytest.raises(InputError, match="exactly these columns: 'age', 'bmi', 'sex_F', 'sex_M', 'ward_east'"):
        result.model.const_marginal_effect(X[:, 1:])
    with pytest.raises(InputError, match="must hold 0 or 1"):
        result.model.const_marginal_effect(X[:, ::-1])


def test_an_arrays_assumed_order_is_warned_of(result, patients):
    with pytest.warns(DataWarning, match="taken to be 'age', 'bmi', 'sex_F'"):
        result.model.const_marginal_effect(pd.get_dummies(patients).to_numpy(float))
