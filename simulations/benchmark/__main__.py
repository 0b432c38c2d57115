"""Run the benchmark, or its missing part, and print its tables."""

from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path

from simulations.benchmark import (
    ablation,
    accuracy,
    acic,
    claims,
    clinical_accuracy,
    designs,
    epsilon,
    forwarded_leak,
    headline,
    hostile,
    leak,
    one_patient,
    reading,
    registry,
    repeatability,
    sampling,
    small_rules,
    speed,
    sweep,
    trials,
)
from simulations.runner import ROOT, SHARED, publish

USUAL_PARTS = (
    "speed",
    "sweep",
    "clinical",
    "designs",
    "epsilon",
    "accuracy",
    "acic",
    "ablation",
    "repeatability",
    "claims",
    "small-rules",
    "trials",
    "hostile",
    "leak",
    "registry-leak",
    "sampling",
    "sampling-leak",
    "registry-size",
    "one-patient",
    "reading",
    "forwarded",
    "headline",
)
_PAGES = dict.fromkeys(("leak", "one-patient", "reading", "epsilon"), "privacy.md") | {
    "registry-leak": "registries.md",
    "forwarded": "forwarding.md",
    "acic": "shapes.md",
    "headline": "../README.md",
    **dict.fromkeys(("sampling", "sampling-leak", "registry-size"), "sampling.md"),
}


def main() -> None:
    """Read the arguments and run."""
    parser = ArgumentParser("python -m simulations.benchmark", description=__doc__)
    parts = (*USUAL_PARTS, "causal-forest")
    parser.add_argument("--part", choices=parts, action="append", help="default: all but causal-forest, which is slow")
    parser.add_argument("--seeds", type=int, default=20, help="networks for each scenario")
    parser.add_argument("--average-seeds", type=int, default=4, help="accuracy: those for the average's coverage, or 0")
    parser.add_argument("--runs", type=int, default=400, help="claims: networks for each design")
    parser.add_argument("--designs", type=int, default=1000, help="sweep: designs drawn at random")
    parser.add_argument("--draws", type=int, default=10, help="trials: draws of the kept rows for each real site")
    parser.add_argument("--case", action="append", default=[], help="speed: a case's name, or a part of some names")
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), help="results to resume from")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables in docs/")
    options = parser.parse_args()
    if min(options.seeds, options.runs, options.designs, options.draws) < 1 or options.average_seeds < 0:
        parser.error("--seeds, --runs, --designs and --draws must be 1 or more, and --average-seeds 0 or more")
    if unknown := [part for part in options.case if not speed.cases_matching([part])]:
        parser.error(f"no speed case contains {unknown[0]!r}. The cases are:\n" + "\n".join(speed.CASES))
    if options.case and options.docs:
        parser.error("--docs would drop the other cases from the page. Leave out --case.")
    chosen = options.part or (["speed"] if options.case else USUAL_PARTS)
    if "trials" in chosen and not (SHARED / "data").exists():
        print("../shared/data is absent, so the real trials are left out.")
    out, seeds, workers = options.out, options.seeds, options.workers
    runs: dict[str, Callable[[], dict[str, str]]] = {
        "speed": lambda: speed.tables(out, speed.cases_matching(options.case)),
        "sweep": lambda: sweep.tables(out, options.designs, workers),
        "clinical": lambda: clinical_accuracy.tables(out, seeds, workers),
        "designs": lambda: designs.tables(out, seeds, workers),
        "epsilon": lambda: epsilon.tables(out, seeds, workers),
        "accuracy": lambda: accuracy.tables(out, seeds, min(seeds, options.average_seeds), workers),
        "headline": headline.tables,
        "acic": lambda: acic.tables(out, workers),
        "causal-forest": lambda: accuracy.causal_forest_tables(out, seeds, workers),
        "ablation": lambda: ablation.tables(out, seeds, workers),
        "repeatability": lambda: repeatability.tables(out, workers),
        "claims": lambda: claims.tables(out, options.runs, workers),
        "small-rules": lambda: small_rules.tables(out, seeds, workers),
        "trials": lambda: trials.tables(out, options.draws, workers),
        "hostile": lambda: hostile.tables(out, seeds, workers),
        "leak": lambda: leak.tables(out, seeds, workers),
        "registry-leak": lambda: leak.registry_tables(out, seeds, workers),
        "sampling": lambda: sampling.tables(out, seeds, workers),
        "sampling-leak": lambda: leak.sampling_tables(out, seeds, workers),
        "registry-size": lambda: registry.tables(out),
        "one-patient": lambda: one_patient.tables(out, seeds, workers),
        "forwarded": lambda: forwarded_leak.tables(out, seeds, workers),
        "reading": lambda: reading.tables(out, seeds, workers),
    }
    for part in chosen:
        page = _PAGES.get(part, "benchmark.md")
        publish(runs[part](), ROOT / "docs" / page if options.docs else None)


if __name__ == "__main__":
    main()
