"""Each parser of untrusted bytes, followed by a use of what it returns. Only a clear refusal may come out."""

import hashlib
import tempfile
import warnings
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tedma_flwr import InputError, SiteKey, Study
from tedma_flwr.base.errors import FormatError
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import unseal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.report.contents import describe_content
from tedma_flwr.results.effect_model import parse_model
from tedma_flwr.results.model_file import MAGIC
from tedma_flwr.study.encoding import widths_of
from tedma_flwr.tables.encoding.rows import encode_covariates
from tedma_flwr.tables.read import read_table
from tests.fixtures import make_format_3
from tests.fixtures.make_format_2 import KINDS, format_2_folder

FOLDER = Path(__file__).parent.parent / "fixtures" / "format-1"
STUDY, KEY = Study.read(FOLDER / "study.toml"), SiteKey.read(FOLDER / "A.key")
COLUMNS = sum(widths_of(STUDY))
ROWS = read_table(pd.read_csv(FOLDER / "expected.csv"))
X = encode_covariates(ROWS, STUDY).matrix()
_CHECKED = len(MAGIC) + 33
_scratch = tempfile.TemporaryDirectory()


@cache
def second_format(kind="number"):
    """A study of format 2 on the same columns, and its target's key."""
    return Study.read(format_2_folder() / kind / "study.toml"), SiteKey.read(format_2_folder() / "A.key")


@cache
def third_format(design="time"):
    """The same for format 3."""
    return Study.read(make_format_3.FOLDER / design / "study.toml"), SiteKey.read(make_format_3.FOLDER / "A.key")


def _study_and_key(version):
    return (STUDY, KEY) if version == 1 else second_format() if version == 2 else third_format()


def payload(content, version=1):
    """As it arrives, and as the body that a site with a valid key could have sealed."""
    study, key = _study_and_key(version)
    Inbox(study, key).add(content)
    with suppress(FormatError):
        body = decode_body(content, study)
        describe_content(body, study)
        if isinstance(body, PortableModel | Evidence):
            assert np.isfinite(body.function.predict(X)).all()


def with_checksum(content, version=1):
    return MAGIC + bytes([version]) + hashlib.sha256(content).digest() + content


def model(content, version=1):
    """What follows the checksum, which anyone can compute."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        parsed = parse_model(with_checksum(content, version))
        assert len(parsed.support(ROWS)) == len(X)
        assert np.isfinite(parsed.effect_interval(ROWS)).all()


def study(content):
    path = Path(_scratch.name, "study.toml")
    path.write_bytes(content)
    with suppress(InputError):
        read = Study.read(path)
        assert len(read.fingerprint) == 64
        assert len(widths_of(read)) == len(read.covariates)
        if read.format > 1:
            assert reference_of(read).widths == widths_of(read)
            assert np.isfinite(reference_of(read).basis.ramps.rows()).all()


PARSERS = {"payload": payload, "model": model, "study": study}
for _later in (2, 3):
    PARSERS |= {f"payload-{_later}": partial(payload, version=_later), f"study-{_later}": study}
    PARSERS[f"model-{_later}"] = partial(model, version=_later)


@cache
def valid_inputs(name):
    parser, version = name.partition("-")[0], int(name.partition("-")[2] or 1)
    third = [make_format_3.FOLDER / design for design in ("time", "number", "yes-no", "amount", "count")]
    folders = {1: [FOLDER], 2: [format_2_folder() / kind for kind in KINDS], 3: third}[version]
    if parser == "study":
        return [(folder / "study.toml").read_bytes() for folder in folders]
    if parser == "model":
        return [path.read_bytes()[_CHECKED:] for folder in folders for path in sorted(folder.glob("*.tedma"))]
    payloads = [path.read_bytes() for path in sorted(folders[0].glob("*.payload"))]
    return [*(unseal(each, *_study_and_key(version)) for each in payloads), payloads[0]]
