import json
import tracemalloc

import numpy as np
import pytest

from tedma_flwr import InputError, load
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.inbox import Inbox
from tests.support import FIXTURES
from tests.untrusted.make_vectors import altered, sealed, trees
from tests.untrusted.parsers import COLUMNS, KEY, STUDY, X, valid_inputs

REASONS = json.loads((FIXTURES / "invalid" / "reasons.json").read_text())
BODY = valid_inputs("payload")[0]


def refusal(payload):
    inbox = Inbox(STUDY, KEY)
    assert not inbox.add(payload, "B")
    return inbox.skipped()["B"]


@pytest.mark.parametrize("name", REASONS)
def test_each_invalid_vector_is_refused_for_its_own_reason(name):
    path = FIXTURES / "invalid" / name
    if path.suffix == ".payload":
        assert REASONS[name] in refusal(path.read_bytes())
    else:
        with pytest.raises(InputError, match=REASONS[name]):
            load(path)


def chain(depth):
    nodes = np.arange(2 * depth + 1)
    splits = (nodes % 2 == 0) & (nodes < 2 * depth)
    return trees(np.where(splits, 0, -1), np.where(splits, nodes + 1, 0))


def ramps(count):
    arrays = {"column": np.zeros(count, np.int64), "low": np.zeros(count), "high": np.ones(count)}
    arrays |= {"centre": np.zeros(count), "slope": np.ones(count)}
    return {f"terms.{name}": array for name, array in arrays.items()}


def test_a_model_that_would_take_too_long_or_too_much_memory_is_refused():
    stumps = trees([-1] * 5001, [0] * 5001, range(5001))
    bushy = np.arange(2**18 - 1)
    bushy = trees(np.where(bushy < 2**17 - 1, 0, -1), np.where(bushy < 2**17 - 1, 2 * bushy + 1, 0))
    pairs = {"terms.pairs": np.zeros((501, 2), np.int64), "terms.pair_slope": np.zeros(501)}
    for changes, why in [
        (chain(5000), "steps"),
        (stumps, "steps"),
        (bushy, "nodes"),
        (ramps(100 * COLUMNS + 1), "too many"),
        (pairs, "too many"),
    ]:
        assert why in refusal(sealed(altered(BODY, changes)))
    assert "larger than 64 MB" in refusal(sealed(BODY) + bytes(64 << 20))


def test_the_largest_model_allowed_is_evaluated_in_little_memory():
    model = decode_body(altered(BODY, chain(4999) | ramps(100 * COLUMNS)), STUDY)
    rows = np.tile(X, (2500, 1))
    model.function.predict(X)
    tracemalloc.start()
    model.function.predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 << 20  # rows times ramps would be 216 MB
