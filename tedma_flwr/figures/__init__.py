"""The report's figures. Each takes a result, or a summary such as summary.json holds, and returns matplotlib axes.

Without `ax`, each makes a new pyplot figure of a fitting size. None needs, or shows, a patient's row.
With several treated arms, name one as `arm`; `plot_arms` and `plot_small_rule` are about them all.
A figure that is drawn from a result is exact, and stays at the site. To forward one, draw it from summary.json.

>>> from matplotlib.figure import Figure
>>> from tedma_flwr import demo_network, simulate
>>> network = demo_network()
>>> result = simulate(network.frame, **network.arguments)
>>> plot_effect_curve(result, "systolic_bp", ax=Figure().subplots()).get_xlabel()
'systolic_bp'
"""

from tedma_flwr.figures.comparability import plot_balance, plot_overlap
from tedma_flwr.figures.curves import plot_effect_curve, plot_effect_map, plot_site_curves, plot_weights_along
from tedma_flwr.figures.decisions import plot_ranking, plot_sensitivity, plot_small_rule, plot_subgroups
from tedma_flwr.figures.designs import plot_arms, plot_survival
from tedma_flwr.figures.intervals import (
    plot_average_effect,
    plot_borrowing_gain,
    plot_effect_groups,
    plot_linear_projection,
    plot_rule_values,
)
from tedma_flwr.figures.meta_analytic import plot_baseline_risk, plot_forest
from tedma_flwr.figures.sites import plot_ensemble_tree, plot_importance, plot_site_weights

__all__ = [
    "plot_arms",
    "plot_average_effect",
    "plot_balance",
    "plot_baseline_risk",
    "plot_borrowing_gain",
    "plot_effect_curve",
    "plot_effect_groups",
    "plot_effect_map",
    "plot_ensemble_tree",
    "plot_forest",
    "plot_importance",
    "plot_linear_projection",
    "plot_overlap",
    "plot_ranking",
    "plot_rule_values",
    "plot_sensitivity",
    "plot_site_curves",
    "plot_site_weights",
    "plot_small_rule",
    "plot_subgroups",
    "plot_survival",
    "plot_weights_along",
]
