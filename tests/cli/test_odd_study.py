from tedma_flwr import Study
from tests.cli.lines import share


def test_check_and_share_say_when_knots_enclose_one_patient(tedma):
    assert "odd" not in tedma("check B.csv --study study.toml").err
    study = Study.read("study.toml")
    age = study.covariates[0].model_copy(update={"knots": (60.0, 60.12, 60.14, 60.16, 60.2)})
    study.model_copy(update={"covariates": (age, *study.covariates[1:])}).save("study.toml")
    for line in ("check B.csv --study study.toml", share("B")):
        assert "knots lie very close together for 'age'" in " ".join(tedma(line).err.split())
