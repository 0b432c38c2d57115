"""The exchange by files. The commands run in this process; tests/flower/test_deployment.py runs them for real."""

import hashlib
import json

from tedma_flwr import Study
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tests.cli.lines import COMBINE, init, reasons, share


def test_a_late_donor_is_added_by_combining_again(tedma, result):
    for name in "BCD":
        tedma(share(name))
    assert reasons(tedma(COMBINE))["E"] == "no payload arrived"
    assert "'E' (no payload arrived)" in tedma(f"{COMBINE} --min-donors 4", code=2).err
    tedma(share("E"))
    assert json.loads(tedma(COMBINE).out) | {"study": None} == result.summary | {"study": None}


def test_share_says_what_would_leave_and_asks_first(tedma, tmp_path):
    assert "--yes" in tedma(share("B", ""), code=2).err
    shown = tedma(share("B", ""), answer="n\n", code=1).out
    for part in ("for each of: A", "rounded: 300 rows", "with added noise", "for every 6 patients", "forwarded"):
        assert part in shown
    assert not (tmp_path / "payloads").exists()
    tedma(share("B", ""), answer="y\n")
    (path,) = (tmp_path / "payloads").iterdir()
    assert "from B for A" in tedma(f"inspect {path}").out
    assert "coefficients" not in tedma(f"inspect {path} --study study.toml").out
    assert tedma(f"inspect {path} --study study.toml --key A.key").out.split("\n\n")[1] in shown
    assert "another target" in tedma(f"inspect {path} --study study.toml --key C.key", code=2).err


def test_a_second_model_needs_approval_and_all_is_logged(tedma, frame, tmp_path):
    assert "no log" in tedma("log --key B.key", code=2).err
    tedma(share("B"))
    first = tedma(COMBINE).out
    assert "sent again" in tedma(share("B", "--yes --seed 5")).err
    frame[frame.hospital == "B"][:15].to_csv("B.csv", index=False)
    assert "withdraw" in tedma(share("B"), code=2).err
    frame[frame.hospital == "B"][1:].to_csv("B.csv", index=False)
    assert "--approve" in tedma(share("B"), code=2).err
    assert "sent a model before" in tedma(share("B", ""), answer="n\n", code=1).out
    assert tedma(COMBINE).out == first
    tedma(share("B", "--yes --approve"))
    assert tedma(COMBINE).out != first
    log = tedma("log --key B.key").out
    assert [line.split()[1] for line in log.splitlines() if "study" in line] == ["sent", "sent", "approved:", "sent"]
    for path in (tmp_path / "payloads").iterdir():
        assert hashlib.sha256(path.read_bytes()).hexdigest() in log
    assert "No model" in tedma("approve --study study.toml --key B.key", code=2).err


def test_the_operator_approves_what_a_node_holds_back(tedma, frame, tmp_path):
    (tmp_path / "site.toml").write_text('study = "study.toml"\nkey = "B.key"\ndata = "B.csv"')
    tedma(share("B"))
    frame[frame.hospital == "B"][:200].to_csv("B.csv", index=False)
    donor.share(Site.of(SiteSettings.read("site.toml")), ["A"])
    assert "rounded: 200 rows" in tedma("approve --site site.toml", answer="n\n", code=1).out
    tedma("approve --site site.toml", answer="y\n")
    assert "rounded: 200 rows" in tedma(share("B")).out


def test_both_sides_are_told_of_a_pickle(tedma, tmp_path):
    (tmp_path / "site.toml").write_text(
        'learner = "tests.estimation.learners.test_econml:linear"\n[policy]\nallow_pickle = true'
    )
    assert "may hold the sender's patients' rows" in tedma(share("B", "--yes --site site.toml")).out
    assert "trusted to run code" in reasons(tedma(COMBINE))["B"]
    printed = tedma(f"{COMBINE} --trust-code B")
    assert reasons(printed)["B"] is None
    assert "ran its sender's code" in printed.err
    assert "not in the study" in tedma(f"{COMBINE} --trust-code Z", code=2).err


def test_a_site_maps_its_own_names_and_spellings(tedma, frame, tmp_path):
    tedma(share("B"))
    plain = tedma(COMBINE).out
    own = frame[frame.hospital == "B"].replace({"sex": {"F": "w"}, "drug": {0: "Placebo", 1: "Verum"}})
    own.fillna({"bmi": -99}).rename(columns={"age": "Alter", "sex": "Geschlecht"}).to_csv("own.csv", index=False)
    settings = tmp_path / "site.toml"
    settings.write_text(
        'study = "study.toml"\nkey = "B.key"\ndata = "own.csv"\n[columns]\nage = "Alter"\nsex = "Geschlecht"\n'
        '[levels]\nsex = {w = "F"}\ndrug = {Placebo = 0, Verum = 1}\nbmi = {-99 = ""}\n'
    )
    assert tedma("check --site site.toml").out == tedma("check B.csv --study study.toml").out
    assert "is neither the treated value" in tedma("check own.csv --study study.toml", code=2).err
    tedma("share --site site.toml --out mapped --yes")
    assert tedma(COMBINE.replace("payloads --", "mapped --")).out == plain
    text = settings.read_text()
    for old, new, message in [
        ("age =", "agee =", "Did you mean 'age'"),
        ('"F"', '"female"', "not in the study"),
        ('"Alter"', '"Alt"', "no column 'Alt'"),
        ('"Alter"', '"bmi"', "two roles"),
        ("data =", "date =", "not a known key"),
    ]:
        settings.write_text(text.replace(old, new))
        assert message in tedma("check --site site.toml", code=2).err


