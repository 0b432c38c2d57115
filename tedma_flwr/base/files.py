"""Reading files with clear errors, and writing them whole or not at all."""

import os
import re
import secrets
import signal
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import current_thread, main_thread

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.types import FilePath

# Before version 0.3.0, spare files were hidden.
_SPARE = re.compile(r"(.+)\.[0-9a-f]{8}\.(?:unfinished|replaced)|\.(.+)\.[0-9a-f]{8}\.tmp")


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

    Nothing can stop `kill -9` or a power cut. So the earlier files are all moved aside before a new one takes its
    name, and new never stands beside old. What is left over then is in plain sight, and the next write removes it.

    Raises FileInUseError if one is open in another program, and InputError for any other failure.
    """
    drafts: dict[Path, Path] = {}
    earlier: dict[Path, Path] = {}
    placed: list[Path] = []
    left_over = _spares_of(contents)
    with _stop_signals_held():
        try:
            for path, content in contents.items():
                if path.is_dir():
                    raise InputError(f"Cannot write {str(path)!r}: it is a folder. Choose another place.")
                path.parent.mkdir(parents=True, exist_ok=True)
                drafts[path] = _spare(path, "unfinished")
                _write_new(drafts[path], content, 0o600 if path in private else 0o666)
            try:
                for path in filter(os.path.lexists, contents if len(contents) > 1 else ()):  # one is a single step
                    earlier[path] = _spare(path, "replaced")
                    path.replace(earlier[path])
                for path, draft in drafts.items():
                    draft.replace(path)
                    placed.append(path)
            except PermissionError as error:
                raise FileInUseError(
                    f"Cannot replace {str(path)!r}: it is open in another program, such as Excel, or is "
                    "write-protected. Close it and try again. The earlier files are as they were."
                ) from error
        except OSError as error:
            raise InputError(f"Cannot write {str(path)!r}: {error.strerror}. Choose another place.") from error
        finally:
            if len(placed) == len(contents):
                _remove([*earlier.values(), *left_over])
            else:
                _remove([*placed, *drafts.values()])
                for path, aside in earlier.items():
                    with suppress(OSError):  # it then stays under its other name, so that nothing is lost
                        aside.replace(path)


def is_spare(path: Path) -> bool:
    """Whether a file is one that `write_files` is working on, or left behind when it was killed."""
    return _SPARE.fullmatch(path.name) is not None


def _spare(path: Path, state: str) -> Path:
    """A new name in the same folder, so that a move is one step."""
    return path.with_name(f"{path.name}.{secrets.token_hex(4)}.{state}")


def _spares_of(paths: Collection[Path]) -> list[Path]:
    spares = []
    for folder in {path.parent for path in paths}:
        with suppress(OSError):
            found = filter(None, map(_SPARE.fullmatch, os.listdir(folder)))  # noqa: PTH208  (a Path for each is slow)
            spares += [folder / each[0] for each in found if folder / (each[1] or each[2]) in paths]
    return spares


def _write_new(path: Path, content: bytes, mode: int) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Let a plain `kill`, or a closed terminal, end the process only afterwards. Only the main thread can do that."""
    arrived: list[int] = []
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    held = [stop for stop in stops if signal.getsignal(stop) == signal.SIG_DFL and current_thread() is main_thread()]
    for stop in held:
        signal.signal(stop, lambda number, _: arrived.append(number))
    try:
        yield
    finally:
        for stop in held:
            signal.signal(stop, signal.SIG_DFL)
        for number in arrived:
            signal.raise_signal(number)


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
