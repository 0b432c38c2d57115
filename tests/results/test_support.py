"""Which patients an estimate has data behind it."""

import numpy as np
import pandas as pd
import pytest

from simulations import confounding, reference
from simulations.scenarios import TARGET, Scenario
from tedma_flwr import DataWarning, draft_study, simulate
from tedma_flwr.estimation.model.rare_levels import RARE_LEVEL_ROWS
from tests.support import COLUMNS

USUAL = {"age": 60.0, "sex": "F", "ward": "east", "bmi": 27.0}


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ({"age": 5}, "outside-range"),
        ({"bmi": 270}, "outside-range"),
        ({"age": np.nan}, "rare-level"),
        ({"ward": "south"}, "rare-level"),
    ],
)
def test_a_patient_unlike_all_that_were_seen_is_marked_and_warned_of_by_covariate(result, values, status, recwarn):
    patients, (name,) = pd.DataFrame([USUAL, USUAL | values]), values
    for model in (result.model, result.local_model):
        recwarn.clear()
        assert model.support(patients).tolist() == ["ok", status]
        assert not recwarn
        for method in (model.effect, model.effect_interval):
            with pytest.warns(DataWarning) as caught:
                method(patients)
            assert any(repr(name) in str(each.message) and status in str(each.message) for each in caught)


def test_an_age_that_only_a_donor_has_seen_is_supported_only_with_that_donor(frame):
    """The study's range is wide, as its author may make it: beyond that range no site's effect can bend."""
    younger = 40 * (frame.hospital == "B")
    frame = frame.assign(age=frame.age - younger, score=frame.score - frame.drug * younger / 10)
    study = draft_study(frame[frame.hospital == "A"], **COLUMNS, propensity=0.5)
    age, *others = study.covariates
    study = study.model_copy(update={"covariates": (age.model_copy(update={"range": (0, 110)}), *others)})
    result, child = simulate(frame, site="hospital", target="A", study=study), pd.DataFrame([USUAL | {"age": 5}])
    assert [model.support(child)[0] for model in (result.model, result.local_model)] == ["ok", "outside-range"]


@pytest.mark.filterwarnings("error::tedma_flwr.DataWarning")
def test_ordinary_patients_get_no_warning(frame, result):
    result.model.effect_interval(frame)
    assert set(result.model.support(frame)) == {"ok"}


NETWORKS = {
    "normal": lambda: Scenario(sizes=(300,) * 4).draw(0),
    "small target": lambda: Scenario(sizes=(50, 500, 500)).draw(0),
    "levels and gaps": lambda: Scenario(sizes=(500,) * 6, categories=(3,), missing=0.1).draw(0),
    "skewed": lambda: Scenario(sizes=(300,) * 4, case_mix=lambda X, site: np.exp(0.7 * X)).draw(0),
    "clinical": lambda: reference.draw_clinical("weak", 0),
    "small sites": lambda: reference.draw_clinical("small-sites", 0),
    "observational": lambda: confounding.draw("linear", 0),
}


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
@pytest.mark.parametrize("name", NETWORKS)
def test_fresh_patients_of_the_targets_kind_are_supported(name):
    network = NETWORKS[name]()
    marked, known = network.test[network.simulate().model.support(network.test) != "ok"], network.frame
    known = known[known.site == TARGET]
    for column in marked.select_dtypes(exclude="number"):  # a level that few have is rightly marked
        marked = marked[~(marked[column].map(known[column].value_counts()) < RARE_LEVEL_ROWS)]
    assert len(marked) <= 0.001 * len(network.test)
