"""Writes tests/fixtures/invalid: payloads and models that are each wrong in one way, and why each is refused."""

import json
from dataclasses import replace

import numpy as np
import safetensors.numpy

from tedma_flwr import SiteKey
from tedma_flwr.exchange.envelope import MAGIC, Header, seal
from tedma_flwr.portable.archive import frame_json, pack, split_json
from tests.untrusted.parsers import FOLDER, STUDY, valid_inputs, with_checksum

SENDER = SiteKey.read(FOLDER / "B.key")


def sealed(body, key=SENDER, **changes):
    header = replace(Header(STUDY.fingerprint, "B", "A", 1), **changes)
    return seal(header, body, key, STUDY.sites[header.recipient])


def altered(content, changes):
    metadata, rest = split_json(content, 1 << 20)
    return pack(metadata, safetensors.numpy.load(rest) | changes)


def trees(column, left, roots=(0,), prefix=""):
    count = len(column)
    arrays = {"column": column, "left": left, "roots": roots, "missing_left": np.zeros(count, bool)}
    arrays |= {"threshold": np.zeros(count), "value": np.zeros(count)}
    return {f"{prefix}trees.{name}": np.array(array) for name, array in arrays.items()}


def bad_arrays(prefix=""):
    return {
        "index-out-of-range": (trees([99, -1, -1], [1, 0, 0], prefix=prefix), "column is out of range"),
        "cycle": (trees([0, 0, -1], [1, 0, 0], prefix=prefix), "does not form trees"),
        "shared-node": (trees([0, 0, -1, -1], [2, 2, 0, 0], (0, 1), prefix), "does not form trees"),
        "nan": ({f"{prefix}terms.constant": np.array(np.nan)}, "not finite"),
        "infinity": ({f"{prefix}variance": np.array(np.inf)}, "not finite"),
        "wrong-shape": ({f"{prefix}low": np.zeros(2)}, "wrong type or shape"),
    }


def vectors():
    body, model = valid_inputs("payload")[0], valid_inputs("model")[1]
    good, at = sealed(body), len(MAGIC)
    huge = json.dumps({"low": {"dtype": "F64", "shape": [2**40], "data_offsets": [0, 2**43]}}).encode()
    payloads = {
        "wrong-signer": (sealed(body, SiteKey.generate("B")), "signature"),
        "unknown-sender": (sealed(body, sender="Z"), "not in the study"),
        "wrong-recipient": (sealed(body, recipient="C"), "another target"),
        "wrong-study": (sealed(body, study="0" * 64), "another study"),
        "wrong-version": (good[:at] + b"\x63" + good[at + 1 :], "format 99"),
        "changed-byte": (good[:999] + bytes([good[999] ^ 1]) + good[1000:], "signature"),
        "oversized-header": (good[: at + 1] + b"\xff" * 4 + good[at + 5 : 300], "too large"),
        "oversized-array": (sealed(frame_json({"kind": "model"}) + len(huge).to_bytes(8, "little") + huge), "arrays"),
        "oversized-list": (sealed(frame_json({"kind": "model"}) + (90 << 20).to_bytes(8, "little")), "too large"),
        "own-reason": (sealed(pack({"kind": "refusal", "code": "Jane", "limit": 1}, {})), "known refusal"),
        **{name: (sealed(altered(body, changes)), why) for name, (changes, why) in bad_arrays().items()},
    }
    models = {
        "wrong-version": (with_checksum(model, version=99), "format 99"),
        "changed-byte": (with_checksum(model)[:-1] + b"?", "damaged"),
        "oversized-header": (with_checksum(b"\xff" * 4 + model[4:99]), "too large"),
        **{
            name: (with_checksum(altered(model, changes)), why) for name, (changes, why) in bad_arrays("site0.").items()
        },
    }
    by_suffix = {"payload": payloads, "tedma": models}
    return {f"{name}.{suffix}": vector for suffix, named in by_suffix.items() for name, vector in named.items()}


if __name__ == "__main__":
    folder, made = FOLDER.parent / "invalid", vectors()
    folder.mkdir(exist_ok=True)
    for name, (content, _) in made.items():
        (folder / name).write_bytes(content)
    (folder / "reasons.json").write_text(json.dumps({name: why for name, (_, why) in made.items()}, indent=1) + "\n")
