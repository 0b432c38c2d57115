import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tedma_flwr import InputError, load
from tests.support import run


@pytest.mark.parametrize("options", [{}, {"method": "tree"}, {"method": "forest", "learner": "causal-tree"}])
def test_a_saved_model_is_the_same_and_holds_no_patients_value(frame, tmp_path, options):
    result, path = run(frame, **options), tmp_path / "model.tedma"
    for model in (result.local_model, result.model):
        model.save(path)
        for method in ("effect", "effect_interval", "site_weights", "site_effects", "correction", "support"):
            assert_array_equal(getattr(load(path), method)(frame), getattr(model, method)(frame))
    content = path.read_bytes()
    values = frame[["age", "bmi", "score"]].to_numpy().ravel()
    at_every_offset = [np.frombuffer(content, "<u8", (len(content) - 8) // 8, offset) for offset in range(8)]
    assert not np.isin(values[~np.isnan(values)].view("<u8"), np.concatenate(at_every_offset)).any()


def test_a_damaged_or_newer_file_is_refused(result, tmp_path):
    path = tmp_path / "model.tedma"
    result.model.save(path)
    content = path.read_bytes()
    for damaged, message in [
        (content[:-1], "damaged"),
        (content[:-1] + bytes([content[-1] ^ 1]), "damaged"),
        (content[:11] + b"\x04" + content[12:], "format 4"),
        (b"\x80\x04K\x01.", "not a saved model"),
    ]:
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=message):
            load(path)


def test_outputs_are_written_whole_or_not_at_all(result, tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="it is a folder"):
        result.save(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
