"""Error and coverage on networks that look like real multi-centre studies, beside five peers that ran in R."""

from pathlib import Path

from simulations import reference
from simulations.runner import Record, markdown, run_jobs
from simulations.scoring import against_peers, by_scenario

SCENARIOS = ("weak", "small-sites", "odds-ratio", "few-events", "two-kinds", "costs", "registry")
WIDER = ("spread", "spread-odds", "few-trials", "interaction", "risk-difference")
PEERS = ("meta_constant", "meta_modifiers", "pooled_regression", "grf_local", "grf_pooled")
PEER_SEEDS = 10


def score(scenario: str, seed: int) -> Record:
    """The default's error, coverage and width on one network, and the local model's error."""
    network = reference.draw_clinical(scenario, seed)
    result = network.simulate()
    return network.score(result.model) | {"local": network.error(result.local_model.effect(network.test))}


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name. Only `drift` uses more seeds than the peers did."""
    path = folder / "clinical.jsonl"
    jobs = [{"scenario": name, "seed": seed} for seed in range(min(seeds, PEER_SEEDS)) for name in SCENARIOS + WIDER]
    runs = run_jobs(score, jobs, path, workers).merge(reference.clinical_peers())
    drifting = run_jobs(score, [{"scenario": "drift", "seed": seed} for seed in range(seeds)], path, workers)
    drift = by_scenario(drifting, []).iloc[0]
    row = {
        "scenario": "drift",
        "seeds": seeds,
        "our error": f"{drift.error:.3g}",
        "÷ local model": f"{drift.error / drifting.local.mean():.2f}",
        "coverage": f"{drift.coverage:.1%}",
        "width ÷ ideal": f"{drift.over_ideal:.2f}",
    }
    is_wider = runs.scenario.isin(WIDER)
    found = {"clinical": against_peers(runs[~is_wider], PEERS), "wider": against_peers(runs[is_wider], PEERS)}
    return found | {"drift": markdown([row])}
