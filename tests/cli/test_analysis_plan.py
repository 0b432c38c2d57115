"""A target's subgroups and least benefit, from its settings file and from flags."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tedma_flwr.report import page

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")


def test_the_settings_and_the_flags_carry_the_plan_to_the_summary_and_to_predictions(tedma, monkeypatch):
    monkeypatch.setattr(page, "_image", lambda summary, name, *_, **__: name)
    tedma("share B.csv --study study.toml --key B.key --out payloads --yes")
    files = 'data = "A.csv"\nstudy = "study.toml"\nkey = "A.key"\npayloads = "payloads"\n'
    Path("A.toml").write_text(files + 'subgroups = ["sex"]\nleast_benefit = 1.5\n')
    summary = json.loads(tedma("combine --site A.toml --subgroups ward,age=55,65 --out out --json").out)
    assert summary["borrowed"] and summary["least_benefit"] == 1.5
    assert [(each["covariate"], len(each["groups"])) for each in summary["subgroups"]] == [("ward", 3), ("age", 3)]

    by_flag, by_file = (
        tedma(f"predict out/model.tedma A.csv {how}").out for how in ("--least-benefit 1.5", "--site A.toml")
    )
    predicted = pd.read_csv(io.StringIO(by_flag))
    assert by_flag == by_file
    assert predicted.recommended.equals(1 * (predicted.effect > 1.5))
    columns = ["chance_of_benefit", "recommended"]
    assert_allclose(predicted[columns], pd.read_csv("out/effects.csv")[columns])
    assert "Did you mean 'sex'" in tedma("combine --site A.toml --subgroups sexx", code=2).err
    assert "Give one number" in tedma("predict out/model.tedma A.csv --least-benefit nan", code=2).err
