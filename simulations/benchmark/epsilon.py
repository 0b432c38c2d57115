"""Error against epsilon, when every donor asks for differential privacy. Its noise has no seed, so runs differ."""

from pathlib import Path

from scipy.stats import gmean

from simulations import reference
from simulations.benchmark.clinical_accuracy import PEER_SEEDS
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import TARGET, Network
from tedma_flwr import Policy

SCENARIOS = ("weak", "two-kinds", "odds-ratio")
EPSILONS = (0.25, 0.5, 1, 2, 4, 8)


def private_donors(network: Network, epsilon: float | None) -> dict[str, Policy]:
    """A policy for each donor."""
    return {name: Policy(epsilon=epsilon) for name in network.frame.site.unique() if name != TARGET}


def score(scenario: str, seed: int, epsilon: float | None) -> Record:
    """On one network, with the local model's error."""
    network = reference.draw_clinical(scenario, seed)
    result = network.simulate(policy=private_donors(network, epsilon))
    return network.score(result.model) | {"local": network.error(result.local_model.effect(network.test))}


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    means = {}
    for epsilon in (None, *EPSILONS):
        jobs = [
            {"scenario": name, "seed": seed, "epsilon": epsilon}
            for seed in range(min(seeds, PEER_SEEDS))
            for name in SCENARIOS
        ]
        runs = run_jobs(score, jobs, folder / "epsilon.jsonl", workers)
        means[epsilon] = runs.groupby("scenario")[["error", "local", "coverage"]].mean()
    rows = [
        {
            "epsilon": "none" if epsilon is None else f"{epsilon:g}",
            **{f"{name} ÷ local": f"{found.error[name] / found.local[name]:.2f}" for name in SCENARIOS},
            "mean ÷ local": f"{gmean(found.error / found.local):.2f}",
            "mean ÷ no epsilon": f"{gmean(found.error / means[None].error):.2f}",
            "worst ÷ no epsilon": f"{(found.error / means[None].error).max():.2f}",
            "coverage": f"{found.coverage.mean():.1%}",
            "worst coverage": f"{found.coverage.min():.1%}",
        }
        for epsilon, found in means.items()
    ]
    return {"epsilon": markdown(rows)}
