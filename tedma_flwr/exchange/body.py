"""What an envelope holds: evidence (version 2), a portable model (version 1), a pickle, or a refusal."""

from typing import TypeAlias

import numpy as np

from tedma_flwr.base.errors import FormatError
from tedma_flwr.disclosure.payload.refusal import REASONS, Refusal
from tedma_flwr.portable.archive import pack, unpack
from tedma_flwr.portable.evidence import ArmsEvidence, Evidence
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import Pickled, PortableModel
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import widths_of

_MOST_METADATA = 64 << 10
_KINDS = {Evidence: "evidence", ArmsEvidence: "arms", PortableModel: "model"}


Model: TypeAlias = Evidence | ArmsEvidence | PortableModel | Pickled
Content: TypeAlias = Model | Refusal


def encode_body(content: Content) -> bytes:
    """JSON metadata and arrays."""
    if isinstance(content, Refusal):
        return pack({"kind": "refusal", "code": content.code, "limit": content.limit}, {})
    if isinstance(content, Pickled):
        return pack({"kind": "pickle"}, content.claims.to_arrays() | {"code": np.frombuffer(content.code, np.uint8)})
    return pack({"kind": _KINDS[type(content)]}, content.to_arrays())


def decode_body(body: bytes, study: Study) -> Content:
    """The validated content, for that study. A pickle is not loaded."""
    metadata, arrays = unpack(body, _MOST_METADATA)
    columns = sum(widths_of(study))
    if (arms := len(study.treatment.arms)) > 1 and metadata.get("kind") != "refusal":
        return ArmsEvidence.read(arrays, reference_of(study), arms)
    if metadata.get("kind") == "evidence" and study.format > 1:
        return Evidence.read(arrays, reference_of(study))
    if metadata.get("kind") == "model":
        return PortableModel.read(arrays, columns)
    if metadata.get("kind") == "pickle":
        return Pickled(PortableModel.read(arrays, columns), arrays.raw("code"))
    code, limit = metadata.get("code"), metadata.get("limit")
    if (
        metadata.get("kind") != "refusal"
        or code not in list(REASONS)
        or type(limit) is not int
        or not 0 <= limit < 10**9
    ):
        raise FormatError("it holds neither a model nor a known refusal")
    return Refusal(str(code), limit)
