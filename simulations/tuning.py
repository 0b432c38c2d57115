"""Error and coverage on the networks that constants are tuned on. No published figure comes from these rows."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simulations import reference, scenarios
from simulations.meta_analysis import meta_errors
from simulations.reference.clinical import Scenario
from simulations.runner import Record, run_jobs
from simulations.scoring import against_peers, by_scenario

FIRST_SEED = 1000  # the benchmark's seeds lie below


def _frailty(s: pd.DataFrame) -> ArrayLike:
    return 0.7 * s.age + 0.4 * s.smoker - 0.2 * s.bmi + 0.15 * s.bmi**2 + 0.3 * s.creatinine


def _synergy(s: pd.DataFrame) -> ArrayLike:
    return np.asarray(0.6 * np.tanh(s.severity) + 0.3 * s.pressure - 0.3 * s.female + 0.5 * s.diabetes * s.age)


def _helps_the_old(s: pd.DataFrame) -> ArrayLike:
    return 0.45 + 0.15 * s.age


# A scenario's first arguments: the outcome, the number of sites, their median size, the target's size, the effect.
CLINICAL = {
    "risk-difference": Scenario(
        "yes-no", 20, 1200, 700, lambda s: -0.06 + 0 * s.age,
        level=-2.0, between=0.005, target_risk=1.5, risk_difference=True,
    ),
    "low-risk-target": Scenario(
        "yes-no", 25, 600, 900, lambda s: -0.55 + 0.1 * s.female, level=-1.2, target_risk=-1.0, prognosis=_frailty
    ),
    "null": Scenario("yes-no", 30, 350, 400, lambda s: 0 * s.age, level=-1.5, between=0.0, prognosis=_synergy),
    "weak-interaction": Scenario(
        "number", 35, 250, 250, lambda s: 0.3 + 0.08 * s.bmi + 0.1 * s.age * s.severity, prognosis=_frailty
    ),
    "threshold": Scenario(
        "number", 25, 400, 350, lambda s: 0.12 + 0.3 * (s.pressure > 0.5), between=0.04, prognosis=_synergy
    ),
    "few-large-sites": Scenario(
        "yes-no", 5, 4000, 2500, lambda s: -0.3 + 0.15 * s.creatinine, level=-1.8, between=0.08, size_spread=0.3
    ),
    "many-tiny-sites": Scenario(
        "yes-no", 120, 35, 120, lambda s: -0.6 - 0.3 * s.smoker, level=-0.8, size_spread=0.7, prognosis=_frailty
    ),
    "rare-harm": Scenario(
        "yes-no", 40, 400, 500, lambda s: 0.45 + 0 * s.age, level=-3.6, between=0.1, size_spread=0.9
    ),
    "wide-spread": Scenario("number", 18, 250, 200, lambda s: 0.35 - 0.15 * s.creatinine, between=0.2),
    "minority-target": Scenario(
        "number", 21, 350, 350, lambda s: 0.05 + 0 * s.age, other_kind=_helps_the_old, target_effect=_helps_the_old
    ),
    "drifting-events": Scenario(
        "yes-no", 18, 700, 800, lambda s: -0.6 + 0 * s.age, level=-1.0, target_effect=lambda s: 0.1 + 0 * s.age
    ),
    "zero-costs": Scenario(
        "cost", 24, 600, 500, lambda s: -0.3 + 0.1 * s.age, level=7.0, between=0.04, zero_share=0.6
    ),
    "steep-costs": Scenario(
        "cost", 12, 700, 300, lambda s: 0.2 + 0.1 * np.tanh(s.severity), level=9.0, target_risk=0.8, prognosis=_frailty
    ),
    "observational": Scenario(
        "number", 15, 700, 450, lambda s: -0.3 + 0.15 * s.diabetes - 0.1 * s.age, between=0.07, confounded=True
    ),
}  # fmt: skip
DESIGNS = {
    "time-constant": Scenario("time", 16, 600, 500, lambda s: -0.3 + 0 * s.age, level=-2.1, prognosis=_frailty),
    "time-high-risk": Scenario(
        "time", 25, 200, 250, lambda s: -0.45 + 0.2 * s.creatinine, level=-0.7, follow_up="dropout", prognosis=_synergy
    ),
    "time-early-harm": Scenario(
        "time", 15, 700, 600, lambda s: -0.6 - 0.2 * s.smoker, level=-1.7, early_harm=1.1, prognosis=_frailty
    ),
    "time-two-kinds": Scenario(
        "time", 24, 450, 450, lambda s: -0.6 + 0.2 * s.bmi, level=-1.4, other_kind=lambda s: 0.1 + 0 * s.age
    ),
    "time-short": Scenario(
        "time", 30, 250, 350, lambda s: -0.3 + 0.25 * np.tanh(s.pressure), level=-1.5, follow_up="short"
    ),
    "doses": Scenario(
        "number", 20, 400, 350, lambda s: 0.3 - 0.15 * s.age + 0.15 * s.smoker, arms={"a": 0.4, "b": 0.8, "c": 1.0}
    ),
    "opposite-arms": Scenario(
        "number", 18, 350, 300, lambda s: 0.3 + 0.2 * s.severity, arms={"a": -0.7, "b": 1.0}, prognosis=_synergy
    ),
    "arms-events": Scenario("yes-no", 20, 900, 700, lambda s: -0.5 + 0.2 * s.age, level=-1.4, arms={"a": 0.7, "b": 1}),
}  # fmt: skip
GROUPS = {
    "clinical": list(CLINICAL),
    "designs": list(DESIGNS),
    "general": list(scenarios.SCENARIOS),
    "paper": reference.scenarios(),
}


def draw(scenario: str, seed: int) -> scenarios.Network:
    """The network of a scenario in any of the groups."""
    if scenario in CLINICAL | DESIGNS:
        return reference.draw_clinical((CLINICAL | DESIGNS)[scenario], seed)
    if scenario in scenarios.SCENARIOS:
        return scenarios.SCENARIOS[scenario].draw(seed)
    return reference.draw(scenario, seed)


def score(scenario: str, seed: int) -> Record:
    """The default's error, coverage and width on one network."""
    network = draw(scenario, seed)
    return network.score(network.simulate().model)


