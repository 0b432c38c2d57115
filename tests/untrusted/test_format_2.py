"""Files of format 2 that are each wrong in one way, and valid payloads whose numbers are absurd."""

import numpy as np
import pytest
import safetensors.numpy

from tedma_flwr import InputError, SiteKey, Study
from tedma_flwr.exchange.envelope import Header, seal, unseal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.archive import split_json
from tedma_flwr.results.effect_model import model_bytes, parse_model
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tests.fixtures.make_format_2 import KINDS, format_2_folder
from tests.untrusted.make_vectors import altered
from tests.untrusted.parsers import ROWS, second_format, valid_inputs, with_checksum

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning", "error::RuntimeWarning")


def changed(content, name, change):
    """`change` is a function of the array, or a value to fill it with. A model's are those of its first arm."""
    arrays = safetensors.numpy.load(split_json(content, 1 << 20)[1])
    name = name if name in arrays else next(key for key in sorted(arrays) if key.partition(".")[2] == name)
    array = arrays[name]
    assert array.size
    return altered(content, {name: np.array(change(array)) if callable(change) else np.full_like(array, change)})


def inbox_with(name, change, kind="number"):
    """B's payload with that change, signed by B, and E's as it is."""
    (study, key), folder = second_format(kind), format_2_folder()
    body, inbox = unseal((folder / kind / "B.payload").read_bytes(), study, key), Inbox(study, key)
    header, sender = Header(study.fingerprint, "B", "A", 1), SiteKey.read(folder / "B.key")
    inbox.add(seal(header, changed(body, name, change), sender, study.sites["A"], version=2))
    inbox.add((folder / kind / "E.payload").read_bytes())
    return inbox


@pytest.mark.parametrize(
    ("name", "change", "why"),
    [
        ("scores.term", 999, "term is out of range"),
        ("scores.term", 0, "term is out of order"),
        ("scores.term", lambda term: term[::-1].copy(), "term is out of order"),
        ("scores.value", np.nan, "not finite"),
        ("scores.value", lambda value: value[1:], "wrong type or shape"),
        ("scores.noise", -0.5, "noise"),
        ("case_mix.shift", 101, "out of range"),
        ("case_mix.spread", -1, "spread"),
        ("case_mix.share", 1.5, "out of range"),
        ("case_mix.absent", lambda absent: absent[1:], "wrong type or shape"),
        ("variance", -1, "variance"),
        ("size", 0, "size"),
        ("patients_per_number", -6, "patients_per_number"),
    ],
)
def test_an_invalid_payload_is_refused_for_its_own_reason(name, change, why):
    assert why in inbox_with(name, change).skipped()["B"]


@pytest.mark.parametrize(
    ("name", "change", "why"),
    [
        ("draws", np.inf, "not finite"),
        ("draws", lambda draws: draws[:3], "too few"),
        ("usable", False, "not usable"),
        ("centre", lambda centre: centre[1:], "wrong type or shape"),
        ("design.columns.column", 99, "out of range"),
        ("blend.ranges.of_site", 99, "out of range"),
        ("support.conditions", 99, "out of range"),
    ],
)
def test_an_invalid_model_is_refused_for_its_own_reason(name, change, why):
    with pytest.raises(InputError, match=why):
        parse_model(with_checksum(changed(valid_inputs("model-2")[0], name, change), version=2))


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        ('"score"\nkind = "number"', '"score"\nkind = "time of day"', "kind"),
        ('"score"\nkind = "number"', '"score"\nkind = "yes-no"', "must name event"),
        ('"score"\nkind = "number"', '"score"', "kind"),
        ("\nscale = ", "\nscale = -", "scale"),
        ("\ncentre = ", "\ncentre = 99", "within its range"),
        ("\ncentre = ", "\n# centre = ", "needs a centre"),
        ("knots = [", "knots = [999,", "rising order"),
        ("\neast = 0.", "\neast = 7.", "shares"),
    ],
)
def test_an_invalid_study_is_refused_for_its_own_reason(old, new, why, tmp_path):
    text = valid_inputs("study-2")[0].decode()
    assert old in text
    (tmp_path / "study.toml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=why):
        Study.read(tmp_path / "study.toml")


ABSURD = [
    *(("variance", value) for value in (0, 1e-300, 1e-12, 1e60)),
    *(("scores.value", value) for value in (1e60, 20)),
    ("scores.noise", 1e60),
    ("terms.constant", -1e60),
    ("case_mix.shift", 100),
    *(("case_mix.spread", value) for value in (0, 100)),
    *(("case_mix.share", value) for value in (0, 1)),
    ("case_mix.absent", True),
    *(("size", value) for value in (1, 2**62)),
]


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(("name", "value"), ABSURD)
def test_no_number_that_a_donor_may_send_stops_the_target(name, value, kind):
    (study, key), inbox = second_format(kind), inbox_with(name, value, kind)
    assert "B" in inbox.models()
    model = Target(Site(study, key, format_2_folder() / kind / "A.csv"), "auto").combine(inbox).model
    low, high = parse_model(model_bytes(model)).effect_interval(ROWS)
    assert np.all((low > -100) & (low < high) & (high < 100))
