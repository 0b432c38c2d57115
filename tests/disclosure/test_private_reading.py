"""Under an epsilon: the sensitivity from a file's bytes onwards, and what a simulation may claim."""

import numpy as np
import pandas as pd
import pytest

from tedma_flwr import DataWarning, InputError, Policy, SiteKey, TableFile, draft_study, simulate
from tedma_flwr.disclosure.payload.differential_privacy import UNIT, bounded_sum
from tedma_flwr.roles import donor, private_model
from tedma_flwr.roles.donor_rows import donor_rows
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.read import read_for
from tests.support import network_frame, run

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
KEY, PRIVATE = SiteKey.generate("B"), Policy(epsilon=1.0)
WARDS = ["Zürich", "Genève", "Bern"]


def patients(rows=240):
    rng = np.random.default_rng(0)
    columns = {"kg": rng.normal(80, 9, rows).round(1), "ward": rng.choice(WARDS, rows), "arm": np.arange(rows) % 2}
    return pd.DataFrame(columns | {"flag": rng.choice(["N", "Y", "U"], rows), "y": rng.normal(50, 5, rows).round(1)})


@pytest.fixture
def sum_of(tmp_path, monkeypatch):
    """The sum to which a donor with a file of these bytes adds its noise."""
    roles = {"treatment": "arm", "outcome": "y", "covariates": ["kg", "ward", "flag"], "propensity": 0.5}
    study, sums = draft_study(patients(), **roles, sites={"B": KEY.public}), []

    def noiseless(contributions, epsilon, delta):
        sums.append(bounded_sum(contributions) / UNIT)
        return sums[-1], 1.0

    def of(content):
        (tmp_path / "rows.csv").write_bytes(content)
        donor.prepare(Site(study, KEY, TableFile(tmp_path / "rows.csv", empty_means_no="flag"), policy=PRIVATE))
        return sums[-1]

    monkeypatch.setattr(private_model, "noisy_sum", noiseless)
    return of


def saved(delimiter=";", decimal=".", encoding="utf-8"):
    return (
        patients()
        .assign(flag="")
        .to_csv(sep=delimiter, decimal=decimal, index=False, float_format="%.3f")
        .encode(encoding)
    )


@pytest.mark.parametrize(
    ("content", "row"),
    [
        (saved(","), b'"104,5",Bern,1,,50.000\n'),
        (saved(","), b"80.000,Bern,1,Y,50.000\n"),
        (saved(","), b"80.000," + "Łódź Żółć Świętość Gżęś Kraśnik".encode("cp1250") + b",1,,50.000\n"),
    ],
    ids=["a decimal comma", "a first Y", "another encoding"],
)
def test_one_odd_row_moves_the_sum_by_1_at_most(sum_of, content, row):
    assert 0.1 < np.linalg.norm(sum_of(content + row) - sum_of(content)) <= 1


def test_any_row_in_any_file_moves_the_sum_by_1_at_most_or_is_an_error(sum_of):
    rng, moves = np.random.default_rng(0), []
    numbers = ["104,5", "104.5", "1.234", "1,234", "1.234,5", "1 234", "", "NA", "1e3", "-0,001", "yes"]
    cells = [numbers, [*WARDS, "Łódź", "Москва", ""], ["0", "1", "1,0", "no"], ["Y", "1", "true", "", "N"], numbers]
    for _ in range(40):
        delimiter, encodings = rng.choice([",", ";", "\t"]), rng.choice(["utf-8", "cp1252", "cp1250"], 2)
        content = saved(
            delimiter, rng.choice([".", "." if delimiter == "," else ","]), encodings[0].replace("50", "52")
        )
        row = delimiter.join(f'"{rng.choice(each)}"' for each in cells).encode(encodings[1], "replace") + b"\n"
        lines, before = content.splitlines(keepends=True), sum_of(content)
        lines.insert(rng.choice([1, 100, len(lines)]), row)
        try:
            moves.append(np.linalg.norm(sum_of(b"".join(lines)) - before))
        except InputError:
            continue
    assert len(moves) > 25
    assert 0.3 < max(moves) <= 1


def test_every_way_of_saving_gives_the_same_sum(sum_of):
    ways = [saved(","), saved(";", ","), saved(";", "."), saved("\t", ",", "cp1252"), saved(encoding="utf-16")]
    assert len({sum_of(content).tobytes() for content in ways}) == 1


def test_a_simulation_takes_no_level_from_a_private_donor():
    frame = network_frame(sites="ABC")
    frame.loc[frame.index[-1], "ward"] = "prison"
    result = run(frame, policy={"B": PRIVATE, "C": PRIVATE})
    assert set(result.summary["guarantees"]) == {"B", "C"}
    assert "prison" not in result._analysis.target.site.study.values["ward"]


@pytest.mark.parametrize("option", ["pool_small", "new_site"])
def test_a_simulation_that_was_shaped_by_exact_rows_states_no_guarantee(option):
    with pytest.warns(DataWarning, match="states no guarantee"):
        result = run(network_frame(sites="ABC"), policy={"B": PRIVATE, "C": PRIVATE}, **{option: True})
    assert result.forwardable_summary["guarantees"] == result.summary["guarantees"] == {}


def test_a_simulations_fingerprint_does_not_confirm_a_guess_at_a_rare_level():
    frame = network_frame(sites="AB", rows=80)
    shown = {
        run(frame.assign(ward=frame.ward.mask(frame.index == 0, level))).forwardable_summary["study"]
        for level in ("prison", "hospice")
    }
    assert len(shown) == 1


def test_a_point_in_a_file_with_commas_is_a_decimal_point_however_small_the_number(tmp_path):
    rows = patients().assign(y=np.random.default_rng(0).lognormal(5, 2, 240).round(3))
    study = draft_study(rows, treatment="arm", outcome="y", covariates=["kg"], propensity=0.5)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    read = donor_rows(lambda: read_for(study, tmp_path / "rows.csv"), study, PRIVATE)
    assert rows.y.min() < 5
    assert np.allclose(read.outcome, rows.y)


@pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
def test_in_a_simulation_a_private_donors_cell_does_not_change_how_the_target_is_read(tmp_path):
    rows, effects = pd.concat([patients().assign(site=name) for name in "AB"]), []
    rows = rows.assign(kg=rows.kg.map("{:.3f}".format), y=rows.y.round().astype(int))
    for cell in ("104.500", "104,5"):
        rows.iloc[-1, rows.columns.get_loc("kg")] = cell
        rows.to_csv(tmp_path / "rows.csv", index=False)
        roles = {"site": "site", "target": "A", "treatment": "arm", "outcome": "y", "covariates": ["kg"]}
        result = simulate(tmp_path / "rows.csv", **roles, propensity=0.5, policy={"B": PRIVATE})
        effects.append(result.summary["curves"][0]["values"])
    assert effects[0] == effects[1]
