"""Keeping a ServerApp's errors and warnings at the target. Flower shows them to anyone who can reach the SuperLink."""

import os
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tedma_flwr.base.errors import InputError
from tedma_flwr.base.files import FileInUseError
from tedma_flwr.base.labels import printable
from tedma_flwr.base.types import FilePath
from tedma_flwr.roles.target import TooFewDonorsError


@contextmanager
def private_log(path: FilePath) -> Iterator[None]:
    """Append warnings and errors, which can quote a patient's value, to a file of mode 0600, and raise a fixed error.

    Wrap all that a ServerApp does with the target's table in this.
    """
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    except OSError as error:
        raise InputError(f"Cannot write the log {str(path)!r}: {error.strerror}. Check its folder.") from None
    with os.fdopen(descriptor, "a", encoding="utf-8", buffering=1) as file, warnings.catch_warnings():

        def write(text: str) -> None:
            print(time.strftime("%Y-%m-%d %H:%M:%S"), "\n".join(map(printable, text.splitlines())), file=file)

        warnings.showwarning = lambda message, *_, **__: write(f"Warning: {message}")
        try:
            yield
        except (TooFewDonorsError, FileInUseError):  # they hold names, paths and fixed reasons alone
            raise
        except Exception as error:
            write(f"Error: {error}" if isinstance(error, InputError) else traceback.format_exc())
            raise InputError(f"The target failed. {Path(path).name} on the SuperLink's host says why.") from None
