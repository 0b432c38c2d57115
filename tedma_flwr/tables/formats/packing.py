"""Compressed files, unpacked within the limit on a table's size."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from typing import Any

import pyarrow as pa

from tedma_flwr.base.errors import InputError

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_BYTES_AT_ONCE = 1 << 22


def unpacked(content: bytes, source: str, most: int) -> bytes:
    """What a gzip, bzip2, xz or zstd file holds. Other content is returned as it is."""
    opener = next((opener for start, opener in _OPENERS.items() if re.match(start, content)), None)
    if opener is None:
        return content
    whole = io.BytesIO()
    try:
        with opener(io.BytesIO(content)) as file:
            while piece := file.read(_BYTES_AT_ONCE):  # read() reserves all that it is asked for
                whole.write(piece)
                check_size(whole.tell(), source, most)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        raise InputError(f"Cannot unpack {source}: it is cut short or damaged. Export the table again.") from None
    return whole.getvalue()


def check_size(size: int, source: str, most: int) -> None:
    """Refuse a compressed file that is too large once unpacked."""
    if size > most:
        raise InputError(f"{source} unpacks to over the limit of {most >> 20:,} MB. Export only the study's columns.")
