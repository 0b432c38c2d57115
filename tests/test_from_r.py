"""The page for R users runs as written, and metafor agrees with the summary."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import blocks

CHECKS = """
stopifnot(
  nrow(patients) == 300, all(patients$hospital == "A"), cor(patients$effect, patients$age) > 0.9,
  abs(mean(patients$effect) - exact$average_effect$estimate) < 1e-9, abs(exact$average_effect$estimate - 5) < 1.5,
  all(predicted$recommended == c(0, 1)), nrow(sites) == 8,
  abs(coef(meta) - exact$network$average$estimate) < 1e-4, abs(meta$se - exact$network$average$se) < 1e-3
)
"""


def test_the_page_takes_an_r_user_from_a_data_frame_to_a_forest_plot(tmp_path):
    if shutil.which("Rscript") is None:
        pytest.skip("needs Rscript on the PATH")
    if subprocess.run(["Rscript", "-e", "library(metafor); library(jsonlite)"], capture_output=True).returncode:
        pytest.skip("needs the R packages metafor and jsonlite")
    (tmp_path / "page.R").write_text("\n".join([*blocks("docs/r.md", "r"), CHECKS]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ran = subprocess.run(
        ["Rscript", "page.R"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert ran.returncode == 0, ran.stderr
    assert "Warning" not in ran.stderr
    assert (tmp_path / "forest.pdf").read_bytes().startswith(b"%PDF")
