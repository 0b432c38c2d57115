import io
import json
import os
import re
import stat
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr.report.outputs import EXACT_REPORT, EXACT_SUMMARY
from tests.support import FLAGS, shared_file, tedma


@pytest.fixture
def simulate_flags(frame, tmp_path):
    frame.to_csv(tmp_path / "rows.csv", index=False)
    return ["simulate", tmp_path / "rows.csv", "--site", "hospital", "--target", "A", *FLAGS]


def test_help_loads_no_heavy_library():
    code = "import sys, tedma_flwr.cli; print([m for m in ('numba', 'sklearn', 'flwr', 'pandas') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_the_stroke_trial(tmp_path):
    flags = (
        "--site COUNTRY --target SWED --treatment RXASP --treated Y --outcome dead_or_dependent --better lower "
        "--propensity 0.5 --covariates AGE,SEX,RSBP,RDELAY,RCONSC,RATRIAL,STYPE --out out"
    )
    path = shared_file("data/ist.csv")
    done = tedma("simulate", path, *flags.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Skipped, fewer than 10 rows in one arm: FRAN, JAPA, ROMA" in done.stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (summary["rows"], summary["rows_left_out"]["no_outcome"], len(summary["sites"])) == (630, None, 36)
    assert [site["name"] for site in summary["sites"] if site["status"] == "skipped"] == ["FRAN", "JAPA", "ROMA"]
    assert sum(site["weight"] for site in summary["sites"]) == pytest.approx(1)
    assert summary["average_effect"]["low"] < -0.0125 < summary["average_effect"]["high"]
    assert summary["average_effect"]["estimate"] == pytest.approx(-0.0125, abs=0.03)
    arms = pd.read_csv(path).query("COUNTRY == 'SWED'").groupby("RXASP").dead_or_dependent.mean()
    assert summary["doubly_robust_effect"]["estimate"] == pytest.approx(arms["Y"] - arms["N"], abs=0.04)


def test_simulate_writes_its_files_and_predict_reads_one(simulate_flags, frame, result, tmp_path):
    out = tmp_path / "out"
    done = tedma(*simulate_flags, "--json", "--out", out)
    assert json.loads(done.stdout) == json.loads((out / EXACT_SUMMARY).read_text()) == result.summary
    assert sorted(path.name for path in out.iterdir()) == [
        "effects.csv",
        EXACT_REPORT,
        EXACT_SUMMARY,
        "model.tedma",
        "report.html",
        "summary.json",
    ]
    assert {stat.S_IMODE((out / name).stat().st_mode) for name in ("effects.csv", "model.tedma")} == {0o600}
    effects = pd.read_csv(out / "effects.csv")
    assert effects.row.tolist() == list(range(1, 301))
    assert_allclose(effects.effect, result.model.effect(frame[:300]))

    new = frame[::-7].assign(note="=1+1", effect=-1.5)
    new.to_csv(tmp_path / "new.csv", index=False)
    predicted = pd.read_csv(io.StringIO(tedma("predict", out / "model.tedma", tmp_path / "new.csv").stdout))
    assert list(predicted.columns) == [*frame.columns, "note", "input_effect", "effect", "low", "high"]
    assert (predicted.note[0], predicted.input_effect[0]) == ("'=1+1", -1.5)
    assert_allclose(
        predicted[["effect", "low", "high"]].T, [result.model.effect(new), *result.model.effect_interval(new)]
    )


@pytest.mark.parametrize("method", ["auto", "forest"])
def test_any_thread_count_gives_the_same_numbers(simulate_flags, method):
    outputs = set()
    for threads in "14":
        names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS")
        outputs.add(
            tedma(*simulate_flags, "--method", method, "--json", env=os.environ | dict.fromkeys(names, threads)).stdout
        )
    assert len(outputs) == 1
    assert json.loads(outputs.pop())["borrowed"]


def test_a_mistake_exits_with_2_and_writes_nothing(simulate_flags, tmp_path):
    done = tedma(*simulate_flags, "--outcome", "scor", "--out", tmp_path / "out")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Did you mean 'score'?" in done.stderr
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_names_stay_text(simulate_flags, frame, tmp_path):
    frame.replace({"hospital": {"B": "[red]\x1b[2J<b>"}}).to_csv(tmp_path / "rows.csv", index=False)
    assert r"[red]\x1b[2J<b>" in tedma(*simulate_flags, "--out", tmp_path).stdout
    assert "&lt;b&gt;" in (tmp_path / "report.html").read_text()


def test_the_demo_beats_the_local_model():
    printed = tedma("demo").stdout
    borrowed, local = map(float, re.findall(r"\d+\.\d+", printed)[-2:])
    assert "varies between patients, most with" in printed
    assert borrowed < 0.7 * local
