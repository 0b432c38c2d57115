"""A node sends one model for a study, holds back any other, and logs all that leaves."""

import hashlib
import json
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest
from flwr.app import ConfigRecord
from flwr.clientapp import ClientApp

from tedma_flwr import DataWarning, SiteKey
from tedma_flwr.disclosure.payload import leak_budget
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import unseal
from tedma_flwr.exchange.ledger import Entry, Ledger
from tedma_flwr.flower import mount, protocol
from tedma_flwr.flower.internals import instruction, to_wire
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.roles.donor import prepare, share
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.approval import Decision, approve_model
from tedma_flwr.routes.by_file import share_files
from tests.support import FIXTURES


class Donor:
    def __init__(self, network, folder):
        self.network, self.settings = network, network.write(folder)["B"]
        self.rows, self.log = self.settings.with_name("rows.csv"), self.settings.with_name("B.ledger") / "log.jsonl"

    def ask(self, **extra):
        content = protocol.content(study=self.network.study.fingerprint, target="A")
        content[protocol.ACTION].update(extra)
        content["config"] = ConfigRecord(extra)
        grid = LocalGrid(mount(ClientApp()), {"B": {"tedma-site": str(self.settings)}})
        (self.reply,) = grid.send_and_receive([instruction(content, 2, protocol.MESSAGE_TYPE, 60)])
        self.payload = next(iter(protocol.payloads_of(self.reply)), None)
        return self.payload and unseal(self.payload, self.network.study, self.network.keys["A"])

    def refusal(self):
        return str(decode_body(self.ask(), self.network.study))

    def approve(self, answer=True):
        return approve_model(SiteSettings.read(self.settings), lambda lines: answer)

    def add(self, text):
        self.settings.write_text(self.settings.read_text() + text)

    def entries(self):
        return [json.loads(line) for line in self.log.read_text().splitlines()]


@pytest.fixture
def donor(network, tmp_path):
    return Donor(network, tmp_path)


def test_a_request_sets_nothing(donor, tmp_path):
    first = donor.ask(seed=7, learner="causal-tree", min_arm=1, allow_pickle=True)
    assert donor.ask(seed=8) == first == Donor(donor.network, tmp_path / "afresh").ask()


@pytest.mark.parametrize("change", ["rows", "seed", "learner"])
def test_a_second_model_waits_for_approval_while_the_first_is_sent(donor, change):
    first = donor.ask()
    assert donor.approve() is Decision.STANDING
    if change == "rows":
        donor.network.tables["B"][1:].to_csv(donor.rows, index=False)
    else:
        donor.add("seed = 1" if change == "seed" else 'learner = "causal-tree"')
    assert donor.ask() == donor.ask() == first
    assert donor.approve(answer=False) is Decision.DECLINED
    assert donor.ask() == first
    assert donor.approve() is Decision.APPROVED
    assert first != donor.ask() == donor.ask()
    events = [entry["event"] for entry in donor.entries()]
    assert events == ["sent", "held", "sent", "sent", "sent", "approved", "sent", "sent"]


def test_another_order_of_rows_or_a_broken_table_changes_nothing(donor):
    first = donor.ask()
    donor.network.tables["B"][::-1].to_csv(donor.rows, index=False)
    assert donor.ask() == first
    donor.rows.write_text("")
    assert donor.ask() == first
    assert {entry["event"] for entry in donor.entries()} == {"sent"}


def test_a_new_study_waits_for_approval(donor):
    first = donor.ask()
    donor.network.study = donor.network.study.model_copy(update={"id": "second"})
    donor.network.study.save(donor.settings.with_name("study.toml"))
    assert "operator's approval" in donor.refusal()
    donor.approve()
    assert donor.ask() == first


def test_a_model_is_not_sent_again_under_a_stricter_policy(donor):
    first = donor.ask()
    donor.add("[policy]\nmin_events = 4\n")  # which changes nothing here
    assert donor.ask() == first
    donor.add("min_arm = 60")
    assert "operator's approval" in donor.refusal()


def test_the_log_says_what_left_when_for_whom_and_under_which_policy(donor):
    donor.add("[policy]\nmin_arm = 15")
    donor.ask()
    before, (entry,) = donor.log.read_bytes(), donor.entries()
    assert (entry["target"], entry["holds"], entry["origin"]["policy"]["min_arm"]) == ("A", "model", 15)
    assert entry["payload"] == hashlib.sha256(donor.payload).hexdigest()
    assert entry["time"].endswith("+00:00")
    assert stat.S_IMODE(donor.log.stat().st_mode) == 0o600
    donor.log.write_bytes(before + b'{"format":1,"ti')  # as a crash would leave it
    assert donor.ask() is not None
    assert donor.log.read_bytes().startswith(before)


def test_nothing_leaves_if_the_log_was_changed_or_cannot_be_written(donor, caplog):
    donor.ask()
    donor.log.write_text(donor.log.read_text().replace('"target":"A"', '"target":"C"', 1))
    assert donor.ask() is None
    assert "was changed" in caplog.text
    donor.log.unlink()
    assert "operator's approval" in donor.refusal()
    donor.add('ledger = "rows.csv/ledger"')
    assert donor.ask() is None
    assert "Nothing leaves unless it is logged" in caplog.text


