"""A site's two key pairs, one to sign and one to decrypt, and the files that hold them."""

import base64
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import file_stem, read_bytes, write_files
from tedma_flwr.base.labels import label
from tedma_flwr.base.text import as_utf8
from tedma_flwr.base.types import FilePath
from tedma_flwr.study.definition import PublicKeys

FORMAT = 1
PASSPHRASE_VARIABLE = "TEDMA_PASSPHRASE"
_PEM = serialization.Encoding.PEM
_BLOCK = re.compile(r"-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----")


class LockedKeyError(InputError):
    """The key has a passphrase, and none was given."""


@dataclass(frozen=True)
class SiteKey:
    """A site's name and private keys.

    >>> len(SiteKey.generate("St Mary").public.signing_key)
    44
    """

    name: str
    signing: Ed25519PrivateKey = field(repr=False)
    decryption: X25519PrivateKey = field(repr=False)

    @classmethod
    def generate(cls, name: str) -> Self:
        """New random keys for the site."""
        if not 0 < len(label(name)) <= 200:
            raise InputError("A site's name has 1 to 200 characters. Choose another.")
        return cls(label(name), Ed25519PrivateKey.generate(), X25519PrivateKey.generate())

    @classmethod
    def read(cls, path: FilePath, passphrase: str | None = None) -> Self:
        """The keys in a NAME.key file. The passphrase, if it has one, is by default taken from TEDMA_PASSPHRASE."""
        name, blocks = _read_blocks(path, "PRIVATE", "NAME.key")
        locked, secret = b"ENCRYPTED" in blocks[0], (passphrase or os.environ.get(PASSPHRASE_VARIABLE, "")).encode()
        if locked and not secret:
            raise LockedKeyError(f"The key {str(path)!r} has a passphrase. Put it in {PASSPHRASE_VARIABLE}.")
        try:
            signing, decryption = (
                serialization.load_pem_private_key(pem, secret if locked else None) for pem in blocks
            )
        except (ValueError, TypeError, UnsupportedAlgorithm):
            if locked:
                raise InputError(f"The passphrase does not open {str(path)!r}. Try it again.") from None
            raise _damaged(path) from None
        if not isinstance(signing, Ed25519PrivateKey) or not isinstance(decryption, X25519PrivateKey):
            raise _damaged(path)
        return cls(name, signing, decryption)

    @property
    def public(self) -> PublicKeys:
        """The public halves, as the study lists them."""
        return _as_listed(self.signing.public_key(), self.decryption.public_key())

    def save(self, folder: FilePath, passphrase: str | None = None) -> Path:
        """Write NAME.key (mode 0600) and NAME.pub, never over an existing key. Returns the path of NAME.key."""
        private, public = (Path(folder, f"{file_stem(self.name)}.{kind}") for kind in ("key", "pub"))
        for path in (private, public):
            if path.exists():
                raise InputError(f"{str(path)!r} exists, and a key is never overwritten. Choose another folder.")
        lock = (
            serialization.BestAvailableEncryption(passphrase.encode()) if passphrase else serialization.NoEncryption()
        )
        header = json.dumps({"format": FORMAT, "site": self.name}).encode() + b"\n"
        contents = {private: header, public: header}
        for key in (self.signing, self.decryption):
            contents[private] += key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, lock)
            contents[public] += key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
        write_files(contents, private={private})
        return private


def read_public(path: FilePath) -> tuple[str, PublicKeys]:
    """The site's name and public keys in a NAME.pub file."""
    name, blocks = _read_blocks(path, "PUBLIC", "NAME.pub")
    try:
        signing, encryption = map(serialization.load_pem_public_key, blocks)
    except (ValueError, UnsupportedAlgorithm):
        raise _damaged(path) from None
    if not isinstance(signing, Ed25519PublicKey) or not isinstance(encryption, X25519PublicKey):
        raise _damaged(path)
    return name, _as_listed(signing, encryption)


def _as_listed(*keys: Ed25519PublicKey | X25519PublicKey) -> PublicKeys:
    signing, encryption = (base64.b64encode(key.public_bytes_raw()).decode() for key in keys)
    return PublicKeys(signing_key=signing, encryption_key=encryption)


def _read_blocks(path: FilePath, kind: str, expected: str) -> tuple[str, list[bytes]]:
    content = read_bytes(path, "key file", 1 << 20)
    try:
        text = as_utf8(content, "the key file").decode().strip()
        header = json.loads(text.splitlines()[0])
        version, name = header["format"], label(header["site"])
        blocks = [block.encode() for block in _BLOCK.findall(text) if f"{kind} KEY" in block]
    except (ValueError, TypeError, LookupError, RecursionError):
        version, name, blocks = FORMAT, "", []
    if version != FORMAT:
        raise InputError(f"The key file {str(path)!r} has format {version!r}, not {FORMAT}. Upgrade tedma-flwr.")
    if len(blocks) != 2:
        raise InputError(f"{str(path)!r} is not a site's {kind.lower()} key file. Give its {expected}.")
    return name, blocks


def _damaged(path: FilePath) -> InputError:
    return InputError(f"The key file {str(path)!r} is damaged. Copy it again, or make new keys with `tedma keygen`.")
