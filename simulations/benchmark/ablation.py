"""What each part of the default earns: the same networks and payloads, with that part taken away."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from simulations import reference
from simulations.reference import clinical
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array, Network, Scenario
from tedma_flwr import AveragingResult
from tedma_flwr.estimation.model import dissent, priors, rare_levels
from tedma_flwr.estimation.model.averaging import Posterior
from tedma_flwr.estimation.model.baseline import TargetBaseline
from tedma_flwr.estimation.outcomes.time_to_event.timeline import Timeline
from tedma_flwr.estimation.weights.methods import MethodName
from tedma_flwr.tables.encoding.rows import encode_covariates
from tedma_flwr.tables.read import read_table

_MOST_SEEDS, _TAIL = 10, 1.7
_MORE_SEEDS = {"a tiny target": 10, "a strong ratio": 2}  # times as many: one run is a single hit or miss there
_STRETCHING = "the stretching of intervals"  # it is idle in the default, and is tried with the paper's tree
_AVERAGED = ("weak", "drift", "discrete-c1")


def _without(part: int) -> AbstractContextManager[Any]:
    parts = priors.PARTS.copy()
    parts[:, part, :2] = 0.0
    return patch.object(priors, "PARTS", parts)


def _without_baseline_draws() -> AbstractContextManager[Any]:
    drawn = TargetBaseline.draws

    def fixed(self: TargetBaseline, *arguments: Any) -> tuple[Array, Any]:
        baseline, course = drawn(self, *arguments)
        return np.broadcast_to(baseline.mean(axis=0), baseline.shape), course

    return patch.object(TargetBaseline, "draws", fixed)


def _without_timing_draws() -> AbstractContextManager[Any]:
    drawn = Timeline.drawn
    return patch.object(Timeline, "drawn", lambda self, effect, changes, rng=None: drawn(self, effect, changes))


def _without_stretching() -> AbstractContextManager[Any]:
    ends = Posterior.interval_from
    return patch.object(Posterior, "interval_from", lambda self, _, mean, *rest: ends(self, mean, mean, *rest))


def _only(network: Network, patients: Any) -> Network:
    return replace(network, test=network.test[patients], test_effect=network.test_effect[patients])


def _small_tail(seed: int) -> Network:
    """The oldest 4% are harmed, too few at any site to be sent. They alone are scored."""
    network = Scenario(lambda X, site: 0.7 - 3.3 * (X[:, 0] > _TAIL), sizes=(300,) * 6, covariates=3).draw(seed)
    return _only(network, network.test.x1 > _TAIL)


def _rare_level(seed: int) -> Network:
    """Some twenty patients in the network have a level with its own effect. It alone is scored."""

    def effect(X: Array, site: int) -> Array:
        return np.asarray(0.5 - 1.0 * (X[:, 2] == 5))

    network = Scenario(effect, lambda X, site: X[:, 0], (300, 200, 200), covariates=3, categories=(2,)).draw(seed)
    return _only(network, network.test.x3 == "f")


def _tiny_target(seed: int) -> Network:
    """A target of 8 rows, whose one donor is too small to answer."""
    scenario = Scenario(lambda X, site: np.ones(len(X)), lambda X, site: 0 * X[:, 0], (8, 8), 1)
    by_turns = replace(scenario, propensity=lambda X, site: np.resize([0.0, 1.0], len(X)))
    return replace(by_turns.draw(seed), propensity=0.5)


def _strong_ratio(seed: int) -> Network:
    """A small target's time free of an event, under a hazard ratio of 0.2 that large donors leave in no doubt."""
    scenario = clinical.Scenario("time", 8, 1500, 60, lambda s: -1.6 + 0 * s.age, level=-0.9, between=0.0)
    return reference.draw_clinical(scenario, seed, "rmst")


