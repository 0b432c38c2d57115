"""How much of the best small tree's true gain `model.rule` keeps, and how often a subgroup's interval covers.

A gain is the true mean benefit under a rule, net of the least benefit, less that of the better arm for everyone. The
least benefit is within half a standard deviation of the mean true effect, so that the choice matters. The best tree is
found on the test rows' true effects, by a plain search that shares no code with the package's.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import SCENARIOS, Array

NETWORKS = [name for name in SCENARIOS if name != "no-effect"]
_TRULY_USED = 5  # no scenario's effect depends on a later covariate


def best_true_gain(test: pd.DataFrame, net: Array) -> float:
    """Of any tree of depth 2, with cuts at every 2.5% of the rows, and missing values on either side."""
    answers = []
    for _, values in test.iloc[:, :_TRULY_USED].items():
        if pd.api.types.is_numeric_dtype(values):
            cuts = values.quantile(np.linspace(0, 1, 41)).to_numpy()
            answers += [side for cut in cuts for side in (values > cut, values <= cut)]
        else:
            levels = values.dropna().unique()
            answers += [values.isin(levels[(n >> np.arange(len(levels))) % 2 > 0]) for n in range(2 ** len(levels))]
    table = np.array(answers, float)

    def one_more_question(nets: Array) -> Array:
        yes = nets @ table.T
        return np.asarray((yes.clip(0) + (nets.sum(axis=1)[:, None] - yes).clip(0)).max(axis=1))

    best = (one_more_question(table * net) + one_more_question((1 - table) * net)).max()
    return float(best / len(net) - max(net.mean(), 0))


def _least(effects: Array, rng: np.random.Generator) -> float:
    return float(effects.mean() + rng.uniform(-0.5, 0.5) * effects.std())


def small_rule(scenario: str, seed: int) -> Record:
    """The true gains of the package's tree, of `recommend` and of the best tree, and two subgroups' coverage."""
    network, rng = SCENARIOS[scenario].draw(seed), np.random.default_rng(seed)
    model, test, least = network.simulate().model, network.test, _least(network.test_effect, rng)
    net = network.test_effect - least
    treats = model.rule(test, depth=2, least_benefit=least).recommend(test) == "1"
    is_high = (test.x1 > rng.uniform(-1, 1)).to_numpy()
    ends = [(model.ate_interval(test[rows]), network.test_effect[rows].mean()) for rows in (is_high, ~is_high)]
    return {
        "gain": float(np.mean(treats * net) - max(net.mean(), 0)),
        "by_row": float(np.mean((model.recommend(test, least) == "1") * net) - max(net.mean(), 0)),
        "best": best_true_gain(test, net),
        "covers": float(np.mean([low <= truth <= high for (low, high), truth in ends])),
    }


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    jobs = [{"scenario": name, "seed": seed} for seed in range(seeds) for name in NETWORKS]
    runs = run_jobs(small_rule, jobs, folder / "small_rule.jsonl", workers)
    rows = [
        {
            "network": name,
            "runs": len(its),
            "gain kept": f"{its.gain.sum() / its.best.sum():.0%}",
            "in the worst run": f"{(its.gain / its.best).min():.0%}",
            "by `recommend`": f"{its.by_row.sum() / its.best.sum():.0%}",
            "subgroups' coverage": f"{its.covers.mean():.0%}",
        }
        for name, its in runs.groupby("scenario", sort=False)
    ]
    return {"small-rules": markdown(rows)}
