"""The listing holds every number of a payload, whichever version and learner."""

import re

import numpy as np
import pytest

from simulations.lone_donor import in_format
from tedma_flwr import Study
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.portable.model import UNBOUNDED
from tedma_flwr.report.contents import describe_content
from tedma_flwr.report.listing import list_numbers
from tedma_flwr.roles.donor_model import fit_content
from tedma_flwr.tables.encoding.rows import encode_rows
from tests.support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def assert_all_listed(content, study):
    text = "\n".join(list_numbers(content, study))
    listed = {float(number) for number in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text)}
    held = {float(value) for array in content.to_arrays().values() if array.dtype.kind == "f" for value in array.flat}
    assert len(held) > 8
    assert {value for value in held - listed if abs(value) < UNBOUNDED} <= {0.0, 0.5, 1.0}  # a level's 0, 1 and cut
    assert f"Rows, rounded: {content.size}" in text
    return text


@pytest.mark.parametrize("learner", ["auto", "causal-tree"])
@pytest.mark.parametrize("version", [2, 3])
def test_versions_2_and_3(network, learner, version):
    network.study = in_format(network.study, version)
    site = network.site("B", learner=learner)
    text = assert_all_listed(fit_content(site, encode_rows(site.table(), site.study)), site.study)
    for words in (
        f"version {version}",
        "[ward = east]",
        "one number for 6 patients",
        "noise" if learner == "auto" else "if age",
    ):
        assert words in text


def test_version_1_and_its_formula_gives_the_models_effect():
    study = Study.read(FIXTURES / "format-1" / "study.toml")
    (path,) = (FIXTURES / "format-1" / "B.ledger").glob("*.model")
    model = decode_body(path.read_bytes(), study)
    lines = assert_all_listed(model, study).splitlines()
    described = "\n".join(describe_content(model, study))
    assert "age: rounded range" in described
    assert "cuts at 0," not in described  # bmi's mark for missing values is no cut
    patient = {"age": 67.0, "bmi": 31.0, "sex": "F", "ward": "north"}

    def factor(words):
        if found := re.fullmatch(r"\((\w+), kept within (.+) to (.+), less (.+)\)", words):
            low, high = (
                sign * np.inf if end == "no limit" else float(end) for sign, end in ((-1, found[2]), (1, found[3]))
            )
            return np.clip(patient[found[1]], low, high) - float(found[4])
        if found := re.fullmatch(r"\(?\[(\w+) (?:= (\w+)|is missing)\](?:, less (.+)\))?", words):
            return (patient[found[1]] == found[2]) - float(found[3] or 0)
        return float(words)

    formula = [line.strip() for line in lines if re.match(r"  -?\d", line)]
    by_hand = sum(np.prod([factor(words) for words in line.split(" x ")]) for line in formula)
    assert by_hand == pytest.approx(model.function.terms.predict(np.array([[67.0, 31, 1, 0, 0, 0, 1, 0, 0]]))[0])
