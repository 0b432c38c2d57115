"""Run the default on designs drawn at random, or on those still missing, and print its results by corner."""

import json
from argparse import ArgumentParser
from dataclasses import fields
from itertools import islice
from pathlib import Path

from simulations.runner import publish
from simulations.sweep.corners import CORNERS, by_corner, failures, matches, run
from simulations.sweep.design import Design, draw_design

_SEEDS_TRIED = 100_000


def main() -> None:
    """Read the arguments and run."""
    parser = ArgumentParser("python -m simulations.sweep", description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first seed; the benchmark has those under 1000")
    parser.add_argument("--count", type=int, default=100, help="designs to run; with 1, all its figures are printed")
    parser.add_argument("--only", action="append", default=[], help='a corner, or a value such as "kind=time"')
    parser.add_argument("--set", action="append", default=[], help='fix a dimension, such as "target_rows=500"')
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("out/sweep.jsonl"), help="results to resume from")
    parser.add_argument("--fresh", action="store_true", help="forget those results, as after a change to the method")
    options = parser.parse_args()
    dimensions = [each.name for each in fields(Design)[1:]]
    for given in (*(each for each in options.only if each not in CORNERS), *options.set):
        if not all(given.partition("=")) or given.partition("=")[0] not in dimensions:
            parser.error(f"{given!r} is not NAME=VALUE for any of {dimensions}. The corners are {list(CORNERS)}.")
    fixed = {name: _value(text) for name, _, text in (each.partition("=") for each in options.set)}
    designs = (draw_design(seed, **fixed) for seed in range(options.first, options.first + _SEEDS_TRIED))
    wanted = (design.seed for design in designs if all(matches(design, each) for each in options.only))
    if not (seeds := list(islice(wanted, max(0, options.count)))):
        parser.error("no design matches")
    if options.fresh:
        options.out.unlink(missing_ok=True)
    runs = run(seeds, options.out, options.workers, **fixed)
    if len(runs) == 1:
        print(runs.design[0], runs.drop(columns="design").iloc[0].dropna().to_string(), sep="\n")
    else:
        publish({"sweep": by_corner(runs)}, None)
    print(*failures(runs), f"{runs.seconds.mean():.1f} CPU seconds a design", sep="\n")


def _value(text: str) -> object:
    try:
        return json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
    except ValueError:
        return text


if __name__ == "__main__":
    main()
