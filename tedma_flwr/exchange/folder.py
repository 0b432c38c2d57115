"""Payloads as files in a folder."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import file_stem, is_spare, read_bytes, write_files
from tedma_flwr.base.types import FilePath
from tedma_flwr.exchange.envelope import MAGIC, MOST_BYTES, read_header


def store_payloads(payloads: list[bytes], folder: FilePath) -> list[Path]:
    """Write each payload under a name of its own, so that none ever replaces another."""
    files = {}
    for payload in payloads:
        header, digest = read_header(payload), hashlib.sha256(payload).hexdigest()[:8]
        files[Path(folder, f"{file_stem(header.sender)}-to-{file_stem(header.recipient)}-{digest}.payload")] = payload
    write_files(files)
    return list(files)


def stored_payloads(place: FilePath) -> Iterator[bytes]:
    """One payload file, or those below a folder, also if renamed. An oversized one is cut just past the limit."""
    if not Path(place).is_dir():
        yield read_bytes(place, "payload", MOST_BYTES)
        return
    for path in sorted(Path(place).rglob("*")):
        if path.name.startswith(".") or is_spare(path) or not path.is_file():
            continue
        try:
            with path.open("rb") as file:
                start = file.read(len(MAGIC))
                if start == MAGIC or path.suffix == ".payload":
                    yield start + file.read(min(path.stat().st_size, MOST_BYTES))
        except OSError as error:
            raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Move it away or allow reading.") from error
