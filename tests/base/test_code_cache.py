"""A cache of compiled code that is damaged or full costs time, and nothing else."""

import errno
import os
import runpy

import numba
import numpy as np
import pytest

from tedma_flwr.base.compute import compiled


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Defines the function anew, as a new process would. Gives its result, and whether the cache served."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "code.py").write_text("def double(x):\n    return 2 * x\n")

    def call():
        function = compiled(runpy.run_path(str(tmp_path / "code.py"), run_name=__name__)["double"])
        return function(4), bool(function.stats.cache_hits)

    assert [call(), call()] == [(8, False), (8, True)]
    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_afresh_and_mended(call, tmp_path, suffix):
    (path,) = tmp_path.rglob(f"*.{suffix}")
    whole, noise = path.read_bytes(), np.random.default_rng(0).bytes(64)
    third = len(whole) // 3
    for damaged in (b"", whole[:third], noise, whole[:third] + noise + whole[third + 64 :]):
        path.write_bytes(damaged)
        assert [call(), call()] == [(8, False), (8, True)]


def test_a_full_disk_does_not_bring_back_the_code_of_an_earlier_version(call, tmp_path, monkeypatch, caplog):
    replace = os.replace

    def with_room_for_the_index_alone(source, destination):
        if destination.endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", with_room_for_the_index_alone)
    (tmp_path / "code.py").write_text("def double(x):\n    return 20 * x\n")
    assert [call(), call()] == [(80, False)] * 2
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
