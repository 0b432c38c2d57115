"""Whatever value a donor puts in any array of format 3, the target refuses the payload or gives a finite answer."""

import numpy as np
import pytest
import safetensors.numpy

from tedma_flwr import SiteKey
from tedma_flwr.exchange.envelope import Header, seal, unseal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.archive import split_json
from tedma_flwr.results.effect_model import model_bytes, parse_model
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tests.fixtures.make_format_3 import FOLDER
from tests.untrusted.make_vectors import altered
from tests.untrusted.parsers import ROWS, third_format

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning", "error::RuntimeWarning")
NEW_IN_FORMAT_3 = {"number": ("products", "design"), "yes-no": ("baseline",), "count": ("baseline",)}
NEW_IN_FORMAT_3["time"] = ("baseline", "competing.baseline", "competing.variance", "competing.terms.constant")
ABSURD = (-1e60, -30, 0, 1e-200, 1 - 1e-12, 30, 1e60)


@pytest.mark.parametrize("design", NEW_IN_FORMAT_3)
def test_no_new_number_stops_the_target(design):
    (study, key), sender = third_format(design), SiteKey.read(FOLDER / "B.key")
    body, answered = unseal((FOLDER / design / "B.payload").read_bytes(), study, key), 0
    arrays = safetensors.numpy.load(split_json(body, 1 << 20)[1])
    names = [name for name in sorted(arrays) if name.startswith(NEW_IN_FORMAT_3[design]) and arrays[name].size]
    target = Target(Site(study, key, FOLDER / "A.csv"), "auto")
    for name in (name for name in names if arrays[name].dtype.kind == "f"):
        accepted = []
        for value in ABSURD:
            inbox, changed = Inbox(study, key), altered(body, {name: np.full_like(arrays[name], value)})
            inbox.add(seal(Header(study.fingerprint, "B", "A", 1), changed, sender, study.sites["A"], version=3))
            accepted += [(value, inbox)] * ("B" in inbox.models())
        for value, inbox in accepted[:1] + accepted[1:][-1:]:  # the least and the most that pass
            low, high = parse_model(model_bytes(target.combine(inbox).model)).effect_interval(ROWS)
            assert np.all((low > -100) & (low <= high) & (high < 100)), (name, value)
            answered += 1
    assert answered >= 4
