"""Two cuts on one covariate read as a range, however they round."""

import pytest

from tedma_flwr.portable.region import Condition, Region
from tedma_flwr.roles.sampling import _region_in_words
from tedma_flwr.study.encoding import column_names
from tedma_flwr.tables.encoding.rows import encode_rows


@pytest.mark.parametrize(
    ("cuts", "words"),
    [
        ([(60.1, False), (59.9, True)], "'age' close to 60"),
        ([(70, False), (50, True)], "'age' between about 50 and 70"),
        ([(50, True), (70, True)], "'age' over about 70"),
    ],
)
def test_two_cuts_on_one_covariate(network, cuts, words):
    study = network.study
    age = [covariate.name for covariate, _ in column_names(study)].index("age")
    region = Region(tuple(Condition(age, cut, above) for cut, above in cuts))
    assert _region_in_words(region, encode_rows(network.site("B").table(), study), study) == words
