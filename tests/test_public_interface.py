"""Programs written against any release keep working, and a type checker catches their misspellings."""

import json
import os
import re
import subprocess
import sys
from typing import Annotated

import pytest
import typer
from typer.main import get_command

from tests.interface import breaks, describe, describe_command, describe_name
from tests.support import FIXTURES, ROOT


def test_each_releases_names_arguments_and_flags_are_kept():
    present = describe()
    for release in ("first", "second"):
        released = json.loads((FIXTURES / f"{release}-interface.json").read_text())
        assert list(breaks(released, present)) == [], release


@pytest.mark.parametrize(
    ("changed", "found"),
    [
        (lambda a, b=1, c=0, *, new=0, d, e=2: 0, []),
        (lambda a=None, b=1, *, d=None, e=2: 0, []),
        (lambda a, b=1, e=2, *, d: 0, []),
        (lambda a, b=1, *, d: 0, ["f: e is gone"]),
        (lambda a, b=2, *, d, e=2: 0, ["f: b changed its default"]),
        (lambda a, c=0, b=1, *, d, e=2: 0, ["f: b changed its position"]),
        (lambda a, *, b=1, d, e=2: 0, ["f: b changed its position"]),
        (lambda a, /, b=1, *, d, e=2: 0, ["f: a changed its keyword"]),
        (lambda a, b=1, *, d, e: 0, ["f: e changed its required", "f: e changed its default"]),
        (lambda a, b=1, *, d, e=2, new: 0, ["f: new is new and required"]),
    ],
)
def test_only_a_change_that_could_break_a_caller_counts(changed, found):
    released = describe_name("f", lambda a, b=1, *, d, e=2: 0)
    assert list(breaks(released, describe_name("f", changed))) == found


def test_only_a_change_that_could_break_a_script_counts():
    def command(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return describe_command("go", get_command(app))

    def released(file: str, site: Annotated[str, typer.Option()], seed: int = 0): ...
    def relaxed(table: str, site: str = "", seed: int = 0, quiet: bool = False): ...
    def respelt(file: str, site: Annotated[str, typer.Option("--site", "-s")], seed: int = 0): ...
    def broken(file: str, place: Annotated[str, typer.Option()], seed: int = 1): ...

    assert list(breaks(command(released), command(relaxed))) == []
    assert list(breaks(command(released), command(respelt))) == []
    assert list(breaks(command(released), command(broken))) == [
        "go: --site is gone",
        "go: --seed changed its default",
        "go: --place is new and required",
    ]
    assert list(breaks(command(released), {})) == ["go is gone"]


def test_mypy_refuses_a_misspelt_name_or_method_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(
        "from tedma_flwr import simulate\n"
        "from tedma_flwr import simulat\n"
        'simulate("rows.csv", site="hospital", target="A", method="forest")\n'
        'simulate("rows.csv", site="hospital", target="A", method="forrest")\n'
    )
    quick = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]  # no library is read
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file=", *quick, "program.py"],
        cwd=tmp_path,
        env=os.environ | {"MYPYPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    errors = re.findall(r"^program\.py:(\d+): error: .*\[([\w-]+)\]$", checked.stdout, re.MULTILINE)
    assert errors == [("2", "attr-defined"), ("4", "arg-type")], checked.stdout + checked.stderr
