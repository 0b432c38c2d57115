"""Each parser of untrusted bytes, followed by a use of what it returns. Only a clear refusal may come out."""

import hashlib
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from tedma_flwr import InputError, SiteKey, Study
from tedma_flwr.base.errors import FormatError
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import unseal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.model import PortableModel
from tedma_flwr.report.contents import describe_content
from tedma_flwr.results.effect_model import MAGIC, VERSION, parse_model
from tedma_flwr.study.encoding import widths_of
from tedma_flwr.tables.encode import encode_covariates
from tedma_flwr.tables.read import read_table

FOLDER = Path(__file__).parent.parent / "fixtures" / "format-1"
STUDY, KEY = Study.read(FOLDER / "study.toml"), SiteKey.read(FOLDER / "A.key")
COLUMNS = sum(widths_of(STUDY))
ROWS = read_table(pd.read_csv(FOLDER / "expected.csv"))
X = encode_covariates(ROWS, STUDY).matrix()
_CHECKED = len(MAGIC) + 33
_scratch = tempfile.TemporaryDirectory()


def payload(content):
    """As it arrives, and as the body that a site with a valid key could have sealed."""
    Inbox(STUDY, KEY).add(content)
    with suppress(FormatError):
        body = decode_body(content, STUDY)
        describe_content(body, STUDY)
        if isinstance(body, PortableModel):
            assert np.isfinite(body.function.predict(X)).all()


def with_checksum(content):
    return MAGIC + bytes([VERSION]) + hashlib.sha256(content).digest() + content


def model(content):
    """What follows the checksum, which anyone can compute."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(parse_model(with_checksum(content)).effect_interval(ROWS)).all()


def study(content):
    path = Path(_scratch.name, "study.toml")
    path.write_bytes(content)
    with suppress(InputError):
        read = Study.read(path)
        assert len(read.fingerprint) == 64
        assert sum(widths_of(read)) >= 1


PARSERS = {"payload": payload, "model": model, "study": study}


def valid_inputs(name):
    if name == "study":
        return [(FOLDER / "study.toml").read_bytes()]
    if name == "model":
        return [path.read_bytes()[_CHECKED:] for path in sorted(FOLDER.glob("*.tedma"))]
    payloads = [path.read_bytes() for path in sorted(FOLDER.glob("*.payload"))]
    return [*(unseal(each, STUDY, KEY) for each in payloads), payloads[0]]
