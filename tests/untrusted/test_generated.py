"""Seeded random damage to valid files, and whatever the fuzzer has found."""

import zipfile

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tedma_flwr.portable.archive import pack, split_json
from tests.support import FIXTURES
from tests.untrusted.parsers import PARSERS, valid_inputs

seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=300, suppress_health_check=[HealthCheck.too_slow]
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=5,
)


def one_of(contents, data):
    return contents[data.draw(st.integers(0, len(contents) - 1))]


@pytest.mark.parametrize("name", PARSERS)
@seeded
@given(data=st.data())
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_spliced_bytes(name, data):
    content = one_of(valid_inputs(name), data)
    start = data.draw(st.integers(0, len(content)))
    added = data.draw(st.binary(max_size=8))
    PARSERS[name](content[:start] + added + content[start + data.draw(st.sampled_from([0, len(added), 10**6])) :])


@pytest.mark.parametrize("name", ["payload", "model", "payload-2", "model-2", "payload-3", "model-3"])
@settings(seeded, max_examples=1000)
@given(data=st.data())
def test_well_formed_files_with_any_values(name, data):
    metadata, rest = split_json(one_of(valid_inputs(name)[: None if "model" in name else 2], data), 1 << 20)
    arrays = {key: array.copy() for key, array in safetensors.numpy.load(rest).items()}
    for key in data.draw(st.lists(st.sampled_from(sorted(arrays)), min_size=1, max_size=3, unique=True)):
        array, change = arrays[key], data.draw(st.sampled_from(["one", "one", "all", "shape", "type", "metadata"]))
        values = st.floats() | st.sampled_from([1e60, -1e60]) if array.dtype.kind == "f" else st.integers(-2, 40)
        if change == "metadata":
            metadata[data.draw(st.sampled_from(sorted(metadata)))] = data.draw(JSON)
        elif change == "shape":
            arrays[key] = np.resize(array, data.draw(st.lists(st.integers(0, 9), max_size=3)))
        elif change == "type":
            arrays[key] = np.zeros(array.shape, data.draw(st.sampled_from(["f4", "f8", "i8", "u1", "?"])))
        elif array.size:
            array.flat[data.draw(st.integers(0, array.size - 1)) if change == "one" else ...] = data.draw(values)
    PARSERS[name](pack(metadata, arrays))


@pytest.mark.parametrize("name", ["payload", "model", "study"])
@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_what_the_fuzzer_found(name):
    with zipfile.ZipFile(FIXTURES / "found" / f"{name}.zip") as corpus:
        assert len(corpus.namelist()) > 10
        for entry in corpus.namelist():
            PARSERS[name](corpus.read(entry))