def test_leaving_out_the_ledgers_setting_does_not_give_a_clean_slate(donor):
    plain = donor.settings.read_text()
    donor.add('ledger = "elsewhere"')
    donor.ask()
    donor.settings.write_text(plain)
    assert "operator's approval" in donor.refusal()


def test_two_requests_at_once_keep_the_log_whole(donor):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: donor.ask(), range(4)))
    assert len({entry.body for entry in SiteSettings.read(donor.settings).own_ledger().entries()}) == 1
    assert len(donor.entries()) == 4


@pytest.mark.filterwarnings("ignore:.*does not list")
@pytest.mark.parametrize("column", ["age", "ward", "drug", "score"])
def test_a_marked_cell_is_in_no_reply_body_or_log(donor, column):
    rows = donor.network.tables["B"].astype({column: object})
    rows.loc[rows.index[3], column] = "Jane Marked"
    rows.to_csv(donor.rows, index=False)
    for left in (donor.ask(), to_wire(donor.reply, ""), donor.log.read_bytes()):
        assert b"Marked" not in left
        assert str(donor.rows.parent).encode() not in left


def test_a_request_parses_each_line_of_the_log_once(donor, monkeypatch):
    donor.ask()
    donor.network.tables["B"][1:].to_csv(donor.rows, index=False)
    parsed, parse = [], Entry.model_validate_json
    monkeypatch.setattr(Entry, "model_validate_json", lambda line: parsed.append(line) or parse(line))
    donor.ask()  # which holds one model back and sends another
    assert (len(parsed), len(donor.entries())) == (1, 3)


def test_rows_are_hashed_only_for_a_ledger(network, tmp_path):
    assert prepare(network.site("B")).origin.rows is None
    assert prepare(network.site("B", ledger=Ledger(tmp_path))).origin.rows is not None


def test_a_ledger_of_format_1_resends_its_model_as_it_was_and_grows(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1", tmp_path / "site")
    (folder / "B.toml").write_text('study = "study.toml"\nkey = "B.key"\ndata = "gone.csv"')
    site, before = Site.of(SiteSettings.read(folder / "B.toml")), (folder / "B.ledger/log.jsonl").read_bytes()
    (model,) = folder.glob("B.ledger/*.model")
    assert unseal(share(site, ["A"])["A"], site.study, SiteKey.read(folder / "A.key")) == model.read_bytes()
    assert site.ledger.log.read_bytes().startswith(before)
    assert [entry.body for entry in site.ledger.entries()] == [model.stem] * 2


def as_of_an_earlier_release(donor):
    for stamp in donor.log.parent.glob("*.release"):
        stamp.unlink()


def test_a_model_that_an_earlier_release_held_back_is_fitted_again(donor, monkeypatch):
    donor.ask()
    donor.network.tables["B"][:200].to_csv(donor.rows, index=False)
    with monkeypatch.context() as earlier:
        earlier.setattr(leak_budget, "LEAST_NOISE", 0.0)
        donor.ask()
    held = donor.entries()[-2]
    as_of_an_earlier_release(donor)
    assert (held["event"], donor.approve()) == ("held", Decision.APPROVED)
    assert hashlib.sha256(donor.ask()).hexdigest() == donor.entries()[-2]["body"] != held["body"]


def test_a_model_of_an_earlier_release_goes_to_no_new_target(donor):
    donor.ask()
    ledger, study = Ledger(donor.log.parent), donor.network.study.fingerprint
    assert ledger.standing(study, ["A", "C"])
    as_of_an_earlier_release(donor)
    assert ledger.standing(study, ["A"])
    assert not ledger.standing(study, ["A", "C"])


def test_a_withdrawn_model_is_not_sent_again_without_approval(donor, tmp_path):
    first, rows = donor.ask(), donor.rows.read_bytes()
    donor.network.tables["B"][:15].to_csv(donor.rows, index=False)
    share_files(Site.of(SiteSettings.read(donor.settings)), tmp_path / "out", lambda proposal: True, afresh=True)
    assert "fewer than 10 rows" in donor.refusal()
    donor.rows.write_bytes(rows)
    assert "fewer than 10 rows" in donor.refusal()
    assert (donor.approve(), donor.ask()) == (Decision.APPROVED, first)


def test_approving_a_held_model_warns_of_an_odd_study(donor):
    donor.ask()
    study = donor.network.study
    odd = study.covariates[0].model_copy(update={"knots": (60.0, 60.01, 60.02)})
    study.model_copy(update={"covariates": (odd, *study.covariates[1:])}).save(donor.settings.with_name("study.toml"))
    with pytest.warns(DataWarning, match="knots lie very close"):
        share(Site.of(SiteSettings.read(donor.settings)), ["A"])
    with pytest.warns(DataWarning, match="knots lie very close"):
        assert donor.approve(False) == Decision.DECLINED
