import json

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tedma_flwr import InputError, Policy, figures
from tedma_flwr.figures.style import new_axes
from tests.support import FIXTURES, network_frame, run, true_effect

pytestmark = pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning")
WITHOUT_TIMES = [name for name in figures.__all__ if name != "plot_survival"]  # test_designs.py draws that one
FROM_FORMAT_3 = {"plot_ranking", "plot_sensitivity", "plot_small_rule", "plot_subgroups"}


def curve_of(result, name):
    return next(curve for curve in result.summary["curves"] if curve["covariate"] == name)


@pytest.fixture(scope="module")
def observed(frame):
    """A yes/no outcome whose risk follows age, and an estimated propensity: its summary has every part."""
    return run(frame.assign(score=1 * (frame.score > 7)), propensity=None, subgroups="sex", least_benefit=0.2)


@pytest.mark.parametrize("name", WITHOUT_TIMES)
def test_each_figure_takes_and_returns_axes(observed, name):
    figure = Figure(figsize=(5, 5))
    ax = figure.subplots()
    assert getattr(figures, name)(observed, ax=ax) is ax
    assert ax.has_data()
    assert tuple(figure.get_size_inches()) == (5, 5)
    new = getattr(figures, name)(observed.summary)
    assert new.has_data()
    pyplot.close(new.figure)


@pytest.mark.parametrize("name", figures.__all__)
def test_each_figure_takes_a_summary_of_the_first_release(name):
    summary = json.loads((FIXTURES / "format-1" / "summary.json").read_text())
    ax = getattr(figures, name)(summary, ax=Figure().subplots())
    is_later = name in ("plot_forest", "plot_baseline_risk", "plot_overlap", "plot_balance", "plot_survival")
    assert ax.texts if is_later or name in FROM_FORMAT_3 else ax.has_data()


@pytest.mark.parametrize("name", sorted(set(WITHOUT_TIMES) - FROM_FORMAT_3))
def test_each_figure_draws_a_forwarded_summary_of_format_2(name):
    summary = json.loads((FIXTURES / "format-2" / "summary.json").read_text())
    ax = getattr(figures, name)(summary, ax=Figure().subplots())
    assert "is withheld" in ax.texts[0].get_text() if name == "plot_baseline_risk" else ax.has_data()


def test_the_forest_plot_draws_each_sites_interval_and_the_prediction(result):
    network, ax = result.summary["network"], figures.plot_forest(result, Figure().subplots())
    rows = {label.get_text().split()[0]: place for place, label in enumerate(ax.get_yticklabels())}
    drawn = {line.get_ydata()[0]: list(line.get_xdata()) for line in ax.lines if line.get_linewidth() == 2}
    expected = {site["name"]: site for site in network["sites"]} | {
        key: network[key] for key in ("average", "prediction")
    }
    assert {name: drawn[place] for name, place in rows.items()} == {
        name: [interval["low"], interval["high"]] for name, interval in expected.items()
    }


def test_curves_and_the_map_are_the_models_average_over_the_targets_rows():
    frame = network_frame(rows=100)  # a curve averages over 100 rows at most
    result, target = run(frame, policy=Policy(min_arm=5)), frame[:100]
    for name in ("age", "ward"):
        curve = curve_of(result, name)
        for number, value in enumerate(curve["values"]):
            rows = target.assign(**{name: value})
            assert curve["effects"][number]["estimate"] == pytest.approx(result.model.effect(rows).mean())
            assert_allclose(
                [site["weights"][number] for site in curve["sites"]], result.model.site_weights(rows).mean()
            )
    grid = result.summary["effect_map"]
    corner = {grid[side]["covariate"]: grid[side]["values"][at] for side, at in (("across", -1), ("up", 0))}
    assert corner.keys() == {"age", "sex"}
    assert grid["effects"][0][-1] == pytest.approx(result.model.effect(target.assign(**corner)).mean())
    line = figures.plot_effect_curve(result, "AGE", Figure().subplots()).lines[0]
    assert_allclose(line.get_ydata(), [effect["estimate"] for effect in curve_of(result, "age")["effects"]])


def test_bands_cover_the_truth_and_an_equal_effect_is_seldom_said_to_vary():
    covered, claims = [], 0
    for seed in range(20):
        frame = network_frame(seed, rows=200, sites="ABC")
        curve = curve_of(run(frame), "age")
        for value, effect in zip(curve["values"], curve["effects"], strict=True):
            covered.append(effect["low"] <= true_effect(frame[:200].assign(age=value)).mean() <= effect["high"])
        equal = frame.assign(score=frame.score + frame.drug * (2 - true_effect(frame)))
        claims += run(equal).summary["variation"]["evident"]
    assert np.mean(covered) >= 0.9
    assert claims <= 3  # more would happen in under 2% of such tests, at a true rate of 5%


def test_the_tree_names_the_sites_that_differ(result):
    assert sorted(branch["sites"] for branch in result.summary["tree"]["branches"]) == [list("ABC"), list("DE")]
    texts = [text.get_text() for text in figures.plot_ensemble_tree(result, Figure().subplots()).texts]
    assert any(text.startswith("at A, ") for text in texts)


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize(
    "name", ["plot_site_weights", "plot_forest", "plot_ensemble_tree", "plot_site_curves", "plot_weights_along"]
)
def test_400_sites_with_long_names_stay_legible(result, name):
    names = ["A", *(f"The Royal University Hospital of Place {number}" for number in range(399))]
    curve = curve_of(result, "age")
    curve = curve | {"sites": [curve["sites"][0] | {"name": site} for site in names]}
    leaves = [{"sites": half, "effect": 1.0, "branches": []} for half in (names[:200], names[200:])]
    sites = [result.summary["sites"][0] | {"name": site, "weight": 1 / 400} for site in names]
    tree = {"sites": names, "effect": 1.0, "branches": leaves}
    figure = Figure()
    summary = result.summary | {"sites": sites, "curves": [curve], "tree": tree, "weights_vary_along": "age"}
    network = summary["network"]
    summary["network"] = network | {"sites": [network["sites"][0] | {"name": name} for name in names]}
    ax = getattr(figures, name)(summary, ax=new_axes(figure))
    figure.draw_without_rendering()
    texts = [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
    boxes = [
        text.get_window_extent()
        for text in (*texts, *(ax.get_yticklabels() if name in ("plot_site_weights", "plot_forest") else ()))
    ]
    assert 0 < len(boxes) < 50
    assert all(box.count_overlaps(boxes) == 1 and 0 <= box.x0 < box.x1 <= figure.bbox.x1 for box in boxes)


def test_mistakes_are_named(result):
    with pytest.raises(InputError, match="Did you mean 'age'"):
        figures.plot_effect_curve(result, "agee")
    with pytest.raises(InputError, match=r"summary\.json"):
        figures.plot_site_weights(result.model)
