"""Windows refuses to replace a file that Excel has open. That refusal is acted out here."""

import os
from pathlib import Path

import pytest

from tedma_flwr import InputError
from tedma_flwr.base.files import write_files


def state_of(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mode, path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.mark.parametrize("opened", list("acd"))
@pytest.mark.parametrize(
    ("failure", "raised", "message"),
    [
        (PermissionError(13, "Access is denied"), InputError, "open in another program, such as Excel"),
        (OSError(5, "Input/output error"), InputError, "Input/output error"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
)
def test_one_locked_file_leaves_all_as_they_were(tmp_path, monkeypatch, opened, failure, raised, message):
    write_files({tmp_path / name: b"earlier" for name in "acd"}, private=[tmp_path / "a"])
    before, replace = state_of(tmp_path), os.replace

    def refusing(source, destination):
        if opened in (Path(source).name, Path(destination).name):
            raise failure
        replace(source, destination)

    with monkeypatch.context() as windows, pytest.raises(raised, match=message):
        windows.setattr(os, "replace", refusing)
        write_files({tmp_path / name: b"later" for name in "abcd"})
    assert state_of(tmp_path) == before
    write_files({tmp_path / name: b"later" for name in "abcd"})
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == dict.fromkeys("abcd", b"later")
