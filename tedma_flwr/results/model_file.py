"""The file of a saved model."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from tedma_flwr.base.errors import FormatError, InputError
from tedma_flwr.base.schema import parse
from tedma_flwr.base.types import Arrays
from tedma_flwr.estimation.model.averaging import Averaging, Posterior
from tedma_flwr.estimation.outcomes import declared_kind
from tedma_flwr.estimation.weights.blends import BLENDS
from tedma_flwr.portable.archive import nested, pack, unpack
from tedma_flwr.results import format_1, format_2
from tedma_flwr.results.format_1 import FirstFormat
from tedma_flwr.study.definition import Study
from tedma_flwr.study.encoding import widths_of

MAGIC, VERSION = b"TEDMA-MODEL", 3
MOST_BYTES = 512 << 20
_CHECKSUM = 32


@dataclass(frozen=True)
class FittedComparison:
    """The estimate for one arm against the control, and its sites, the target first."""

    sites: tuple[str, ...]
    fitted: Posterior | FirstFormat
    is_blank: bool = False


def file_of(study: Study, comparisons: Sequence[FittedComparison]) -> bytes:
    """Magic, version, a SHA-256 checksum of the rest, JSON metadata and arrays."""
    arrays: Arrays = {}
    described = []
    for number, each in enumerate(comparisons):
        fitted = cast(Averaging, each.fitted)  # a model of an earlier format keeps the file that it was read from
        arrays |= nested(f"arm{number}", fitted.to_arrays())
        described.append({"sites": each.sites, "blend": fitted.blend.name})
    content = pack({"study": study.model_dump(mode="json", exclude_defaults=True), "arms": described}, arrays)
    if len(content) > MOST_BYTES - 1024:
        raise InputError(f"The model is over {MOST_BYTES >> 20} MB, and could not be loaded again. Grow fewer trees.")
    return MAGIC + bytes([VERSION]) + hashlib.sha256(content).digest() + content


def parts_of(content: bytes) -> tuple[Study, list[FittedComparison]]:
    """The inverse of `file_of`, for this format and each earlier one."""
    start = len(MAGIC) + 1 + _CHECKSUM
    if not content.startswith(MAGIC) or len(content) < start:
        raise FormatError("it is not a saved model")
    if not 1 <= (version := content[len(MAGIC)]) <= VERSION:
        raise FormatError(f"it has format {version}, and this tedma-flwr reads up to {VERSION}")
    if hashlib.sha256(memoryview(content)[start:]).digest() != content[start - _CHECKSUM : start]:
        raise FormatError("it is damaged or cut short")
    metadata, arrays = unpack(content[start:], 64 << 20)
    study, described = parse(Study, metadata.get("study"), "its study"), metadata.get("arms", [metadata])
    if (
        not isinstance(described, list)
        or len(described) != len(study.treatment.arms)
        or (version == 1 and len(described) > 1)
    ):
        raise FormatError("it does not describe its study's arms")
    outcome, columns, comparisons = study.outcome, sum(widths_of(study)), []
    kind = declared_kind(outcome.stated)
    blends = (format_1.BLEND_NAMES, format_2.BLEND_NAMES, tuple(BLENDS))[version - 1]
    read = format_2.SecondFormat if version == 2 else Averaging.read
    for number, each in enumerate(described):
        sites, blend = (each.get("sites"), each.get("blend")) if isinstance(each, dict) else (None, None)
        is_named = isinstance(sites, list) and sites and all(isinstance(name, str) for name in sites)
        if not isinstance(sites, list) or not is_named or blend not in blends:
            raise FormatError("it does not name its sites and its method")
        fitted = (
            FirstFormat(arrays, str(blend), columns, len(sites))
            if version == 1
            else read(arrays.part(f"arm{number}"), kind, str(blend), columns, len(sites))
        )
        comparisons.append(FittedComparison(tuple(sites), fitted))
    if len({len(each.fitted.draws) for each in comparisons if isinstance(each.fitted, Posterior)}) > 1:
        raise FormatError("its arms were not fitted together")
    return study, comparisons
