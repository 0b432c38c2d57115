"""A clear error, in place of a traceback, on a version of Flower in which something that we use has moved."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version

from tedma_flwr.base.errors import InputError

TESTED_VERSION = "1.42"


@contextmanager
def relying_on_flower(*signs: type[Exception]) -> Iterator[None]:
    """Raise InputError for a failed import from flwr, and for any of the other `signs` of a change in it."""
    caught: tuple[type[Exception], ...] = (ImportError, *signs)
    try:
        yield
    except caught as error:
        if isinstance(error, ImportError) and (error.name or "flwr").partition(".")[0] != "flwr":
            raise
        raise InputError(
            f"This tedma-flwr does not work with the installed Flower (flwr {_installed()}), in which something that "
            f"it uses has moved ({error}). Run `pip install 'flwr=={TESTED_VERSION}.*'`, or upgrade tedma-flwr."
        ) from None


def _installed() -> str:
    try:
        return version("flwr")
    except PackageNotFoundError:
        return "is missing"