def score_peers(scenario: str, seed: int) -> Record:
    """The two meta-analyses' errors on that network."""
    return meta_errors(draw(scenario, seed), partial_fits=scenario not in CLINICAL)


def main() -> None:
    """Read the arguments, run what is missing, and print a table for each group."""
    parser = ArgumentParser("python -m simulations.tuning", description=__doc__)
    names = [name for group in GROUPS.values() for name in group]
    parser.add_argument(
        "--scenario",
        choices=[*GROUPS, *names],
        action="extend",
        nargs="+",
        metavar="NAME",
        help="scenarios or groups of them, from %(choices)s; default: clinical and general",
    )
    parser.add_argument("--seeds", type=int, default=10, help=f"networks for each scenario, from seed {FIRST_SEED} up")
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("out/tuning"), help="results to resume from")
    parser.add_argument("--fresh", action="store_true", help="forget our results there, and keep the peers'")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds is a count, and must be 1 or more")
    if options.fresh:
        (options.out / "ours.jsonl").unlink(missing_ok=True)
    wanted, seeds = options.scenario or ["clinical", "general"], range(FIRST_SEED, FIRST_SEED + options.seeds)
    for group, members in GROUPS.items():
        chosen = [name for name in members if group in wanted or name in wanted]
        if jobs := [{"scenario": name, "seed": seed} for seed in seeds for name in chosen]:
            ours = run_jobs(score, jobs, options.out / "ours.jsonl", options.workers)
            if group == "designs":  # the meta-analyses take two arms and no times
                print(f"\n{group}\n\n{by_scenario(ours, []).dropna(axis=1).to_string()}", flush=True)
                continue
            peers = run_jobs(score_peers, jobs, options.out / "peers.jsonl", options.workers)
            print(f"\n{group}\n\n{against_peers(ours.merge(peers), ['meta_constant', 'meta_modifiers'])}", flush=True)


if __name__ == "__main__":
    main()
