"""Rerun the paper's study, or its missing part, and print its tables."""

from argparse import ArgumentParser
from pathlib import Path

from simulations.paper.design import GROUPINGS, STRENGTHS, STUDIES, TABLE_1, cells
from simulations.paper.figures import save_figures
from simulations.paper.replicate import on_reference_rows, replicate
from simulations.paper.tables import agreement_table, study_tables
from simulations.reference.networks import PAPER
from simulations.runner import ROOT, publish, run_jobs

_PEER_SEEDS = 20


def main() -> None:
    """Read the arguments and run."""
    parser = ArgumentParser("python -m simulations.paper", description=__doc__)
    parser.add_argument("--study", choices=["agreement", *STUDIES], action="append", help="default: all")
    parser.add_argument("--replicates", type=int, default=1000, help="for each cell; default: 1,000, as in the paper")
    parser.add_argument("--variant-replicates", type=int, help="for studies other than main; default: the same")
    parser.add_argument("--variant-c", type=float, choices=STRENGTHS, action="append", help="for those; default: all")
    parser.add_argument("--variant-grouping", choices=GROUPINGS, help="for studies outside Table 1; default: both")
    parser.add_argument("--quick", action="store_true", help="two replicates, at c = 1 alone")
    parser.add_argument("--seed", type=int, default=0, help="the first replicate's seed")
    parser.add_argument("--workers", type=int, default=-1, help="default: one for each core")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="figures, and results to resume from")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables and figures of docs/paper.md")
    options = parser.parse_args()
    main_count, variant_count = options.replicates, options.variant_replicates or options.replicates
    main_c, variant_c = list(STRENGTHS), options.variant_c or list(STRENGTHS)
    if options.quick:
        main_count, variant_count, main_c, variant_c = 2, 2, [1.0], [1.0]
    if min(main_count, variant_count) < 2 or options.seed < 0:
        parser.error("a Monte Carlo error needs two replicates or more, and seeds start at 0")
    studies, page = options.study or ["agreement", *STUDIES], ROOT / "docs" / "paper.md" if options.docs else None

    if "agreement" in studies:
        jobs = [{"scenario": name, "seed": seed} for seed in range(min(main_count, _PEER_SEEDS)) for name in PAPER]
        publish(
            agreement_table(run_jobs(on_reference_rows, jobs, options.out / "agreement.jsonl", options.workers)), page
        )
    jobs = [
        {"study": study, "grouping": grouping, "c": c, "seed": options.seed + number}
        for study in studies
        if study in STUDIES
        for number in range(main_count if study == "main" else variant_count)
        for grouping, c in cells(study, main_c if study == "main" else variant_c)
        if study in (*TABLE_1, "nonlinear") or c == 0 or options.variant_grouping in (None, grouping)
    ]
    if jobs:
        runs = run_jobs(replicate, jobs, options.out / "replicates.jsonl", options.workers)
        publish(study_tables(runs), page)
        save_figures(runs, ROOT / "docs" / "figures" if options.docs else options.out)


if __name__ == "__main__":
    main()
