"""Numba's cache of compiled code, made to take any fault as a miss. This alone uses numba's internals."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each entry carries a checksum, as damaged machine code would crash the process, and says what it was made for.

    The latter matters on a full disk, where a new index can come to name the code of an earlier version.
    """

    def save(self, key: Any, data: Any) -> None:
        entry = dumps((self._version, self._source_stamp, key, data))
        super().save(key, (hashlib.sha256(entry).digest(), entry))

    def load(self, key: Any) -> Any:
        checksum, entry = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(entry).digest():
            return None
        *made_for, data = pickle.loads(entry)
        return data if made_for == [self._version, self._source_stamp, key] else None

    def _load_index(self) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return dict(super()._load_index())
        return {}


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """The cache of one function. Raises RuntimeError if no folder can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, f"{self._impl.filename_base}.checked", stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or None to have it compiled afresh."""
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        """Keep the code if it can be kept."""
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _say_once(error.strerror)


@cache
def _say_once(reason: str | None) -> None:
    logging.getLogger("tedma_flwr").warning(
        "Compiled code cannot be cached (%s), so each run compiles it. Set NUMBA_CACHE_DIR to a folder with room.",
        reason,
    )
