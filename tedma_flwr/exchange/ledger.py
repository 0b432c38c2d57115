"""A site's ledger: an append-only log of what left it, and the models that the log names."""

import hashlib
import os
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from filelock import FileLock, Timeout
from pydantic import Field, ValidationError

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import check_folder, read_bytes, write_files
from tedma_flwr.base.labels import printable
from tedma_flwr.base.schema import Schema
from tedma_flwr.base.version import __version__
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.envelope import MOST_BYTES

_PATIENCE = 3600.0  # seconds for which another process may be fitting
_ELSEWHERE = "also-used-another-ledger"
_PENDING, _STAMP = ".pending", ".release"
_CHECK = b',"check":"'
_FORWARDING = b'"event":"forwardable"'
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Event = Literal["sent", "held", "approved"]


def digest(content: bytes) -> str:
    """The SHA-256 of some bytes, as `sha256sum` prints it."""
    return hashlib.sha256(content).hexdigest()


def clock_serial() -> int:
    """A payload's serial where no log can say more: the time in microseconds."""
    return time.time_ns() // 1000


def _now() -> str:
    return datetime.fromtimestamp(clock_serial() // 1_000_000, UTC).isoformat()


class Origin(Schema):
    """All that a model came from. `rows` is a hash of the rows used, or None if they could not be read."""

    study: Digest
    rows: Digest | None
    learner: str
    seed: int
    policy: Policy


class Entry(Schema):
    """One line of the log. `body` and `payload` are hashes, and `check` is that of the log up to this field."""

    format: Literal[1] = 1
    time: str
    event: Event
    target: str | None
    holds: Literal["model", "pickle", "refusal"]
    reason: str | None
    body: Digest
    payload: Digest | None
    origin: Origin
    check: Digest


class Forwarding(Schema):
    """A line of the log at a target: the hashes of the `files` that were written to be forwarded, and of a sketch."""

    format: Literal[1] = 1
    time: str
    event: Literal["forwardable"] = "forwardable"
    study: Digest
    policy: Policy
    folder: str
    files: dict[str, Digest]
    sketch: Digest
    check: Digest


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Make a private folder, and keep other processes out. Raises OSError, or `Timeout` if one stays in too long."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    with FileLock(folder / "lock", timeout=_PATIENCE):
        yield


class _Log:
    """The entries of a log, and the hash of all its bytes, which the next entry's check goes on from."""

    def __init__(self, path: Path) -> None:
        content = read_bytes(path, "log", 1 << 30) if path.exists() else b""
        self.entries: list[Entry | Forwarding] = []
        self._hash, self._ends_whole = hashlib.sha256(), not content or content.endswith(b"\n")
        for number, line in enumerate(content.splitlines(keepends=True), start=1):
            try:
                self.entries.append((Forwarding if _FORWARDING in line else Entry).model_validate_json(line))
                self._hash.update(line[: line.rfind(_CHECK)])
                intact, line = self.entries[-1].check == self._hash.hexdigest(), line[line.rfind(_CHECK) :]
            except ValidationError as error:
                intact = error.errors()[0]["type"] == "json_invalid"  # a crash cut the line short, and nothing left
            if not intact:
                raise InputError(
                    f"The log {str(path)!r} was changed at or before line {number}, or is from a later tedma-flwr. "
                    "Restore it, or rename it: a new one is then started, and the next model needs approval."
                )
            self._hash.update(line)

    def add(self, entry: Entry | Forwarding) -> bytes:
        """Give the entry its check, and return the bytes to append to the file."""
        start = b"" if self._ends_whole else b"\n"
        start += entry.model_dump_json(exclude={"check"}).encode().removesuffix(b"}")
        self._hash.update(start)
        check = self._hash.hexdigest()
        end = _CHECK + check.encode() + b'"}\n'
        self._hash.update(end)
        self._ends_whole = True
        self.entries.append(entry.model_copy(update={"check": check}))
        return start + end


class Ledger:
    """A folder with log.jsonl and a file for each model. `beside_key` is where it would be if no setting named it."""

    def __init__(self, folder: Path, beside_key: Path | None = None) -> None:
        self.folder, self.log = folder, folder / "log.jsonl"
        self._beside_key = beside_key if beside_key and beside_key.resolve() != folder.resolve() else None
        self._locked_log: _Log | None = None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out, so that two requests at once cannot both send a first model.

        Nobody else writes the log meanwhile, so it is read once. Raises InputError if it was changed or is unwritable.
        """
        with ExitStack() as lock:
            try:
                lock.enter_context(folder_lock(self.folder))
            except Timeout:
                message = f"Another process holds the ledger {str(self.folder)!r}. End it, and try again."
                raise InputError(message) from None
            except OSError as error:
                raise self._unwritable(error) from error
            self._locked_log = _Log(self.log)
            try:
                self._settle()
                yield
            finally:
                self._locked_log = None

    def check_writable(self) -> None:
        """Raise InputError if nothing could be logged. It writes nothing."""
        check_folder(self.folder)
        if self.log.exists() and not os.access(self.log, os.W_OK):
            raise InputError(
                f"Cannot write the log {str(self.log)!r}, and nothing leaves unless it is logged. Allow it."
            )

    def entries(self) -> list[Entry]:
        """Every entry about a payload, oldest first. Raises InputError if any line was changed."""
        return [entry for entry in self.lines() if isinstance(entry, Entry)]

    def lines(self) -> list[Entry | Forwarding]:
        """Those, and the entries about files that were written to be forwarded."""
        return list(self._read().entries)

    def sketches(self) -> list[tuple[Forwarding, bytes]]:
        """Each earlier forwarding whose sketch of the rows is still there, with that sketch, the latest first."""
        found = ((line, self._sketch_file(line.sketch)) for line in self.lines()[::-1] if isinstance(line, Forwarding))
        return [(line, read_bytes(path, "sketch", 1 << 20)) for line, path in found if path.exists()]

    def record_forwarding(self, study: str, policy: Policy, files: Mapping[Path, bytes], sketch: bytes) -> None:
        """Keep the sketch, and add a line for files of one folder that are about to be written."""
        path = self._sketch_file(digest(sketch))
        write_files({path: sketch}, private={path})
        entry = Forwarding(
            time=_now(),
            study=study,
            policy=policy,
            folder=printable(str(next(iter(files)).parent.absolute())),
            files={file.name: digest(content) for file, content in files.items()},
            sketch=digest(sketch),
            check=digest(b""),
        )
        self._append(self._read().add(entry))

    def used_beside_key(self) -> Path | None:
        """The ledger beside the key, if the settings name this one in its place and that one tells of a model."""
        return self._beside_key if self._beside_key and Ledger(self._beside_key).has_released() else None

    def has_released(self) -> bool:
        """Whether any model may have left. The models' files still say so if the log is gone."""
        return (
            any(self.folder.glob("*.model"))
            or (self.folder / _ELSEWHERE).exists()
            or any(entry.holds != "refusal" for entry in self.entries())
        )

    def standing(self, study: str, targets: Collection[str] = ()) -> Entry | None:
        """The last model that was sent or approved for that study, unless it was withdrawn.

        One from before release 0.3.0 lacks today's protections, so it stands only for `targets` that have it already.
        """
        cleared = [entry for entry in self._models(study) if entry.event != "held"]
        if not cleared or self.has_withdrawn(study):
            return None
        last = cleared[-1]
        have_it = {entry.target for entry in cleared if entry.body == last.body and entry.event == "sent"}
        has_spent_epsilon = bool(have_it) and last.origin.policy.epsilon is not None
        return last if self._is_stamped(last) or has_spent_epsilon or have_it >= set(targets) else None

    def has_withdrawn(self, study: str) -> bool:
        """Whether a refusal was approved for that study, and no model has been cleared since."""
        cleared = (each for each in self.entries()[::-1] if each.origin.study == study and each.event != "held")
        last = next((each for each in cleared if each.holds != "refusal" or each.event == "approved"), None)
        return last is not None and last.holds == "refusal"

    def waiting(self, study: str) -> Entry | None:
        """The model for that study that waits for approval. One from before release 0.3.0 must be fitted again."""
        decisions = [entry for entry in self._models(study) if entry.event != "sent"]
        if not decisions or decisions[-1].event != "held":
            return None
        return decisions[-1] if self._is_stamped(decisions[-1]) else None

    def stamp(self, body: bytes) -> None:
        """Note that the present release has fitted this model."""
        path = self.folder / f"{digest(body)}{_STAMP}"
        write_files({path: f"{__version__}\n".encode()}, private={path})

    def _is_stamped(self, entry: Entry) -> bool:
        return (self.folder / f"{entry.body}{_STAMP}").exists()

    def body(self, entry: Entry) -> bytes:
        """The model that an entry names."""
        path = self.folder / f"{entry.body}.model"
        if not path.exists() and path.with_suffix(_PENDING).exists():
            path = path.with_suffix(_PENDING)
        if not path.exists() or digest(body := read_bytes(path, "model", MOST_BYTES)) != entry.body:
            raise InputError(f"{str(path)!r} is missing or damaged. Restore it, or run `tedma share --approve`.")
        return body

    def record(
        self,
        event: Event,
        holds: Literal["model", "pickle", "refusal"],
        reason: str | None,
        body: bytes,
        origin: Origin,
        payloads: dict[str, bytes] | None = None,
    ) -> None:
        """Keep the model, and add a line for each payload, or else one. All is on the disk before anything leaves.

        The log's line is the step that counts. Until it is written, the model's file is pending and tells of nothing.
        """
        if holds != "refusal":
            path = self.folder / f"{digest(body)}{_PENDING}"
            write_files({path: body}, private={path})
        log, added = self._read(), b""
        sent: dict[str | None, str | None] = {name: digest(payload) for name, payload in (payloads or {}).items()}
        for target, payload in (sent or {None: None}).items():
            entry = Entry(
                time=_now(),
                event=event,
                target=target,
                holds=holds,
                reason=reason,
                body=digest(body),
                payload=payload,
                origin=origin,
                check=digest(b""),
            )
            added += log.add(entry)
        self._append(added)
        self._settle()
        if holds != "refusal" and self._beside_key:
            with suppress(OSError):  # so that a run without the settings file does not start with a clean slate
                self._beside_key.mkdir(0o700, exist_ok=True)
                (self._beside_key / _ELSEWHERE).touch()

    def next_serial(self) -> int:
        """The time in microseconds, or more if that is needed to outrank every payload in the log.

        A serial is below the end of the second that its line names, or else is this very sum for fewer lines.
        """
        sent = [datetime.fromisoformat(entry.time).timestamp() for entry in self.entries() if entry.event == "sent"]
        return max(clock_serial(), (int(max(sent, default=0)) + 1) * 1_000_000 + len(sent))

    def _settle(self) -> None:
        """Give each pending model that the log names its lasting name. Any other never left, and is removed."""
        logged = {entry.body for entry in self.entries()}
        try:
            for path in self.folder.glob(f"*{_PENDING}"):
                if path.stem in logged:
                    path.replace(path.with_suffix(".model"))
                else:
                    path.unlink()
        except OSError as error:
            raise self._unwritable(error) from error

    def _sketch_file(self, sketch: str) -> Path:
        return self.folder / f"{sketch}.sketch"

    def _append(self, added: bytes) -> None:
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            with os.fdopen(os.open(self.log, flags, 0o600), "ab") as file:
                file.write(added)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            self._locked_log = None  # it holds entries that the file may not
            raise self._unwritable(error) from error

    def _models(self, study: str) -> list[Entry]:
        return [entry for entry in self.entries() if entry.origin.study == study and entry.holds != "refusal"]

    def _read(self) -> _Log:
        return self._locked_log or _Log(self.log)

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write the ledger {str(self.folder)!r}: {error.strerror}. Nothing leaves unless it is logged. "
            'Allow writing there, or name another folder as ledger = "PATH" in the settings file.'
        )
