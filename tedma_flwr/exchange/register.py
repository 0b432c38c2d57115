"""The account's register of the models that have left, from whichever ledger.

A ledger is found by a path, so moving a key or a settings file would start an empty one. The register is found by the
account alone, and knows a donor by two things that such a move keeps: its key, and its name within a study.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.base.files import check_folder, write_files
from tedma_flwr.base.labels import label_key
from tedma_flwr.disclosure.payload.spending import Guarantee
from tedma_flwr.exchange.keys import SiteKey
from tedma_flwr.exchange.ledger import digest, folder_lock
from tedma_flwr.study.definition import Study

FORMAT = 1


def release_id(study: str, body: str) -> str:
    """The register's name for a model, from the study's fingerprint and the SHA-256 of the model's body."""
    return _short_hash(study, body)


def register_folder() -> Path:
    """Where this account's register lies, by the system's convention. Raises InputError if it has no home folder."""
    variables = ("XDG_STATE_HOME", "LOCALAPPDATA") if sys.platform == "win32" else ("XDG_STATE_HOME",)
    for variable in variables:
        if (state := Path(os.environ.get(variable, ""))).is_absolute():
            return state / "tedma" / "register"
    try:
        return Path.home() / ".local" / "state" / "tedma" / "register"
    except RuntimeError:
        raise InputError("This account has no home folder.") from None


class Register:
    """What the register holds on one donor in one study: a folder for its key, and one for its name in the study.

    Each folder has a small file for each release. An account that cannot keep a register gets a warning and no error,
    since a service often has no writable home, and its ledger still guards it.
    """

    def __init__(self, key: SiteKey, study: Study | None) -> None:
        self._names = [_short_hash("key", key.public.signing_key)]
        self._names += [_short_hash("site", label_key(key.name), study.id)] if study else []

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out this donor's other processes, so that two ledgers at once cannot both send a first model."""
        with ExitStack() as locks:
            with _or_warn():
                for folder in self._folders():
                    locks.enter_context(folder_lock(folder))
            yield

    def releases(self) -> dict[str, str]:
        """The id of each of this donor's releases, with the path of the ledger that logged it."""
        with _or_warn():
            return {path.stem: _ledger_named_in(path) for folder in self._folders() for path in folder.glob("*.json")}
        return {}

    def guarantees(self) -> dict[str, Guarantee | None]:
        """The id of each release, with its differential privacy if it had any. Raises InputError if that is unknown."""
        return {path.stem: _guarantee_in(path) for folder in self._folders() for path in folder.glob("*.json")}

    def add(self, releases: Mapping[str, Guarantee | None], ledger: Path) -> None:
        """Enter those of a ledger's releases that the register lacks."""
        with _or_warn():
            new: dict[Path, bytes] = {}
            for release, guarantee in releases.items():
                content = {"format": FORMAT, "ledger": str(ledger.resolve()), **(vars(guarantee) if guarantee else {})}
                paths = [folder / f"{release}.json" for folder in self._folders()]
                new |= {path: json.dumps(content).encode() + b"\n" for path in paths if not path.exists()}
            write_files(new, private=new)

    def can_be_kept(self) -> bool:
        """Whether a release could be entered. Writes nothing."""
        try:
            for folder in self._folders():
                check_folder(folder)
        except (InputError, OSError):
            return False
        return True

    def check(self) -> None:
        """Give the warning that a release would, if the register cannot be written. Writes nothing."""
        with _or_warn():
            check_folder(register_folder())

    def _folders(self) -> list[Path]:
        return [register_folder() / name for name in self._names]


def _short_hash(*parts: str) -> str:
    return digest(json.dumps(parts).encode())[:32]  # whole hashes would pass Windows' limit of 260 characters a path


def _guarantee_in(path: Path) -> Guarantee | None:
    try:
        content = json.loads(path.read_bytes())
        return Guarantee(float(content["epsilon"]), float(content["delta"])) if "epsilon" in content else None
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"The register's file {str(path)!r} is damaged, so what its model spent is unknown. Restore it, or "
            "delete it and run `tedma share` with the ledger that logged the model, which enters it again."
        ) from None


def _ledger_named_in(path: Path) -> str:
    """The file's name alone records the release, so a damaged file still counts."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.loads(path.read_bytes())["ledger"])
    return "unknown"


@contextmanager
def _or_warn() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        warnings.warn(
            "This account's register of released models cannot be kept, so a second model from a copied key or a "
            "moved ledger would not be noticed. Set XDG_STATE_HOME to a folder that this account can write.",
            DataWarning,
            stacklevel=1,
        )
