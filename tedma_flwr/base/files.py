"""Reading files with clear errors, and writing them whole or not at all."""

import os
import re
import secrets
from collections.abc import Collection, Mapping
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import FilePath


def read_bytes(path: FilePath, what: str, most: int) -> bytes:
    """The content of a file of at most `most` bytes. `what` names its role in messages."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A limit to read() reserves that much memory, so it is given only for a pipe, which has no size.
            content = b"" if size > most else file.read(-1 if size else most + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {str(path)!r}: {error.strerror}. Check the path.") from error
    if max(size, len(content)) > most:
        raise InputError(
            f"The {what} {str(path)!r} is over the limit of {most >> 20:,} MB. Check that it is the right file."
        )
    return content


def write_files(contents: Mapping[Path, bytes], private: Collection[Path] = ()) -> None:
    """Write every file beside its place, then move them all in. Private files get mode 0600."""
    drafts = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp") for path in contents}
    written = []
    try:
        for path, draft in drafts.items():
            if path.is_dir():
                raise InputError(f"Cannot write {str(path)!r}: it is a folder. Choose another place.")
            path.parent.mkdir(parents=True, exist_ok=True)
            flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
            with os.fdopen(os.open(draft, flags, 0o600 if path in private else 0o666), "wb") as file:
                written.append(draft)
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Choose another place.") from error
    finally:
        for draft in written:
            draft.unlink(missing_ok=True)


def file_stem(name: str) -> str:
    """A name that is safe as part of a file's."""
    return re.sub(r"[^\w-]", "_", name)[:40].lstrip("-") or "_"


def check_folder(folder: FilePath) -> None:
    """Fail now, not after a long fit, if results could not be written to `folder`."""
    existing = next(path for path in (Path(folder), *Path(folder).absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write to {str(folder)!r}: {str(existing)!r} is no writable folder. Choose another place."
        )
