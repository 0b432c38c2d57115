"""`tedma run` against a stand-in for `flwr`, for what a real SuperLink cannot be made to do on cue."""

import sys
import tomllib
from pathlib import Path

import pytest

from tedma_flwr.routes import flower_run

STAND_IN = r"""
import json, sys, time
from pathlib import Path

with open("calls", "a") as calls:
    print(sys.argv[1], file=calls)
if "--run-config" in sys.argv:
    Path("config").write_text(Path(sys.argv[sys.argv.index("--run-config") + 1]).read_text())
    Path("server").write_text(Path(sys.argv[2], "tedma_server.py").read_text())
states = Path("states").read_text().split()
state = states[min(Path("calls").read_text().count("list") - (sys.argv[1] == "list"), len(states) - 1)]
if sys.argv[1] == "log":
    print("\x1b[92mINFO \x1b[0m: tedma progress: 'Zürich' replied.\nsomething of Flower's own")
    time.sleep(600 * (state == "hanging"))
    if state.startswith("finished"):
        print("INFO : tedma result: The target could use 1 of 1 donors.")
else:
    answer = {"success": state != "unreachable" or sys.argv[1] == "run", "run-id": "7", "error-message": "no route"}
    print("A notice\n\x1b[1m" + json.dumps(answer | {"runs": [{"status": state, "status-details": "Why"}]}) + "\x1b[0m")
"""


@pytest.fixture
def states(tedma, monkeypatch):
    """Lays out an environment as Windows does, with nothing on the PATH. Returns the file of the run's states."""
    command = Path("env/Scripts/flwr.exe")
    command.parent.mkdir(parents=True)
    command.write_text(f"#!{sys.executable}{STAND_IN}", encoding="utf-8")
    command.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(Path("env/python.exe").absolute()))
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(flower_run, "_PAUSE_SECONDS", 0)
    return Path("states")


def test_a_run_starts_flwr_three_times(tedma, states):
    states.write_text("finished:completed")
    printed = tedma("run app trial")
    assert printed.out.splitlines() == ["Run 7 started.", "The target could use 1 of 1 donors.", "Run 7 completed."]
    assert Path("calls").read_text().split() == ["run", "log", "list"]


def test_a_break_in_the_connection_loses_and_repeats_no_line(tedma, states):
    states.write_text("unreachable running finished:failed")
    printed = tedma("run app trial", code=1)
    assert printed.err.splitlines()[:-1] == ["'Zürich' replied."]
    assert "finished:failed. Why" in printed.err
    assert "1 of 1 donors" in printed.out


@pytest.mark.parametrize(
    ("state", "timeout", "message"), [("hanging", 0.5, "flwr stop 7 trial"), ("unreachable", 600, "state is unknown")]
)
def test_no_wait_is_endless(tedma, states, state, timeout, message):
    states.write_text(state)
    assert message in tedma(f"run app trial --timeout {timeout}", code=1).err


def test_a_run_config_needs_no_quotes_and_a_mistake_in_it_starts_no_run(tedma, states):
    states.write_text("finished:completed")
    tedma("app app")
    mistakes = {
        "tedma-ot=results": "Did you mean 'tedma-out'",
        "tedma-out=my results": "Cannot read 'results'",
        "tedma-out results": "KEY=VALUE",
        'tedma-site="A.toml': "value of tedma-site",
        "tedma-timeout=1h": "number of seconds",
        "absent.toml": "Check the path",
    }
    for text, words in mistakes.items():
        assert words in tedma(f"run app trial --run-config '{text}'", code=2).err
    assert not Path("calls").exists()

    Path("more.toml").write_text('tedma-study = "a b.toml"')
    given = "--run-config more.toml --run-config 'tedma-out=1.10 tedma-timeout=5 tedma-site=A.toml'"
    expected = {"tedma-study": "a b.toml", "tedma-out": "1.10", "tedma-timeout": 5, "tedma-site": "A.toml"}
    for flag, server in (("", "TreeAveraging"), ("--dry-run", "dry_run")):
        tedma(f"run app trial {given} {flag}")
        assert tomllib.loads(Path("config").read_text()) == expected
        assert server in Path("server").read_text()
