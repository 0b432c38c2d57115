"""Reading files with clear errors, and writing them whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import FilePath


class FileInUseError(InputError):
    """A file cannot be replaced. On Windows that is so while another program has it open."""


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
    """Write all the files, or leave all as they were. Private files get mode 0600, which Windows ignores.

    Raises FileInUseError if one is open in another program, and InputError for any other failure.
    """
    drafts: dict[Path, Path] = {}
    backups: dict[Path, Path] = {}
    replaced: list[Path] = []
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise InputError(f"Cannot write {str(path)!r}: it is a folder. Choose another place.")
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = _write_beside(path, content, 0o600 if path in private else 0o666)
        try:
            for path in filter(Path.exists, list(contents)[:-1]):  # nothing can fail after the last is replaced
                backups[path] = _write_beside(path, path.read_bytes(), 0o600)
                with suppress(OSError):  # some network drives keep no modes
                    shutil.copystat(path, backups[path])
            for path, draft in drafts.items():
                draft.replace(path)
                replaced.append(path)
        except PermissionError as error:
            raise FileInUseError(
                f"Cannot replace {str(path)!r}: it is open in another program, such as Excel, or is write-protected. "
                "Close it and try again. The earlier files are as they were."
            ) from error
    except OSError as error:
        raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Choose another place.") from error
    finally:
        for path in replaced if len(replaced) < len(contents) else ():
            _put_back(path, backups.pop(path, None))
        for spare in (*drafts.values(), *backups.values()):
            with suppress(OSError):
                spare.unlink()


def _write_beside(path: Path, content: bytes, mode: int) -> Path:
    """A new hidden file in the same folder, so that moving it into place is one step."""
    spare = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    descriptor = os.open(spare, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        spare.unlink()
        raise
    return spare


def _put_back(path: Path, backup: Path | None) -> None:
    with suppress(OSError):  # the backup then stays, so that nothing is lost
        if backup is None:
            path.unlink()
        else:
            backup.replace(path)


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
