"""A site's two key pairs, one to sign and one to decrypt, and the files that hold them."""

import base64
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.labels import label
from tedma_flwr.base.types import FilePath
from tedma_flwr.study import PublicKeys

FORMAT = 1
_PEM = serialization.Encoding.PEM
_BLOCK = re.compile(rb"-----BEGIN [A-Z ]+-----[^-]+-----END [A-Z ]+-----")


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
    def read(cls, path: FilePath) -> Self:
        """The keys in a NAME.key file."""
        content = read_bytes(path, "key file", 1 << 20)
        try:
            header = json.loads(content.splitlines()[0])
            version, name = header["format"], header["site"]
            signing, decryption = (serialization.load_pem_private_key(pem, None) for pem in _BLOCK.findall(content))
        except (ValueError, TypeError, LookupError, UnsupportedAlgorithm, RecursionError):
            raise InputError(f"{str(path)!r} is not a site's private key file. Give its NAME.key.") from None
        if (
            version != FORMAT
            or not isinstance(signing, Ed25519PrivateKey)
            or not isinstance(decryption, X25519PrivateKey)
        ):
            raise InputError(f"The key file {str(path)!r} is not of format {FORMAT}. Upgrade tedma-flwr.")
        return cls(label(name), signing, decryption)

    @property
    def public(self) -> PublicKeys:
        """The public halves, as the study lists them."""
        keys = (self.signing.public_key(), self.decryption.public_key())
        signing, encryption = (base64.b64encode(key.public_bytes_raw()).decode() for key in keys)
        return PublicKeys(signing_key=signing, encryption_key=encryption)

    def save(self, folder: FilePath) -> Path:
        """Write NAME.key (mode 0600) and NAME.pub, never over an existing key. Returns the path of NAME.key."""
        stem = re.sub(r"[^\w-]", "_", self.name)
        private, public = Path(folder, f"{stem}.key"), Path(folder, f"{stem}.pub")
        if private.exists():
            raise InputError(f"{str(private)!r} exists, and a key is never overwritten. Choose another folder.")
        header = json.dumps({"format": FORMAT, "site": self.name}).encode() + b"\n"
        contents = {private: header, public: header}
        for key in (self.signing, self.decryption):
            contents[private] += key.private_bytes(
                _PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
            contents[public] += key.public_key().public_bytes(_PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
        write_files(contents, private={private})
        return private
