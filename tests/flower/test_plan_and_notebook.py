"""The strategy takes a target's subgroups and least benefit, and its result shows itself in a notebook."""

from tedma_flwr.flower import TreeAveraging
from tedma_flwr.flower.local_grid import LocalGrid
from tedma_flwr.report import wording
from tests.support import Network, network_frame


def test_a_result_from_settings_with_a_plan_shows_its_findings_and_names_stay_text(tmp_path):
    frame = network_frame(rows=100, sites="ABC").rename(columns={"score": "<b>score"})
    network = Network(frame, outcome="<b>score")
    settings = network.write(tmp_path)["A"]
    settings.write_text(settings.read_text() + 'subgroups = ["sex"]\nleast_benefit = 1.5\n')
    result = TreeAveraging.from_settings(settings).start(LocalGrid.of_sites(network.donors()))
    shown = result._repr_html_()
    for part in (
        wording.interval(result.summary["average_effect"]),
        "subgroups by sex",
        "least benefit of 1.5",
        "&lt;b&gt;score",
    ):
        assert part in shown
    assert "have not passed the rules on forwarding" in shown
    assert "<b>score" not in shown and "<style" not in shown
