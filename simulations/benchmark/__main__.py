"""Run the benchmark, or its missing part, and print its tables."""

from argparse import ArgumentParser
from pathlib import Path

from simulations.benchmark import accuracy, hostile, leak, reading, speed, trials
from simulations.runner import ROOT, SHARED, publish

PARTS = ("speed", "accuracy", "trials", "hostile", "leak", "reading")


def main() -> None:
    """Read the arguments and run."""
    parser = ArgumentParser("python -m simulations.benchmark", description=__doc__)
    parser.add_argument("--part", choices=PARTS, action="append", help="default: all")
    parser.add_argument("--seeds", type=int, default=20, help="networks for each scenario")
    parser.add_argument("--draws", type=int, default=10, help="draws of 100 rows for each real site")
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), help="results to resume from")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables in docs/")
    options = parser.parse_args()
    if not (SHARED / "data").exists():
        print("../shared/data is absent, so the real trials are left out.")
    runs = {
        "speed": lambda: speed.tables(options.out),
        "accuracy": lambda: accuracy.tables(options.out, options.seeds, options.workers),
        "trials": lambda: trials.tables(options.out, options.draws, options.workers),
        "hostile": lambda: hostile.tables(options.out, options.seeds, options.workers),
        "leak": lambda: leak.tables(options.out, options.seeds, options.workers),
        "reading": lambda: reading.tables(options.out, options.seeds, options.workers),
    }
    for part in options.part or PARTS:
        page = "privacy.md" if part in ("leak", "reading") else "benchmark.md"
        publish(runs[part](), ROOT / "docs" / page if options.docs else None)


if __name__ == "__main__":
    main()
