"""A full disk, a kill, a wrong clock and a cut transfer are each got over, and called what they are."""

import errno
import os
import time

import pytest

from tedma_flwr import InputError
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.roles.donor import share
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.by_file import share_files


class Killed(BaseException):
    pass


def inbox_of(network, *payloads):
    inbox = Inbox(network.study, network.keys["A"])
    for payload in payloads:
        inbox.add(payload)
    return inbox


def share_unattended(settings):
    (path,) = share_files(Site.of(SiteSettings.read(settings)), settings.parent / "out", lambda _: True, attended=False)
    return path.read_bytes()


@pytest.mark.parametrize("ledger", ["", 'ledger = "elsewhere"'])
@pytest.mark.parametrize("failure", [Killed(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_first_share_that_never_reached_the_log_does_not_count(network, tmp_path, monkeypatch, failure, ledger):
    settings, real_open = network.write(tmp_path)["B"], os.open
    settings.write_text(settings.read_text() + ledger)

    def failing(path, *arguments, **options):
        if str(path).endswith("log.jsonl"):
            raise failure
        return real_open(path, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises((Killed, InputError)):
        patch.setattr(os, "open", failing)
        share_unattended(settings)
    assert not (tmp_path / "B" / "out").exists()
    network.tables["B"][5:].to_csv(tmp_path / "B" / "rows.csv", index=False)
    assert list(inbox_of(network, share_unattended(settings)).models()) == ["B"]
    kept = SiteSettings.read(settings).own_ledger().folder
    assert (len(list(kept.glob("*.model"))), list(kept.glob("*.pending"))) == (1, [])


def test_a_first_share_that_reached_the_log_counts_and_is_sent_again(network, tmp_path, monkeypatch):
    settings, append = network.write(tmp_path)["B"], Ledger._append

    def killed_after(ledger, added):
        append(ledger, added)
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(Ledger, "_append", killed_after)
        share_unattended(settings)
    assert list(inbox_of(network, share_unattended(settings)).models()) == ["B"]
    network.tables["B"][5:].to_csv(tmp_path / "B" / "rows.csv", index=False)
    with pytest.raises(InputError, match="--approve"):
        share_unattended(settings)


def test_each_payload_outranks_the_one_before_although_the_clock_was_ahead(network, tmp_path, monkeypatch):
    ledger, next_year = Ledger(tmp_path / "ledger"), time.time_ns() + 365 * 86_400 * 10**9
    with monkeypatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: next_year)
        refusals = [share(network.site("B", ledger=ledger, data=network.tables["B"][:9]), ["A"])["A"] for _ in "12"]
    (path,) = share_files(network.site("B", ledger=ledger), tmp_path, lambda _: True)
    model = path.read_bytes()
    assert "fewer than" in inbox_of(network, *refusals).skipped()["B"]
    assert list(inbox_of(network, model, *refusals).models()) == ["B"]


def test_a_cut_payload_is_not_blamed_on_the_key(network):
    payload = share(network.site("B"), ["A"])["A"]
    for end in (*range(1, len(payload), 97), len(payload) - 1):
        inbox = inbox_of(network, payload[:end])
        told = " ".join([inbox.skipped()["B"], *inbox.unattributed()])
        assert "cut short" in told
        assert "key" not in told
