import pytest

from tedma_flwr import InputError, Study


def test_the_fingerprint_covers_the_agreement_and_nothing_else(network, tmp_path):
    path, study = tmp_path / "study.toml", network.study
    study.save(path)
    assert Study.read(path) == study
    text = path.read_text()
    path.write_text("# a comment\n" + text[: text.index("[sites.E]")])
    assert Study.read(path).fingerprint == study.fingerprint
    assert study.model_copy(update={"covariates": study.covariates[::-1]}).fingerprint == study.fingerprint
    for old, new in [(study.id, "other"), ("higher", "lower"), ('"east"', '"south"'), ("0.5", "0.4")]:
        path.write_text(text.replace(old, new))
        assert Study.read(path).fingerprint != study.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("propensity", "propensty", "'treatment.propensty' is not a known key"),
        ("format = 3", "format = 4", "Upgrade"),
        ('control = "0"', 'control = "yes"', "both arms"),
        ('signing_key = "', 'signing_key = "x', "not a public key"),
        ("[outcome]", "[outcome", "as TOML"),
    ],
)
def test_mistakes_in_the_file_are_named(network, tmp_path, old, new, message):
    path = tmp_path / "study.toml"
    network.study.save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        Study.read(path)
