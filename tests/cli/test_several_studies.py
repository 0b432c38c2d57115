"""One settings file for several studies, and what an operator does before a run: check and approve."""

import json
from pathlib import Path

import pytest
from flwr.clientapp import ClientApp

from tedma_flwr import InputError, Policy, Study
from tedma_flwr.flower import TreeAveraging, mount
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tests.cli.lines import COMBINE, init, reasons, share

PLAIN = 'study = "study.toml"\nkey = "B.key"\ndata = "B.csv"\n'
SECOND = """
[[studies]]
study = "second.toml"
data = "other.csv"
columns = { age = "Alter" }
policy = { min_events = 5 }
"""


@pytest.fixture
def two_studies(tedma, frame):
    tedma(f"{init('A.csv', 'second.toml')} --covariates age,sex")
    frame[frame.hospital == "C"][:200].rename(columns={"age": "Alter"}).to_csv("other.csv", index=False)
    Path("site.toml").write_text(f"{PLAIN}policy = {{ min_arm = 15 }}\n{SECOND}")


def run(study):
    grid = LocalGrid(mount(ClientApp()), {"B": {"tedma-site": "site.toml"}})
    return TreeAveraging(study, "A.csv", "A.key", connect_timeout=0).start(grid)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_models_approved_ahead_are_those_that_leave_in_one_run_each(tedma, two_studies, monkeypatch):
    assert tedma("approve --site site.toml", answer="n\nn\n", code=1).out.count("about to release") == 2
    shown = tedma("approve --site site.toml", answer="y\ny\n").out
    assert shown.index("300 rows") < shown.index("second.toml") < shown.index("200 rows")
    assert tedma("approve --site site.toml").err.count("already") == 2
    monkeypatch.delattr(donor, "fit_content")
    for study in ("second.toml", "study.toml"):
        assert run(study).model.sites == ("A", "B")
    first, second, *sent = SiteSettings.read("site.toml").own_ledger().entries()
    assert [(entry.event, entry.body) for entry in sent] == [("sent", second.body), ("sent", first.body)]
    assert (first.origin.policy, second.origin.policy) == (Policy(min_arm=15), Policy(min_arm=15, min_events=5))
    assert tedma("log --site site.toml").out.count("sent to A") == 2


@pytest.mark.filterwarnings("ignore:No donor")
def test_a_second_study_waits_and_an_unknown_or_broken_one_disturbs_no_other(tedma, two_studies):
    assert run("study.toml").model.sites == ("A", "B")
    tedma(init("A.csv", "third.toml"))
    for study, reason in {"second.toml": "approval", "third.toml": "another study"}.items():
        assert reason in {site["name"]: site["reason"] for site in run(study).summary["sites"]}["B"]
    tedma("approve --site site.toml --study second.toml --yes")
    Path("study.toml").write_text("broken")
    assert run("second.toml").model.sites == ("A", "B")


def test_approve_shows_the_present_table_and_not_an_outdated_model(tedma, frame):
    Path("site.toml").write_text(PLAIN)
    tedma(share("B"))
    frame[frame.hospital == "B"][:200].to_csv("B.csv", index=False)
    run("study.toml")
    frame[frame.hospital == "B"][:100].to_csv("B.csv", index=False)
    assert "rounded: 100 rows" in tedma("approve --site site.toml --yes").out
    frame[frame.hospital == "B"][:12].to_csv("B.csv", index=False)
    assert "would decline" in tedma("approve --site site.toml --yes", code=2).err


def test_share_and_combine_need_the_study_named(tedma, two_studies):
    assert "--study" in tedma("share --site site.toml --out payloads --yes", code=2).err
    tedma(init("A.csv", "third.toml"))
    assert "none of those" in tedma("share --site site.toml --study third.toml --out payloads --yes", code=2).err
    assert "rounded: 200 rows" in tedma("share --site site.toml --study second.toml --out payloads --yes").out
    assert reasons(tedma(COMBINE.replace("study.toml", "second.toml")))["B"] is None
    with pytest.raises(InputError, match="tedma-study"):
        TreeAveraging.from_settings("site.toml")


