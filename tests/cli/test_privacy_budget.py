"""A site with a guarantee spends it once for each model, and nothing takes it past its total."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tedma_flwr import InputError, Policy, SiteKey, Study
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.exchange.body import decode_body
from tedma_flwr.exchange.envelope import unseal
from tedma_flwr.exchange.register import register_folder
from tedma_flwr.roles import donor
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tests.cli.lines import init, share
from tests.support import run

pytest.importorskip("opendp")
SHARE = "share --site site.toml --out out --yes"


def settle(policy="epsilon = 1\ntotal_epsilon = 2", study="study.toml", more=""):
    Path("site.toml").write_text(f'study = "{study}"\nkey = "B.key"\ndata = "B.csv"\n{more}\n[policy]\n{policy}\n')


def drop_a_row():
    pd.read_csv("B.csv").iloc[1:].to_csv("B.csv", index=False)


def reply():
    """The body with which B's node answers, as the target reads it."""
    site = Site.of(SiteSettings.read("site.toml"))
    return unseal(donor.share(site, ["A"])["A"], site.study, SiteKey.read("A.key"))


def refusal():
    content = decode_body(reply(), Site.of(SiteSettings.read("site.toml")).study)
    return content.code if isinstance(content, Refusal) else None


def spent(tedma):
    return " ".join(tedma("log --site site.toml").out.split()).partition("Spent in all: ")[2]


def test_asked_again_a_site_sends_the_same_model_and_spends_nothing(tedma):
    settle()
    first = reply()
    for more, total in (("seed = 5", 2), ('learner = "causal-tree"', 2), ("", 1)):
        settle(f"epsilon = 1\ntotal_epsilon = {total}", more=more)
        tedma(SHARE)
        assert reply() == first
    assert refusal() is None
    assert spent(tedma).startswith(
        "epsilon 1 and delta 1e-06, on 1 model with a guarantee. Of the total_epsilon of 1, 0"
    )


def other_rows(tedma):
    drop_a_row()


def other_study(tedma):
    tedma(init("A.csv", "other.toml"))
    settle(study="other.toml")


def other_ledger(tedma):
    shutil.rmtree("B.ledger")
    settle(more='ledger = "moved"')


def other_study_and_ledger(tedma):
    other_study(tedma)
    settle(study="other.toml", more='ledger = "moved"')


def other_account(tedma):
    shutil.rmtree(register_folder())
    drop_a_row()


@pytest.mark.parametrize("step", [other_rows, other_study, other_ledger, other_study_and_ledger, other_account])
def test_no_approval_passes_the_total(tedma, step):
    settle()
    tedma(SHARE)
    tedma(f"{SHARE} --approve")
    second = reply()
    step(tedma)
    for line in (
        f"{SHARE} --approve",
        "share --site site.toml --out out",
        "approve --site site.toml --yes",
        "check --site site.toml",
    ):
        assert "spent epsilon 2 of its total_epsilon of 2" in " ".join(tedma(line, "y\n", code=2).err.split())
    if step in (other_rows, other_account):
        assert reply() == second
    else:
        assert refusal() == "budget-spent"
    assert spent(tedma).startswith("epsilon 2 and delta 2e-06, on 2 models")


def test_a_held_model_costs_nothing_and_cannot_be_approved_once_another_has_taken_its_place(tedma):
    settle()
    first = reply()
    drop_a_row()
    assert reply() == first
    assert spent(tedma).startswith("epsilon 1 ")
    other_study_and_ledger(tedma)
    tedma(f"{SHARE} --approve")
    settle()
    assert "No approval can pass" in " ".join(tedma("approve --site site.toml --yes", code=2).err.split())
    assert reply() == first


def test_an_approved_model_leaves_within_the_total_but_not_after_it_is_lowered(tedma):
    settle()
    first = reply()
    drop_a_row()
    reply()
    tedma("approve --site site.toml --yes")
    settle("epsilon = 1\ntotal_epsilon = 1.5")
    assert refusal() == "budget-spent"
    settle()
    assert (reply() != first, refusal()) == (True, None)


def test_a_refusal_by_a_noisy_count_is_kept_and_counted_each_time(tedma):
    pd.read_csv("B.csv").head(2).to_csv("B.csv", index=False)
    settle("epsilon = 50\ntotal_epsilon = 100")
    assert [refusal(), refusal()] == ["too-few-by-noisy-count"] * 2
    tedma(SHARE)
    assert spent(tedma).startswith("epsilon 50 ")
    tedma(f"{SHARE} --approve")
    assert spent(tedma).startswith("epsilon 100 ")
    assert "No approval can pass" in " ".join(tedma(f"{SHARE} --approve", code=2).err.split())


def test_the_log_says_when_a_model_without_a_guarantee_has_left(tedma):
    tedma(share("B"))
    assert "Spent" not in tedma("log --key B.key").out
    settle()
    assert refusal() == "awaits-approval"
    tedma(f"{SHARE} --approve")
    assert "also released 1 model without a guarantee" in spent(tedma)


def test_a_site_that_gave_a_guarantee_cannot_forget_its_settings(tedma):
    settle(more='ledger = "elsewhere"')
    tedma(SHARE)
    assert "--site" in tedma(share("B", "--yes --approve"), code=2).err
    assert not Path("payloads").exists()


def test_a_total_needs_a_register_that_can_be_kept(tedma, monkeypatch):
    settle()
    monkeypatch.setenv("XDG_STATE_HOME", str(Path("B.csv").resolve() / "state"))
    assert "cannot keep the register" in " ".join(tedma(SHARE, code=2).err.split())


def edit_study(treatment=None, outcome=None, covariates=None):
    study = Study.read("study.toml")
    parts = {
        "treatment": study.treatment.model_copy(update=treatment),
        "outcome": study.outcome.model_copy(update=outcome),
    }
    study.model_copy(update=parts | ({} if covariates is None else {"covariates": covariates})).save("study.toml")


NO_FIGURES = dict.fromkeys(("centre", "scale", "range"))


@pytest.mark.parametrize(
    ("study", "policy", "more", "message"),
    [
        ({"treatment": {"propensity": None}}, "", "", "propensity is estimated"),
        ({}, "", 'learner = "causal-forest"', "only the default"),
        ({}, "allow_pickle = true", "", "allows a pickle"),
        ({"outcome": NO_FIGURES | {"kind": None}, "covariates": ()}, "", "", "format 1"),
        ({"outcome": NO_FIGURES}, "", "", "the outcome's centre"),
    ],
)
def test_where_no_guarantee_can_be_given_no_model_leaves(tedma, study, policy, more, message):
    edit_study(**study)
    settle(f"epsilon = 1\n{policy}", more=more)
    for line in ("check --site site.toml", f"{SHARE} --approve", "approve --site site.toml --yes"):
        assert message in " ".join(tedma(line, code=2).err.split())
    assert refusal() == "no-guarantee"
    assert not [*Path().glob("out/*"), *Path().glob("B.ledger/*.model")]


def test_simulate_names_the_donor_that_can_give_no_guarantee(frame):
    with pytest.raises(InputError, match=r"'C' has an epsilon in its policy, but the propensity is estimated"):
        run(frame, propensity=None, policy={"C": Policy(epsilon=1)})
