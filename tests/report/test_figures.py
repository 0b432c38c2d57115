import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from tedma_flwr import InputError, figures
from tedma_flwr.figures.style import new_axes
from tests.support import network_frame, run, true_effect


def curve_of(result, name):
    return next(curve for curve in result.summary["curves"] if curve["covariate"] == name)


@pytest.mark.parametrize("name", figures.__all__)
def test_each_figure_takes_and_returns_axes(result, name):
    figure = Figure(figsize=(5, 5))
    ax = figure.subplots()
    assert getattr(figures, name)(result, ax=ax) is ax
    assert ax.has_data()
    assert tuple(figure.get_size_inches()) == (5, 5)
    own = getattr(figures, name)(result.summary)
    assert own.has_data()
    pyplot.close(own.figure)


def test_curves_and_the_map_are_the_models_average_over_the_targets_rows():
    frame = network_frame(rows=200)
    result, own = run(frame), frame[:200]
    for name in ("age", "ward"):
        curve = curve_of(result, name)
        for number, value in enumerate(curve["values"]):
            rows = own.assign(**{name: value})
            assert curve["effects"][number]["estimate"] == pytest.approx(result.model.effect(rows).mean())
            assert_allclose(
                [site["weights"][number] for site in curve["sites"]], result.model.site_weights(rows).mean()
            )
    grid = result.summary["effect_map"]
    corner = {grid[side]["covariate"]: grid[side]["values"][at] for side, at in (("across", -1), ("up", 0))}
    assert corner.keys() == {"age", "sex"}
    assert grid["effects"][0][-1] == pytest.approx(result.model.effect(own.assign(**corner)).mean())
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
@pytest.mark.parametrize("name", ["plot_site_weights", "plot_ensemble_tree", "plot_site_curves", "plot_weights_along"])
def test_400_sites_with_long_names_stay_legible(result, name):
    names = ["A", *(f"The Royal University Hospital of Place {number}" for number in range(399))]
    curve = curve_of(result, "age")
    curve = curve | {"sites": [curve["sites"][0] | {"name": own} for own in names]}
    leaves = [{"sites": own, "effect": 1.0, "branches": []} for own in (names[:200], names[200:])]
    sites = [result.summary["sites"][0] | {"name": own, "weight": 1 / 400} for own in names]
    tree = {"sites": names, "effect": 1.0, "branches": leaves}
    figure = Figure()
    summary = result.summary | {"sites": sites, "curves": [curve], "tree": tree, "weights_vary_along": "age"}
    ax = getattr(figures, name)(summary, ax=new_axes(figure))
    figure.draw_without_rendering()
    texts = [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
    boxes = [text.get_window_extent() for text in (*texts, *(ax.get_yticklabels() if "site_weights" in name else ()))]
    assert 0 < len(boxes) < 50
    assert all(box.count_overlaps(boxes) == 1 and 0 <= box.x0 < box.x1 <= figure.bbox.x1 for box in boxes)


def test_mistakes_are_named(result):
    with pytest.raises(InputError, match="Did you mean 'age'"):
        figures.plot_effect_curve(result, "agee")
    with pytest.raises(InputError, match=r"summary\.json"):
        figures.plot_site_weights(result.model)