NETWORKS: dict[str, Callable[[int], Network]] = {
    "weak": lambda seed: reference.draw_clinical("weak", seed),
    "drift": lambda seed: reference.draw_clinical("drift", seed),
    "discrete-c1": lambda seed: reference.draw("discrete-c1", seed),
    "a strong ratio": _strong_ratio,
    "a small tail": _small_tail,
    "a rare level": _rare_level,
    "a tiny target": _tiny_target,
}
PARTS: dict[str, tuple[str, Callable[[], AbstractContextManager[Any]]]] = {
    "classes of sites": ("discrete-c1", lambda: _without(priors.GAP)),
    "the target's departure": ("drift", lambda: _without(priors.DEPARTURE)),
    "dissent": ("a small tail", lambda: patch.object(dissent, "_MOST_GROUPS", 0)),
    "the rare-level draws": ("a rare level", lambda: patch.object(rare_levels, "RARE_LEVEL_ROWS", 0)),
    "the baseline's draws": ("a strong ratio", _without_baseline_draws),
    "the draws of the hazard's timing": ("a strong ratio", _without_timing_draws),
    _STRETCHING: ("drift", _without_stretching),
    "Student's discount": (
        "a tiny target",
        lambda: patch("tedma_flwr.estimation.evidence.own_rows.students_factor", return_value=1.0),
    ),
}
"""For each part, the network that it is meant for, and how it is taken away. `weak` shows what it costs elsewhere."""


def score(network: str, seed: int) -> Record:
    """The error, coverage and width of the whole default, and without each part that bears on this network."""
    drawn = NETWORKS[network](seed)
    result = drawn.simulate()
    scores = {"whole": drawn.score(result.model)}
    for part, (meant_for, remove) in PARTS.items():
        if network in (meant_for, "weak"):
            method: MethodName = "tree" if part == _STRETCHING else "auto"
            scores[f"with {part}"] = drawn.score((result if method == "auto" else result.with_method(method)).model)
            with remove():
                scores[part] = drawn.score(result.with_method(method).model)
    if network in _AVERAGED:
        scores["averaged"] = {"error": drawn.error(_gated_average(result, drawn))}
    return {f"{part} {key}": value for part, found in scores.items() for key, value in found.items()}


def _gated_average(result: AveragingResult, drawn: Network) -> Array:
    """The estimate, were the trees to average the sites' posterior means, which are shrunk already."""
    fitted = result._analysis.summariser.runs[0].fit.borrowed
    X = encode_covariates(read_table(drawn.test), result.model.study).matrix()
    weights = result.model.site_weights(drawn.test).to_numpy()[:, np.append(True, fitted.pooled)]
    return np.asarray(np.sum(weights * (fitted.network.design.on(X).columns @ fitted.network.pooled.means.T), axis=1))


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    counts = {name: min(seeds, _MOST_SEEDS) * _MORE_SEEDS.get(name, 1) for name in NETWORKS}
    jobs = [{"network": name, "seed": seed} for name, count in counts.items() for seed in range(count)]
    means = run_jobs(score, jobs, folder / "ablation.jsonl", workers).groupby("network").mean().to_dict("index")

    def ratio(network: str, part: str, key: str) -> str:
        whole = means[network].get(f"with {part} {key}", means[network][f"whole {key}"])
        return f"{means[network][f'{part} {key}'] / whole:.2f}"

    rows = [
        {
            "without": part,
            "network": network,
            "error ÷ whole": ratio(network, part, "error"),
            "width ÷ whole": ratio(network, part, "width"),
            "coverage": f"{means[network][f'{part} coverage']:.0%}",
            "the whole's coverage": f"{means[network][f'with {part} coverage']:.0%}",
            "error ÷ whole in `weak`": ratio("weak", part, "error"),
            "width ÷ whole in `weak`": ratio("weak", part, "width"),
        }
        for part, (network, _) in PARTS.items()
    ]
    averaged = {"the trees' average in place of the posterior mean": "error ÷ the default's"}
    averaged |= {f"`{name}`": ratio(name, "averaged", "error") for name in _AVERAGED}
    return {"ablation": markdown(rows), "gated-average": markdown([averaged])}
