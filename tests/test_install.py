"""The package as users get it. Its dependencies come from this environment, and the package itself does not."""

import os
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel_holds_only_the_package_and_runs_the_demo_elsewhere(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(wheel).namelist()} == {"tedma_flwr"}
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert python("-c", "import tedma_flwr; print(tedma_flwr.__file__)", **options).startswith(str(tmp_path))
    assert python(tmp_path / "site" / "bin" / "tedma", "--version", **options).split()[1] == wheel.name.split("-")[1]
    assert "with borrowing" in python(tmp_path / "site" / "bin" / "tedma", "demo", "--out", "out", **options)
    assert (tmp_path / "out" / "report.html").exists()
    python(tmp_path / "site" / "bin" / "tedma", "app", "app", "--role", "relay", **options)
    assert (tmp_path / "app" / "tedma_server.py").read_text() == (ROOT / "strategies" / "relay.py").read_text()


def test_a_git_url_installs(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path]
    python("-m", "pip", "install", *flags, f"git+{ROOT.as_uri()}")
    assert (tmp_path / "tedma_flwr" / "report" / "templates" / "page.html").exists()
    assert "demo" in python(
        tmp_path / "bin" / "tedma", "--help", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}
    )
