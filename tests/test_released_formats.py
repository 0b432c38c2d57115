"""Files of every released format still open and give the same numbers. Never regenerate them: add a new folder."""

import json

import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tedma_flwr import Policy, SiteKey, Study, figures, load
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.exchange.ledger import Ledger, digest
from tedma_flwr.roles.donor import Offer
from tedma_flwr.roles.settings import SiteSettings
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.target import Target
from tedma_flwr.tables.encoding.rows import encode_covariates
from tedma_flwr.tables.read import read_table
from tests.fixtures import make_format_3
from tests.fixtures.make_format_2 import KINDS, format_2_folder
from tests.support import FIXTURES

FOLDER = FIXTURES / "format-1"
EXPECTED = pd.read_csv(FOLDER / "expected.csv")


def test_saved_models():
    for name in ("auto", "tree", "local"):
        model = load(FOLDER / f"{name}.tedma")
        assert_allclose(model.effect(EXPECTED), EXPECTED[name])
        assert_allclose(model.effect_interval(EXPECTED)[0], EXPECTED[f"{name}_low"])


def test_settings_study_key_and_payloads():
    site = Site.of(SiteSettings.read(FOLDER / "site.toml"))
    inbox = Inbox(site.study, site.key)
    for path in FOLDER.glob("*.payload"):
        inbox.add(path.read_bytes())
    assert inbox.skipped() == {"D": "fewer than 10 rows in one arm"}
    X = encode_covariates(read_table(EXPECTED), site.study).matrix()
    for name in "BC":
        assert_allclose(inbox.models()[name].function.predict(X), EXPECTED[name])


def test_ledger():
    ledger, study = Ledger(FOLDER / "B.ledger"), Study.read(FOLDER / "study.toml")
    (entry,) = ledger.entries()
    assert entry == ledger.standing(study.fingerprint)
    assert entry.origin.policy == Policy()
    assert entry.payload == digest((FOLDER / "B.payload").read_bytes())
    assert Offer.recorded(ledger, entry, study).content.size == 150


def test_summary():
    summary = json.loads((FOLDER / "summary.json").read_text())
    for name in json.loads((FIXTURES / "first-interface.json").read_text()):
        if name.startswith("tedma_flwr.figures.plot_"):  # a later figure has nothing to draw from it
            assert getattr(figures, name.rpartition(".")[2])(summary, ax=Figure().subplots()).has_data()


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")  # some of the patients lack support, on purpose
@pytest.mark.parametrize("kind", KINDS)
def test_saved_models_of_format_2(kind):
    folder = format_2_folder() / kind
    expected = pd.read_csv(folder / "expected.csv")
    assert set(expected.auto_support) == {"ok", "outside-range", "no-overlap"}
    for name in ("auto", "tree", "local"):
        model = load(folder / f"{name}.tedma")
        found = [model.effect(expected), *model.effect_interval(expected), model.site_weights(expected).A]
        assert_allclose(found, expected[[name, f"{name}_low", f"{name}_high", f"{name}_weight"]].T, atol=1e-9)
        assert model.support(expected).tolist() == expected[f"{name}_support"].tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_study_and_payloads_of_format_2(kind):
    folder = format_2_folder() / kind
    study, expected = Study.read(folder / "study.toml"), pd.read_csv(folder / "expected.csv")
    assert (study.format, study.outcome.kind) == (2, kind)
    inbox = Inbox(study, SiteKey.read(folder.parent / "A.key"))
    for path in folder.glob("*.payload"):
        inbox.add(path.read_bytes())
    assert inbox.skipped() == {"D": "fewer than 10 rows in one arm"}
    X, models = encode_covariates(read_table(expected), study).matrix(), inbox.models()
    for name in "BCE":
        assert_allclose(models[name].function.predict(X), expected[name])
        assert_allclose(models[name].variance, expected[f"{name}_variance"])
    scores = models["B"].scores
    assert_allclose(scores.value @ (1 + scores.term) + scores.noise.sum(), expected.B_scores)


def test_a_study_of_format_2_with_times_arms_and_a_guarantee():
    folder = format_2_folder() / "designs"
    study, expected = Study.read(folder / "study.toml"), pd.read_csv(folder / "expected.csv")
    inbox, model = Inbox(study, SiteKey.read(folder.parent / "A.key")), load(folder / "auto.tedma")
    for path in folder.glob("*.payload"):
        inbox.add(path.read_bytes())
    (unopened, timed), (private, _) = (inbox.models()[name].arms for name in "BC")
    assert (unopened, private.guarantee.epsilon, model.study.outcome.horizon) == (None, 4.0, 365)
    assert_allclose(timed.follow_up.value.sum(), expected.B_periods)
    assert_allclose(private.guarantee.noise_variance, expected.C_noise)
    found = [model.effect(expected, T1=2, T0=1), *model.effect_interval(expected, T1=2, T0=1)]
    assert_allclose(found, expected[["effect", "low", "high"]].T, atol=1e-9)


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
@pytest.mark.parametrize("design", make_format_3.DESIGNS)
def test_files_of_format_3(design):
    folder, patients = make_format_3.FOLDER / design, pd.read_csv(make_format_3.FOLDER / "A.csv")
    study, expected = Study.read(folder / "study.toml"), json.loads((folder / "expected.json").read_text())
    assert (study.format, study.fingerprint) == (3, expected["fingerprint"])
    model = load(folder / "model.tedma")
    assert_allclose(make_format_3.predictions(model, patients[:8]), expected["predictions"], atol=1e-9)

    key = SiteKey.read(folder.parent / "A.key")
    inbox = Inbox(study, key)
    for path in folder.glob("*.payload"):
        inbox.add(path.read_bytes())
    again, arm = Target(Site(study, key, patients), "auto").combine(inbox).model, study.treatment.arms[-1]
    low, high = model.ate_interval(patients, T1=arm)
    assert again.sites == ("A", "B", "C")
    assert low < again.ate(patients, T1=arm) < high


def test_summary_of_format_3():
    summary = json.loads((make_format_3.FOLDER / "summary.json").read_text())
    assert figures.plot_survival(summary, ax=Figure().subplots()).has_data()
