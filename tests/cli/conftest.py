import io
import shlex
import sys

import pytest

from tedma_flwr.cli import main
from tests.cli.lines import init
from tests.support import simulated_key


@pytest.fixture
def tedma(frame, tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in a folder with five sites' tables and keys, and a study."""

    def call(line, answer="", code=0):
        monkeypatch.setattr(sys, "argv", ["tedma", *shlex.split(line)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == code, printed.err
        return printed

    monkeypatch.chdir(tmp_path)
    for name, rows in frame.groupby("hospital"):
        rows.to_csv(f"{name}.csv", index=False)
        simulated_key(name).save(tmp_path)
    call(init("A.csv", "study.toml"))
    return call
