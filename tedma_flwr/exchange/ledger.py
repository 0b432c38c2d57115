"""A site's ledger: an append-only log of what left it, and the models that the log names."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Literal

from filelock import FileLock, Timeout
from pydantic import Field, ValidationError

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import read_bytes, write_files
from tedma_flwr.base.schema import Schema
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.envelope import MOST_BYTES

_PATIENCE = 3600.0  # seconds for which another process may be fitting
_ELSEWHERE = "also-used-another-ledger"
_CHECK = b',"check":"'
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
Event = Literal["sent", "held", "approved"]


def digest(content: bytes) -> str:
    """The SHA-256 of some bytes, as `sha256sum` prints it."""
    return hashlib.sha256(content).hexdigest()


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


@dataclass(frozen=True)
class Ledger:
    """A folder with log.jsonl and a file for each model. `usual` is where it would be if no setting named it."""

    folder: Path
    usual: Path | None = None

    @property
    def log(self) -> Path:
        """The log's file."""
        return self.folder / "log.jsonl"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other processes out, so that two requests at once cannot both send a first model."""
        lock = FileLock(self.folder / "lock", timeout=_PATIENCE)
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(f"Another process holds the ledger {str(self.folder)!r}. End it, and try again.") from None
        except OSError as error:
            raise self._unwritable(error) from error
        try:
            yield
        finally:
            lock.release()

    def entries(self) -> list[Entry]:
        """Every entry, oldest first, once it is sure that none was changed."""
        entries, so_far = [], hashlib.sha256()
        for number, line in enumerate(self._content().splitlines(keepends=True), start=1):
            try:
                entries.append(Entry.model_validate_json(line))
                so_far.update(line[: line.rfind(_CHECK)])
                intact, line = entries[-1].check == so_far.hexdigest(), line[line.rfind(_CHECK) :]
            except ValidationError as error:
                intact = error.errors()[0]["type"] == "json_invalid"  # a crash cut the line short, and nothing left
            if not intact:
                raise InputError(
                    f"The log {str(self.log)!r} was changed at or before line {number}, or is from a later tedma-flwr. "
                    "Restore it, or rename it: a new one is then started, and the next model needs approval."
                )
            so_far.update(line)
        return entries

    def has_released(self) -> bool:
        """Whether any model may have left. The models' files still say so if the log is gone."""
        return (
            any(self.folder.glob("*.model"))
            or (self.folder / _ELSEWHERE).exists()
            or any(entry.holds != "refusal" for entry in self.entries())
        )

    def standing(self, study: str) -> Entry | None:
        """The last model that was sent or approved for that study."""
        own = [entry for entry in self._models(study) if entry.event != "held"]
        return own[-1] if own else None

    def waiting(self, study: str) -> Entry | None:
        """The model for that study that waits for approval."""
        own = [entry for entry in self._models(study) if entry.event != "sent"]
        return own[-1] if own and own[-1].event == "held" else None

    def body(self, entry: Entry) -> bytes:
        """The model that an entry names."""
        path = self.folder / f"{entry.body}.model"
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
        """Keep the model, and add a line for each payload, or else one. All is on the disk before anything leaves."""
        if holds != "refusal":
            path = self.folder / f"{digest(body)}.model"
            write_files({path: body}, private={path})
            if self.usual and self.usual.resolve() != self.folder.resolve():
                with suppress(OSError):  # so that a run without the settings file does not start with a clean slate
                    self.usual.mkdir(0o700, exist_ok=True)
                    (self.usual / _ELSEWHERE).touch()
        content = self._content()
        added = b"\n" if content and not content.endswith(b"\n") else b""
        sent: dict[str | None, str | None] = {name: digest(payload) for name, payload in (payloads or {}).items()}
        for target, payload in (sent or {None: None}).items():
            entry = Entry(
                time=datetime.now(UTC).isoformat(timespec="seconds"),
                event=event,
                target=target,
                holds=holds,
                reason=reason,
                body=digest(body),
                payload=payload,
                origin=origin,
                check=digest(b""),
            )
            added += entry.model_dump_json(exclude={"check"}).encode().removesuffix(b"}")
            added += _CHECK + digest(content + added).encode() + b'"}\n'
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
            with os.fdopen(os.open(self.log, flags, 0o600), "ab") as file:
                file.write(added)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._unwritable(error) from error

    def _models(self, study: str) -> list[Entry]:
        return [entry for entry in self.entries() if entry.origin.study == study and entry.holds != "refusal"]

    def _content(self) -> bytes:
        return read_bytes(self.log, "log", 1 << 30) if self.log.exists() else b""

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"Cannot write the ledger {str(self.folder)!r}: {error.strerror}. Nothing leaves unless it is logged. "
            'Allow writing there, or name another folder as ledger = "PATH" in the settings file.'
        )
