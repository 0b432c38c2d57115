"""The sweep over designs drawn at random, on the seeds that nothing is tuned on."""

from pathlib import Path

from simulations.runner import markdown
from simulations.sweep.corners import by_corner, failures, run


def tables(folder: Path, designs: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name."""
    runs = run(range(designs), folder / "sweep.jsonl", workers)
    print(*failures(runs), sep="\n")
    more = {
        "runs that warn of chains that disagree": f"{runs.unconverged.mean():.1%}",
        "runs with an effect on a competing event": runs.competing_covered.count(),
        "that effect covered": f"{runs.competing_covered.mean():.1%}",
    }
    return {"sweep": by_corner(runs), "sweep-more": markdown([more])}
