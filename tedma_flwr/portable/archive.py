"""JSON metadata and named arrays as bytes, and a reader that believes none of it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from tedma_flwr.base.errors import FormatError
from tedma_flwr.base.types import Arrays, Bools, Floats, Ints

LARGEST = 1e60
"""No stored number is larger, so that products and squares of them stay finite."""


def frame_json(metadata: Mapping[str, Any]) -> bytes:
    """A JSON object after its length."""
    text = json.dumps(metadata, sort_keys=True, separators=(",", ":"), allow_nan=False).encode()
    return len(text).to_bytes(4, "big") + text


def split_json(content: bytes, most: int) -> tuple[dict[str, Any], bytes]:
    """The framed JSON object of at most `most` bytes that opens `content`, and what follows it."""
    length = int.from_bytes(content[:4], "big")
    if length > min(most, len(content) - 4):
        raise FormatError("its header is cut short or too large")
    try:
        metadata = json.loads(content[4 : 4 + length].decode())
    except (ValueError, RecursionError) as error:
        raise FormatError("its header is not JSON") from error
    if not isinstance(metadata, dict):
        raise FormatError("its header is not a JSON object")
    return metadata, content[4 + length :]


def pack(metadata: Mapping[str, Any], arrays: Arrays) -> bytes:
    """Framed JSON, then the arrays as safetensors."""
    return frame_json(metadata) + safetensors.numpy.save({name: np.array(a, order="C") for name, a in arrays.items()})


def unpack(content: bytes, most_metadata: int) -> tuple[dict[str, Any], "ArrayReader"]:
    """The inverse of `pack`. Neither the metadata nor the list of arrays may be over `most_metadata` bytes."""
    metadata, rest = split_json(content, most_metadata)
    if int.from_bytes(rest[:8], "little") > most_metadata:
        raise FormatError("its list of arrays is too large")
    try:
        return metadata, ArrayReader(safetensors.numpy.load(rest))
    except Exception as error:  # safetensors raises its own error, KeyError, TypeError and more
        raise FormatError("its arrays cannot be read") from error


def nested(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays of a part, named as `ArrayReader.part` finds them."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


class ArrayReader:
    """Hands out arrays only once their type, shape and values are checked. None in a shape is any length."""

    def __init__(self, arrays: Arrays, prefix: str = "") -> None:
        self._arrays = arrays
        self._prefix = prefix

    def part(self, name: str) -> "ArrayReader":
        """The reader of a nested part."""
        return ArrayReader(self._arrays, f"{self._prefix}{name}.")

    def has(self, name: str) -> bool:
        """Whether there is an array of that name."""
        return self._prefix + name in self._arrays

    def floats(self, name: str, *shape: int | None, least: float = -LARGEST) -> Floats:
        """Finite numbers from `least` up."""
        array = self._take(name, np.float64, shape)
        self.require(bool(np.all((array >= least) & (array <= LARGEST))), f"{name} is not finite or is out of range")
        return array

    def indices(self, name: str, *shape: int | None, least: int = 0, below: int) -> Ints:
        """Whole numbers from `least` up to, and without, `below`."""
        array = self._take(name, np.int64, shape)
        self.require(bool(np.all((array >= least) & (array < below))), f"{name} is out of range")
        return array

    def flags(self, name: str, *shape: int | None) -> Bools:
        """Booleans."""
        array = self._take(name, np.bool_, shape)
        self.require(bool(np.all(array.view(np.uint8) <= 1)), f"{name} is not true or false")
        return array

    def raw(self, name: str) -> bytes:
        """Bytes, of which nothing is known."""
        return self._take(name, np.uint8, (None,)).tobytes()

    def require(self, condition: bool, problem: str) -> None:
        """Refuse the content unless the condition holds."""
        if not condition:
            raise FormatError(f"{self._prefix}{problem}")

    def _take(self, name: str, dtype: type, shape: tuple[int | None, ...]) -> NDArray[Any]:
        self.require(self.has(name), f"{name} is missing")
        array = self._arrays[self._prefix + name]
        fits = array.ndim == len(shape) and all(w in (None, n) for w, n in zip(shape, array.shape, strict=True))
        self.require(fits and array.dtype == dtype, f"{name} has the wrong type or shape")
        return np.array(array, order="C")  # an aligned, writable copy, as compiled code expects
