"""What an envelope holds: a portable model, or a refusal with one of a few fixed reasons."""

from dataclasses import dataclass

from tedma_flwr.base.errors import FormatError
from tedma_flwr.models.archive import pack, unpack
from tedma_flwr.models.portable import PortableModel

_REASONS = {
    "too-few-rows": "fewer than {limit} rows in one arm",
    "too-few-events": "fewer than {limit} events or non-events",
    "bad-table": "its table does not fit the study; the site's own log says why",
    "policy": "its model did not pass its own policy",
    "failed": "its model could not be fitted; the site's own log says why",
}


@dataclass(frozen=True)
class Refusal:
    """Why a site sends no model. `limit` is a setting of its policy, never a figure from its data."""

    code: str
    limit: int = 0

    def __str__(self) -> str:
        return _REASONS[self.code].format(limit=self.limit)


def encode_body(content: PortableModel | Refusal) -> bytes:
    """JSON metadata and arrays."""
    if isinstance(content, Refusal):
        return pack({"kind": "refusal", "code": content.code, "limit": content.limit}, {})
    return pack({"kind": "model"}, content.to_arrays())


def decode_body(body: bytes, columns: int) -> PortableModel | Refusal:
    """The validated content, for a study with that many encoded columns."""
    metadata, arrays = unpack(body, 64 << 10)
    if metadata.get("kind") == "model":
        return PortableModel.read(arrays, columns)
    code, limit = metadata.get("code"), metadata.get("limit")
    if (
        metadata.get("kind") != "refusal"
        or code not in list(_REASONS)
        or type(limit) is not int
        or not 0 <= limit < 10**9
    ):
        raise FormatError("it holds neither a model nor a known refusal")
    return Refusal(str(code), limit)
