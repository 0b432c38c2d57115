"""What an envelope holds: a portable model, a pickle, or a refusal with one of a few fixed reasons."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tedma_flwr.base.errors import FormatError
from tedma_flwr.models.archive import pack, unpack
from tedma_flwr.models.portable import PortableModel

_MOST_METADATA = 64 << 10
_REASONS = {
    "too-few-rows": "fewer than {limit} rows in one arm",
    "too-few-events": "fewer than {limit} events or non-events, or a result that would imply its outcomes",
    "small-group": "its policy asks for {limit} rows in each arm of every leaf, level and hinge",
    "implied-outcomes": "its policy asks for {limit} events and non-events, in both arms, in every leaf and level",
    "too-many-parameters": "its policy asks for {limit} rows for each coefficient or leaf",
    "not-coarse": "its policy asks for round thresholds, ranges and counts",
    "not-clipped": "its policy asks that extreme outcomes be clipped before fitting",
    "no-pickle": "its policy allows no pickle",
    "awaits-approval": "it has sent a model before, and a new one waits for its operator's approval",
    "bad-table": "its table does not fit the study; the site's own log says why",
    "failed": "its model could not be fitted; the site's own log says why",
}


@dataclass(frozen=True)
class Refusal:
    """Why a site sends no model. `limit` is a setting of its policy, never a figure from its data."""

    code: str
    limit: int = 0

    def __str__(self) -> str:
        return _REASONS[self.code].format(limit=self.limit)

    @property
    def may_pass(self) -> bool:
        """Whether the site may have put it right by the time it is asked again."""
        return self.code not in ("too-few-rows", "too-few-events")


@dataclass(frozen=True)
class Pickled:
    """A model that travels as it is. `code` is a zlib-compressed pickle, and `claims` has an empty function."""

    claims: PortableModel
    code: bytes


Content: TypeAlias = PortableModel | Pickled | Refusal


def encode_body(content: Content) -> bytes:
    """JSON metadata and arrays."""
    if isinstance(content, Refusal):
        return pack({"kind": "refusal", "code": content.code, "limit": content.limit}, {})
    if isinstance(content, Pickled):
        return pack({"kind": "pickle"}, content.claims.to_arrays() | {"code": np.frombuffer(content.code, np.uint8)})
    return pack({"kind": "model"}, content.to_arrays())


def decode_body(body: bytes, columns: int) -> Content:
    """The validated content, for a study with that many encoded columns. A pickle is not loaded."""
    metadata, arrays = unpack(body, _MOST_METADATA)
    if metadata.get("kind") == "model":
        return PortableModel.read(arrays, columns)
    if metadata.get("kind") == "pickle":
        return Pickled(PortableModel.read(arrays, columns), arrays.raw("code"))
    code, limit = metadata.get("code"), metadata.get("limit")
    if (
        metadata.get("kind") != "refusal"
        or code not in list(_REASONS)
        or type(limit) is not int
        or not 0 <= limit < 10**9
    ):
        raise FormatError("it holds neither a model nor a known refusal")
    return Refusal(str(code), limit)
