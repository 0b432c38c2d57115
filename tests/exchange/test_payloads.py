import stat
from dataclasses import replace

import numpy as np
import pytest

from tedma_flwr import InputError, SiteKey
from tedma_flwr.base.errors import FormatError
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.exchange.body import decode_body, encode_body
from tedma_flwr.exchange.envelope import Header, read_header, seal, unseal
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.archive import pack
from tedma_flwr.roles.donor import seal_content, share


def sealed(network, body=b"the body", signer="B", **changes):
    header = replace(Header(network.study.fingerprint, "B", "A", 1), **changes)
    return seal(header, body, network.keys[signer], network.study.sites[header.recipient], network.study.format)


def test_only_the_recipient_reads_the_body(network):
    payload = sealed(network)
    assert b"the body" not in payload
    assert unseal(payload, network.study, network.keys["A"]) == b"the body"
    with pytest.raises(FormatError, match="cannot be decrypted"):
        unseal(payload, network.study, replace(network.keys["C"], name="A"))


def test_any_changed_or_missing_byte_is_refused(network):
    payload = sealed(network)
    for place in range(len(payload)):
        for damaged in (payload[:place], payload[:place] + bytes([payload[place] ^ 1]) + payload[place + 1 :]):
            with pytest.raises(FormatError):
                unseal(damaged, network.study, network.keys["A"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signer": "C"}, "signature"),
        ({"sender": "Z"}, "not in the study"),
        ({"study": "0" * 64}, "another study"),
        ({"recipient": "C"}, "another target"),
    ],
)
def test_a_payload_serves_one_sender_study_and_target(network, changes, message):
    with pytest.raises(FormatError, match=message):
        unseal(sealed(network, **changes), network.study, network.keys["A"])


def test_a_site_cannot_sign_anothers_ciphertext_as_its_own(network):
    stolen = sealed(network)[:-64].replace(b'"sender":"B"', b'"sender":"C"')
    with pytest.raises(FormatError, match="cannot be decrypted"):
        unseal(stolen + network.keys["C"].signing.sign(stolen), network.study, network.keys["A"])


@pytest.mark.parametrize("order", [1, -1])
def test_the_highest_serial_counts_and_a_forgery_does_not(network, order):
    model = share(network.site("B"), ["A"])["A"]
    serial, refusal = read_header(model).serial, encode_body(Refusal("too-few-rows", 10))
    inbox = Inbox(network.study, network.keys["A"])
    for payload in [
        sealed(network, refusal, serial=serial - 1),
        model,
        sealed(network, refusal, "C", serial=serial + 1),
    ][::order]:
        inbox.add(payload)
    assert list(inbox.models()) == ["B"]
    inbox.add(sealed(network, refusal, serial=serial + 1))
    assert inbox.skipped()["B"] == "fewer than 10 rows in one arm"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("trees.left", 0),
        ("trees.left", 10**6),
        ("trees.column", 99),
        ("trees.value", np.nan),
        ("case_mix.shift", np.inf),
        ("trees.roots", 1),
    ],
)
def test_bad_arrays_are_refused(network, name, value):
    payload = share(network.site("B", learner="causal-tree"), ["A"])["A"]
    arrays = decode_body(unseal(payload, network.study, network.keys["A"]), network.study).to_arrays()
    arrays[name][0] = value
    with pytest.raises(FormatError, match=name.split(".")[0]):
        decode_body(pack({"kind": "evidence"}, arrays), network.study)


def test_a_payloads_size_does_not_give_a_refusal_away(network):
    refusals = [seal_content(network.site("B"), Refusal(code, 3), ["A"]) for code in ("too-few-events", "failed")]
    assert len({len(payloads["A"]) for payloads in (*refusals, share(network.site("B"), ["A"]))}) == 1


def test_a_donor_seals_only_for_its_own_studys_targets(network):
    with pytest.raises(InputError, match="not a target"):
        share(network.site("B"), ["C"])


def test_keys_are_private_and_never_overwritten(tmp_path):
    key = SiteKey.generate("../St Mary's")
    path = key.save(tmp_path)
    assert path.parent == tmp_path
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="never overwritten"):
        SiteKey.generate(key.name).save(tmp_path)
    assert (SiteKey.read(path).name, SiteKey.read(path).public) == (key.name, key.public)
    with pytest.raises(InputError, match="private key"):
        SiteKey.read(path.with_suffix(".pub"))
