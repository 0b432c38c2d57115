"""The sweep over designs drawn at random, on the seeds that nothing is tuned on."""

from pathlib import Path

from simulations.sweep.corners import by_corner, failures, run


def tables(folder: Path, designs: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    runs = run(range(designs), folder / "sweep.jsonl", workers)
    print(*failures(runs), sep="\n")
    return {"sweep": by_corner(runs)}