def test_spellings_are_inherited_only_with_their_table(two_studies):
    top = 'data = "B.csv"\nsheet = "S"\ncolumns = { bmi = "BMI", sex = "Sex" }\nlevels = { drug = { A = 1, B = 0 } }\n'
    Path("site.toml").write_text(f'{top}{SECOND}\n[[studies]]\nstudy = "second.toml"\ncolumns = {{ age = "Age" }}')
    other_table, same_table = SiteSettings.read("site.toml").each_study()
    assert (other_table.sheet, other_table.columns, other_table.levels) == (None, {"age": "Alter"}, {})
    assert (same_table.sheet, same_table.columns) == ("S", {"age": "Age", "sex": "Sex"})
    assert same_table.levels == {"drug": {"A": 1, "B": 0}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[studies]]\ndata = "B.csv"', "names no study"),
        ('[[studies]]\nstudy = "study.toml"\ndate = "B.csv"', "Did you mean 'data'"),
        (f'out = "out"\n{SECOND}', "Move it into"),
        (f'{PLAIN}out = "out"\n{SECOND}out = "./out"', "same 'out'"),
        (f'{PLAIN}[[studies]]\nstudy = "study.toml"', "more than once"),
    ],
)
def test_a_mistake_in_the_studies_is_named(tedma, two_studies, text, message):
    Path("site.toml").write_text(text)
    assert message in tedma("check --site site.toml", code=2).err


def test_check_names_everything_that_would_fail_at_once_and_writes_nothing(tedma, two_studies, frame):
    before = files()
    assert tedma("check --site site.toml").out.count("The table fits") == 2
    assert files() == before
    tedma(share("B"))
    assert "needs approval, and until then a node declines" in tedma("check --site site.toml").err
    log = Path("B.ledger/log.jsonl")
    log.write_text(log.read_text().replace('"A"', '"C"'))
    tedma("keygen B --out new")
    frame.drop(columns="score").to_csv("B.csv", index=False)
    Path("site.toml").write_text(
        PLAIN.replace("B.key", "new/B.key") + 'ledger = "B.ledger"\nout = "A.csv/out"\nlearner = "forrest"'
    )
    failing = [line.split(":")[0] for line in tedma("check --site site.toml", code=2).err.splitlines()]
    subjects = ("Key", "Table", "Folder for out", "Settings", "Ledger")
    assert [line for line in failing if "Would" in line] == [f"Would fail. {subject}" for subject in subjects]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('sealed = "payloads"', None),
        ('study = "study.toml"\nname = "A"\npayloads = "in"', None),
        ('study = "study.toml"\nkey = "A.key"\ndata = "A.csv"\npayloads = "in"\nout = "out"', None),
        ('study = "study.toml"\nkey = "A.key"\ndata = "A.csv"\nmin_donors = 9', "The minimum is 9"),
        ('study = "study.toml"\nname = "AA"\npayloads = "in"', "no site 'AA'"),
        ('study = "study.toml"\npayloads = "in"', "need a key"),
        ('study = "second.toml"\nsealed = "payloads"', "no genuine payload of this study for 'A'"),
        ('sealed = "nowhere"', "Cannot read"),
        (PLAIN.replace("study.toml", "gone.toml"), "Cannot read the study"),
        (PLAIN.replace("B.key", "B.pub"), "private key file"),
        (PLAIN + 'ledger = "B.csv/ledger"', "no writable folder"),
    ],
)
def test_check_knows_each_part_that_a_node_can_play(tedma, two_studies, text, problem):
    tedma(share("B"))
    Path("site.toml").write_text(text)
    assert (problem or "") in tedma("check --site site.toml", code=2 if problem else 0).err


def test_combine_reads_a_relays_reasons_and_does_without_damaged_ones(tedma):
    tedma(share("B"))
    path = Path(f"payloads/missing-for-A-{Study.read('study.toml').fingerprint[:16]}.json")
    path.write_text(json.dumps({"format": 1, "faults": {"B": "lost", "C": "lost", "D": "free text", "Z": "late"}}))
    found = reasons(tedma(COMBINE))
    assert [found[name] for name in "BCD"] == [None, "its node was lost before it replied", "no payload arrived"]
    path.write_text("{")
    assert "cannot be read" in tedma(COMBINE).err
