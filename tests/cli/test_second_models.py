"""No ordinary step lets a second model leave unnoticed, and no first model is held up."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from tedma_flwr import SiteKey, Study
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.exchange.register import Register, register_folder, release_id
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tests.cli.lines import init, share
from tests.support import FIXTURES

PLANTED = {"hospital": "B", "age": 61.2345, "sex": "F", "ward": "east", "bmi": 27.891, "drug": 1, "score": 9.87654}
SETTINGS = 'study = "{0}study.toml"\nkey = "{0}keys/B.key"\ndata = "{0}B.csv"\nledger = "B.ledger"\n'


def plant():
    pd.concat([pd.read_csv("B.csv"), pd.DataFrame([PLANTED])]).to_csv("B.csv", index=False)


def with_key(tedma, name, study):
    """Make a new key in a new folder, and list it in the study."""
    tedma(f"keygen {name} --out new")
    agreed = Study.read(study)
    agreed.model_copy(update={"sites": agreed.sites | {name: SiteKey.read(f"new/{name}.key").public}}).save(study)
    return f"B.csv --study {study} --key new/{name}.key"


def name_the_ledger(tedma):
    Path("site.toml").write_text(SETTINGS.format(""))
    return "--site site.toml"


def copy_the_settings(tedma):
    Path("copy").mkdir()
    Path("copy/site.toml").write_text(SETTINGS.format(f"{Path.cwd().as_posix()}/"))
    return "--site copy/site.toml"


def copy_the_key(tedma):
    Path("copy").mkdir()
    shutil.copy("keys/B.key", "copy/renamed.key")
    return "B.csv --study study.toml --key copy/renamed.key"


def copy_it_for_a_new_study(tedma):
    tedma(init("A.csv", "other.toml"))
    return f"{copy_the_key(tedma)} --study other.toml"


def make_a_new_key(tedma):
    return with_key(tedma, "B", "study.toml")


def delete_the_ledger(tedma):
    shutil.rmtree("keys/B.ledger")
    return "B.csv --study study.toml --key keys/B.key"


def share_first(tedma, arguments="B.csv --study study.toml --key keys/B.key"):
    Path("keys").mkdir()
    shutil.move("B.key", "keys")
    tedma(f"share {arguments} --out first --yes")


@pytest.mark.parametrize(
    "step",
    [
        name_the_ledger,
        copy_the_settings,
        copy_the_key,
        copy_it_for_a_new_study,
        make_a_new_key,
        delete_the_ledger,
    ],
)
def test_a_model_with_one_more_patient_waits_for_approval(tedma, account, step):
    share_first(tedma, name_the_ledger(tedma)) if step is copy_the_settings else share_first(tedma)
    plant()
    second = f"share {step(tedma)} --out second"
    error = tedma(f"{second} --yes", code=2).err
    assert "--approve" in error
    assert step is delete_the_ledger or "B.ledger." in error
    assert "sent a model before" in tedma(second, answer="n\n", code=1).out
    assert not Path("second").exists()
    tedma(f"{second} --yes --approve")
    tedma(f"{second} --yes")
    kept = [json.loads(path.read_text()) for path in account.rglob("*") if path.is_file() and path.stat().st_size]
    assert {tuple(record) for record in kept} == {("format", "ledger")}


def test_a_node_holds_such_a_model_back_too(tedma):
    share_first(tedma)
    plant()
    copy_the_settings(tedma)
    site = Site.of(SiteSettings.read("copy/site.toml"))
    donor.share(site, ["A"])
    tedma("approve --site copy/site.toml --yes")
    donor.share(site, ["A"])
    logged = [(entry.event, entry.holds) for entry in site.ledger.entries()]
    assert logged == [("held", "model"), ("sent", "refusal"), ("approved", "model"), ("sent", "model")]


def test_a_model_that_one_ledger_holds_back_does_not_leave_through_another(tedma):
    share_first(tedma)
    plant()
    donor.share(Site.of(SiteSettings(study="study.toml", key="keys/B.key", data="B.csv")), ["A"])
    assert "--approve" in tedma(f"share {name_the_ledger(tedma)} --out second --yes", code=2).err


def test_a_ledger_from_before_the_register_counts(tedma, account):
    share_first(tedma)
    shutil.rmtree(account)
    plant()
    assert "--approve" in tedma(f"share {name_the_ledger(tedma)} --out second --yes", code=2).err
    tedma(share("B", "--yes --key keys/B.key"), code=2)  # the old ledger is used once, and so is entered
    assert "--approve" in tedma(f"share {copy_the_key(tedma)} --out second --yes", code=2).err


@pytest.mark.parametrize("step", [name_the_ledger, copy_the_key])
def test_the_very_same_model_needs_no_approval(tedma, step):
    share_first(tedma)
    tedma(f"share {step(tedma)} --out second --yes")


def test_a_new_key_gives_new_noise_which_could_be_averaged_with_the_first(tedma):
    share_first(tedma)
    assert "--approve" in tedma(f"share {make_a_new_key(tedma)} --out second --yes", code=2).err


def test_a_new_site_and_a_namesake_in_another_study_need_only_yes(tedma):
    share_first(tedma)
    shutil.copy("D.csv", "B.csv")
    tedma(f"share {with_key(tedma, 'F', 'study.toml')} --out second --yes")
    tedma(init("A.csv", "unrelated.toml"))
    tedma(f"share {with_key(tedma, 'B', 'unrelated.toml')} --out second --yes")


def test_of_two_ledgers_at_once_only_one_sends_a_first_model(network, tmp_path):
    sites = [
        network.site("B", data=network.tables["B"][skipped:], ledger=Ledger(tmp_path / str(skipped)))
        for skipped in (0, 1)
    ]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda site: donor.share(site, ["A"]), sites))
    assert sorted(site.ledger.entries()[-1].holds for site in sites) == ["model", "refusal"]


def test_an_account_that_cannot_keep_a_register_is_warned_and_its_ledger_still_guards(tedma, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "B.csv"))
    assert "Set XDG_STATE_HOME" in tedma(share("B")).err
    plant()
    assert "--approve" in tedma(share("B"), code=2).err


def test_the_register_lies_where_the_system_keeps_such_things(monkeypatch, account, tmp_path):
    assert register_folder() == account / "tedma/register"
    monkeypatch.setenv("XDG_STATE_HOME", "relative paths are to be ignored")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "AppData"))
    assert register_folder() == tmp_path / ".local/state/tedma/register"
    monkeypatch.setattr("sys.platform", "win32")
    assert register_folder() == tmp_path / "AppData/tedma/register"


def test_a_register_of_format_1_is_read(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(FIXTURES / "register-1"))
    study = Study.read(FIXTURES / "format-1/study.toml")
    (entry,) = Ledger(FIXTURES / "format-1/B.ledger").entries()
    same_key = Register(SiteKey.read(FIXTURES / "format-1/B.key"), study.model_copy(update={"id": "other"}))
    for register in (same_key, Register(SiteKey.generate("B"), study)):
        assert register.releases() == {release_id(entry.origin.study, entry.body): "/srv/B.ledger"}
