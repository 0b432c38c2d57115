"""Files are written all or none: also under a kill, and where Windows refuses to replace one that Excel has open."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tedma_flwr import InputError
from tedma_flwr.base.files import write_files
from tests.support import ROOT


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


KILLED = """
import os, sys
from pathlib import Path
from tedma_flwr.base.files import write_files

steps = []
def count(event, _):
    if event in ("open", "os.rename", "os.remove"):
        steps.append(event)
        if len(steps) == int(sys.argv[2]):
            os.kill(os.getpid(), int(sys.argv[3]))
sys.addaudithook(count)
write_files({Path(sys.argv[1], name): b"later" for name in "abc"})
"""


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGTERM])
def test_a_kill_at_any_step_leaves_no_new_file_beside_an_old_one_and_nothing_hidden(tmp_path, stop):
    paths = [tmp_path / name for name in "abc"]
    (tmp_path / ".a.0123abcd.tmp").write_text("left by an earlier version")
    for step in range(1, 100):
        write_files(dict.fromkeys(paths, b"earlier"))
        assert sorted(tmp_path.iterdir()) == paths  # so what the last kill left is gone
        code = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(step), str(stop.value)], cwd=ROOT).returncode
        if code == 0:
            break
        assert code == -stop
        assert len({path.read_bytes() for path in paths if path.exists()}) <= 1
        assert not list(tmp_path.glob(".*"))
        contents = [path.read_bytes() for path in tmp_path.iterdir()]
        assert 3 in (contents.count(b"earlier"), contents.count(b"later"))
        assert stop == signal.SIGKILL or contents == [b"later"] * 3
    assert 9 < step < 99
