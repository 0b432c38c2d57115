"""A refusal tells of a site's rows, so a study's author gets only one without approval."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import SiteKey, Study, draft_study
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import unseal
from tedma_flwr.exchange.ledger import Ledger
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.routes.approval import Decision, approve_model
from tests.cli.lines import share

KEYS = {name: SiteKey.generate(name) for name in "AB"}


def follow_up(deaths):
    """60 patients, followed for 400 days or until one of these days of death."""
    days = np.append(deaths, np.full(60 - len(deaths), 400.0))
    return pd.DataFrame({"arm": np.arange(60) % 2, "days": days, "died": 1 * (days < 400)})


def study_with(horizon):
    rows, sites = follow_up(np.arange(5, 365, 12)), {name: key.public for name, key in KEYS.items()}
    roles = {"treatment": "arm", "outcome": "died", "time": "days", "propensity": 0.5}
    return draft_study(rows, **roles, horizon=horizon, targets=["A"], sites=sites)


def reply(site):
    return getattr(
        decode_body(unseal(donor.share(site, ["A"])["A"], site.study, KEYS["A"]), site.study), "code", "model"
    )


@pytest.mark.parametrize("moves_its_ledger", [False, True])
def test_studies_that_differ_in_their_horizon_do_not_find_the_day_of_a_death(tmp_path, moves_its_ledger):
    rows = follow_up([20, 90, 137, 150, 170, 190, 220, 260])
    ledgers = [Ledger(tmp_path / str(number * moves_its_ledger)) for number in range(4)]
    sites = [
        Site(study_with(horizon), KEYS["B"], rows, ledger=ledger)
        for horizon, ledger in zip((100, 130, 300, 110), ledgers, strict=True)
    ]
    assert list(map(reply, sites)) == ["too-few-events"] + 3 * ["awaits-approval"]
    assert reply(sites[0]) == "too-few-events"


def test_asking_every_day_does_not_show_when_the_events_became_enough(tmp_path):
    site = Site(study_with(300), KEYS["B"], follow_up([20, 90]), ledger=Ledger(tmp_path))
    later = replace(site, data=follow_up([20, 90, 137, 150, 170, 190, 220, 260]))
    assert reply(site) == reply(later) == "too-few-events"
    assert site.ledger.waiting(site.study.fingerprint)


def test_after_a_model_another_study_does_not_show_whether_the_table_fits_it(tmp_path):
    site = Site(study_with(300), KEYS["B"], follow_up(np.arange(20, 300, 20)), ledger=Ledger(tmp_path))
    other = study_with(300)
    other = other.model_copy(update={"outcome": other.outcome.model_copy(update={"non_event": "2"})})
    assert [reply(site), reply(replace(site, study=other))] == ["model", "awaits-approval"]


def test_a_corrected_table_needs_no_approval(tmp_path):
    rows = follow_up(np.arange(20, 300, 20))
    site = Site(study_with(300), KEYS["B"], rows, ledger=Ledger(tmp_path))
    assert [reply(replace(site, data=rows.drop(columns="days"))), reply(site)] == ["bad-table", "model"]


def test_the_operator_can_approve_a_second_refusal(tedma, tmp_path):
    pd.read_csv("B.csv")[:15].to_csv("B.csv", index=False)
    tedma(share("B"))
    Study.read("study.toml").model_copy(update={"id": "another"}).save("study.toml")
    assert "--approve" in tedma(share("B"), code=2).err
    (tmp_path / "site.toml").write_text('study = "study.toml"\nkey = "B.key"\ndata = "B.csv"\n')
    assert "or declined" in tedma("approve --site site.toml --yes").out
    tedma(share("B"))


def test_a_node_whose_rows_come_from_a_loader_can_have_its_second_refusal_approved(tmp_path):
    KEYS["B"].save(tmp_path)
    (tmp_path / "site.toml").write_text('study = "study.toml"\nkey = "B.key"')
    settings, replies = SiteSettings.read(tmp_path / "site.toml"), []
    for horizon in (30, 31):
        study_with(horizon).save(tmp_path / "study.toml")
        site = Site.of(settings, lambda: follow_up([10, 20]))
        replies += [reply(site), reply(site)]
    assert replies[0] == replies[1] != replies[2] == replies[3] == "awaits-approval"
    assert [entry.event for entry in site.ledger.entries()].count("held") == 1
    assert approve_model(settings, lambda proposal: True) == Decision.APPROVED
    assert reply(site) == replies[0]
