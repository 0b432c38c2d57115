"""Compilation, threads and seeds, arranged so that results never depend on the machine's thread count."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, TypeVar, cast

import joblib
import numba
import numpy as np
import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller below finds it)
from threadpoolctl import ThreadpoolController

from tedma_flwr.base.code_cache import ForgivingCache
from tedma_flwr.base.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Output = TypeVar("Output")


def compiled(function: Function) -> Function:
    """Compile with numba, releasing the GIL, and cache the code wherever a folder is writable."""
    dispatcher = numba.njit(nogil=True)(function)
    with suppress(RuntimeError, OSError):  # a read-only install with no home folder
        dispatcher._cache = ForgivingCache(function)
    return cast(Function, dispatcher)


def thread_count(n_jobs: int | None) -> int:
    """The threads that `n_jobs` stands for. None is every core, or NUMBA_NUM_THREADS if that is fewer."""
    if n_jobs is None:
        return int(min(joblib.cpu_count(), numba.config.NUMBA_NUM_THREADS))
    if n_jobs == 0:
        raise InputError("n_jobs is 0. Give a number of threads, or None for all cores.")
    return int(joblib.effective_n_jobs(n_jobs))


def in_threads(work: Callable[[Item], Output], items: Sequence[Item], n_jobs: int | None) -> list[Output]:
    """The results of `work` for each item, in order."""
    threads = 1 if len(items) < 2 else min(thread_count(n_jobs), len(items))
    if threads == 1:
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` rows; one empty slice if there are none."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_holders = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread: its sums otherwise differ in the last bit, which can move a split."""
    global _holders
    with _lock:  # the limit is process-wide, so the last thread to leave lifts it
        if _holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.close()


def site_rng(seed: int, name: str) -> np.random.Generator:
    """A site's randomness, which comes from its own seed and its name alone."""
    return np.random.default_rng([seed, int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])])
