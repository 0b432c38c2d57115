"""A Flower in which something has moved is acted out by taking that thing away before the package is imported."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    "change",
    [
        "sys.modules['flwr.supercore.run'] = None",
        "del flwr.common.serde.message_to_proto",
        "del flwr.common.constant.ErrorCode.NODE_UNAVAILABLE",
        "flwr.app.Metadata.__init__ = lambda self, *, renamed: None",
    ],
)
def test_a_command_says_which_flower_to_install(change):
    code = f"import sys, flwr.common.serde, flwr.serverapp.strategy; {change}; from tedma_flwr.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", code, "demo"], capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert "pip install 'flwr==1.42.*'" in done.stderr
    assert "Traceback" not in done.stderr
