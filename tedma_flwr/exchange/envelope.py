"""The envelope: magic, version, header, HPKE ciphertext, and an Ed25519 signature over all that comes before it.

The versions differ in their bodies alone. All use X25519, HKDF-SHA256 and ChaCha20-Poly1305.
HPKE does not authenticate the sender, hence the signature. Its `info` binds the header, so that one site cannot sign
another's ciphertext as its own.
"""

import base64
from dataclasses import asdict, dataclass

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey

from tedma_flwr.base.errors import FormatError
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.portable.archive import frame_json, split_json
from tedma_flwr.study.definition import PublicKeys, Study, fingerprint_in

MAGIC, VERSION = b"TEDMA-PAYLOAD", 3
MOST_BYTES = 64 << 20
_MOST_HEADER = 8 << 10
_SIGNATURE = 64
_PADDING = 16 << 10
_SEALING = 32 + 16  # what HPKE adds to the padded body: its public key and its tag
_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)


@dataclass(frozen=True)
class Header:
    """What anyone on the way can read. Of one sender's payloads, the highest serial counts."""

    study: str
    sender: str
    recipient: str
    serial: int


def seal(header: Header, body: bytes, key: SiteKey, recipient: PublicKeys, version: int = 1) -> bytes:
    """The body encrypted for the recipient, then signed together with the header."""
    front = MAGIC + bytes([version]) + frame_json(asdict(header))
    public = X25519PublicKey.from_public_bytes(base64.b64decode(recipient.encryption_key))
    signed = front + _SUITE.encrypt(_padded(body), public, info=front)
    return signed + key.signing.sign(signed)


def read_header(payload: bytes) -> Header:
    """The header, which nothing has vouched for yet."""
    return _split(payload)[0]


def verify(payload: bytes, study: Study) -> Header:
    """The header, once the signature agrees with the sender's key in the study, and the study with this one."""
    header = read_header(payload)
    if header.sender not in study.sites:
        raise FormatError("its sender is not in the study")
    public = Ed25519PublicKey.from_public_bytes(base64.b64decode(study.sites[header.sender].signing_key))
    try:
        public.verify(payload[-_SIGNATURE:], payload[:-_SIGNATURE])
    except InvalidSignature:
        if len(_split(payload)[2]) % _PADDING != _SEALING:
            raise FormatError("it is cut short, or was lengthened on the way, so its signature cannot hold") from None
        raise FormatError(
            "its signature does not match the sender's key in the study: it was changed on the way, or signed with "
            "another key"
        ) from None
    # A payload stays valid when its study moves to a later format.
    if header.study != fingerprint_in(study, min(payload[len(MAGIC)], study.format)):
        raise FormatError("it was made for another study, or from a copy of the study that differs")
    return header


def unseal(payload: bytes, study: Study, key: SiteKey) -> bytes:
    """The body of a payload from a site of this study to this key's owner. Verifies before it decrypts."""
    if verify(payload, study).recipient != key.name:
        raise FormatError("it was made for another target")
    _, front, ciphertext = _split(payload)
    try:
        padded = _SUITE.decrypt(ciphertext, key.decryption, info=front)
    except (InvalidTag, ValueError):
        raise FormatError("it cannot be decrypted: the sender may hold an old key for the target") from None
    return padded[4 : 4 + int.from_bytes(padded[:4], "big")]


def _padded(body: bytes) -> bytes:
    """The body after its length, filled up to a round size: a refusal's own size would give its reason away."""
    framed = len(body).to_bytes(4, "big") + body
    return framed + bytes(-len(framed) % _PADDING)


def _split(payload: bytes) -> tuple[Header, bytes, bytes]:
    if len(payload) > MOST_BYTES:
        raise FormatError(f"it is larger than {MOST_BYTES >> 20} MB")
    if not payload.startswith(MAGIC) or len(payload) <= len(MAGIC) + _SIGNATURE:
        raise FormatError("it is cut short, or is no payload")
    if not 1 <= payload[len(MAGIC)] <= VERSION:
        raise FormatError(f"it has format {payload[len(MAGIC)]}, and this tedma-flwr reads up to {VERSION}")
    fields, ciphertext = split_json(payload[len(MAGIC) + 1 : -_SIGNATURE], _MOST_HEADER)
    if {name: type(value) for name, value in fields.items()} != Header.__annotations__:
        raise FormatError("its header has the wrong fields")
    if not 0 <= fields["serial"] < 2**63:
        raise FormatError("its serial is out of range")
    return Header(**fields), payload[: len(payload) - _SIGNATURE - len(ciphertext)], ciphertext
