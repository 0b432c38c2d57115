"""Error and coverage for a time to an event, several arms, a new site and pooled centres, beside the peers."""

from dataclasses import replace
from pathlib import Path

from simulations import reference
from simulations.benchmark import clinical_accuracy
from simulations.benchmark.clinical_accuracy import PEER_SEEDS, PEERS
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import TARGET, Network
from simulations.scoring import against_peers, by_scenario

SURVIVAL = ("survival", "survival-dropout", "survival-crossing", "survival-short")
_PEERS_MEASURE = {"risk": "effect", "rmst": "gained"}


def as_new_site(network: Network) -> Network:
    """The same, with the target's arms and outcomes blanked."""
    frame = network.frame.copy()
    for column in {"z", "y", "time"} & set(frame.columns):
        frame[column] = frame[column].where(frame.site != TARGET)
    return replace(network, frame=frame, design={**network.design, "new_site": True})


def score(scenario: str, seed: int, variant: str) -> Record:
    """On one network. The `variant` is a measure, "new site" or "pooled"."""
    network = reference.draw_clinical(scenario, seed, variant if variant in _PEERS_MEASURE else "risk")
    network = as_new_site(network) if variant == "new site" else network
    result = network.simulate(pool_small=variant == "pooled")
    local = {"local": network.error(result.local_model.effect(network.test))} if scenario in SURVIVAL else {}
    return network.score(result.model) | local


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    path, each_seed, peers = folder / "designs.jsonl", range(min(seeds, PEER_SEEDS)), reference.clinical_peers()

    def jobs(scenarios: tuple[str, ...], variant: str) -> list[Record]:
        return [{"scenario": name, "seed": seed, "variant": variant} for seed in each_seed for name in scenarios]

    found = {
        f"survival-{measure}": against_peers(
            run_jobs(score, jobs(SURVIVAL, measure), path, workers).merge(peers[peers.measure == theirs]), PEERS
        )
        for measure, theirs in _PEERS_MEASURE.items()
    }
    with_outcomes = [{"scenario": "weak", "seed": seed} for seed in each_seed]
    usual = run_jobs(clinical_accuracy.score, with_outcomes, folder / "clinical.jsonl", workers).error.mean()
    rows = []
    for title, scenario, variant in (
        ("several arms", "three-arms", "risk"),
        ("a new site", "weak", "new site"),
        ("pooled centres", "small-sites", "pooled"),
    ):
        means = by_scenario(run_jobs(score, jobs((scenario,), variant), path, workers).merge(peers), PEERS).iloc[0]
        rows.append(
            {
                "design": title,
                "scenario": scenario,
                "our error": f"{means.error:.3g}",
                "÷ best peer": f"{means.over_best:.2f}",
                "÷ ours with the target's outcomes": f"{means.error / usual:.2f}" if variant == "new site" else "",
                "coverage": f"{means.coverage:.1%}",
                "width ÷ ideal": f"{means.over_ideal:.2f}",
            }
        )
    return found | {"designs": markdown(rows)}