def test_a_donor_takes_part_without_a_covariate_but_the_target_does_not(tedma, frame):
    frame[frame.hospital == "B"].drop(columns=["bmi", "ward"]).to_csv("B.csv", index=False)
    printed = tedma(share("B"))
    assert "bmi: not recorded" in printed.out
    assert "Warning: There is no column 'bmi'" in printed.err
    summary = json.loads(tedma(COMBINE).out)
    assert summary["warnings"] == ["'B' took part without 'bmi'.", "'B' took part without 'ward'."]
    assert summary["sites"][1]["weight"] > 0.1
    assert "no column 'bmi'" in tedma(COMBINE.replace("A.csv", "B.csv"), code=2).err


def test_a_rare_level_stays_out_of_the_study(tedma, frame, tmp_path):
    rows = frame[frame.hospital == "A"].copy()
    rows.loc[:14, "ward"] = "isolation"
    rows.to_csv("rare.csv", index=False)
    assert "Left out of 'ward': 'isolation'" in tedma(init("rare.csv", "rare.toml")).err
    assert "isolation" not in (tmp_path / "rare.toml").read_text()
    assert Study.read("rare.toml").values["ward"] == ("east", "north", "west")
    assert "exists" in tedma(init("rare.csv", "study.toml"), code=2).err


def test_bad_payloads_are_named(tedma, tmp_path):
    study = Study.read("study.toml")
    study.model_copy(update={"id": "other"}).save("other.toml")
    study.model_copy(update={"targets": ("E",)}).save("for-e.toml")
    tedma(share("B"))
    (path,) = (tmp_path / "payloads").iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    tedma(share("C", "--yes --study other.toml"))
    tedma(share("D", "--yes --study for-e.toml"))
    tedma(share("E"))
    tedma(share("E"))
    (tmp_path / "payloads" / "notes.txt").write_text("not a payload")
    found = reasons(tedma(COMBINE))
    for name, part in {"B": "signature", "C": "another study", "D": "another target"}.items():
        assert part in found[name]
    assert found["E"] is None


def test_a_key_may_have_a_passphrase(tedma, monkeypatch, tmp_path):
    assert "TEDMA_PASSPHRASE" in tedma("keygen B --out locked --passphrase", code=2).err
    monkeypatch.setenv("TEDMA_PASSPHRASE", "right")
    entry = tedma("keygen F --out . --passphrase").out
    assert (tmp_path / "F.key").read_text().count("BEGIN ENCRYPTED") == 2
    (tmp_path / "study.toml").write_text((tmp_path / "study.toml").read_text() + entry)
    as_f = share("B", "--yes --key F.key")
    tedma(as_f)
    monkeypatch.setenv("TEDMA_PASSPHRASE", "wrong")
    assert "does not open" in tedma(as_f, code=2).err
    monkeypatch.delenv("TEDMA_PASSPHRASE")
    assert "has a passphrase" in tedma(as_f, code=2).err
    assert reasons(tedma(COMBINE))["F"] is None


def test_every_number_is_listed_at_the_prompt_in_a_file_and_at_the_target(tedma, tmp_path):
    assert "among the payloads" in tedma(share("B", "--listing payloads/B.txt"), code=2).err
    assert "not overwritten" in tedma(share("B", "--listing B.csv"), code=2).err
    shown = tedma(share("B", "--listing B.txt"), answer="l\ny\n").out
    (payload,) = (tmp_path / "payloads").iterdir()
    listing = tedma(f"inspect {payload} --study study.toml --key A.key").out.split("\n\n")[2]
    assert "(age, kept within" in listing
    assert listing in shown
    for path in (tmp_path / "B.txt", next((tmp_path / "B.ledger").glob("*.txt"))):
        assert listing in path.read_text()
        assert path.stat().st_mode & 0o077 == 0


def test_the_target_logs_what_may_be_forwarded_and_warns_of_one_more_patient(tedma, frame, tmp_path):
    tedma(share("B"))
    rows = frame[frame.hospital == "A"]
    for count, is_near in ((60, False), (60, False), (100, False), (61, True)):
        rows[:count].to_csv("A.csv", index=False)
        assert ("differ by only a few patients" in tedma(f"{COMBINE} --out out").err) == is_near
    log = tedma("log --key A.key").out
    assert log.count("written to be forwarded") == 4
    for name in ("summary.json", "report.html"):
        assert hashlib.sha256((tmp_path / "out" / name).read_bytes()).hexdigest() in log
    kept = b"".join(path.read_bytes() for path in (tmp_path / "A.ledger").iterdir())
    assert not any(score.tobytes() in kept or f"{score:.6f}".encode() in kept for score in rows.score.to_numpy())
    assert not SiteSettings(key=tmp_path / "A.key").own_ledger().has_released()


def test_predict_marks_a_patient_whom_no_site_has_seen(tedma, result, frame, tmp_path):
    result.model.save(tmp_path / "model.tedma")
    frame[:2].assign(age=[60, 250], support="mine").to_csv("new.csv", index=False)
    lines = tedma("predict model.tedma new.csv --support").out.splitlines()
    assert lines[0].endswith(",input_support,effect,low,high,support")
    assert [line.rsplit(",", 1)[1] for line in lines[1:]] == ["ok", "outside-range"]
    assert tedma("predict model.tedma new.csv").out.splitlines()[0].endswith(",support,effect,low,high")
