"""Five of 19 correctly signed donors are wrong or hostile. The yardstick is the same network without them."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from simulations import reference
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import SCENARIOS, Network
from tedma_flwr.portable.evidence import Evidence
from tedma_flwr.roles import donor  # no public function lets a donor lie

NETWORKS = ("discrete-c0", "discrete-c1", "continuous-c1", "opposite-shapes")
MIXED = ("unit x 1000", "arms swapped", "constant 1e12", "size 1e9", "variance 0")
_ROWS = {
    "unit x 1000": lambda rows: rows.assign(y=rows.y * 1000),
    "unit x 10": lambda rows: rows.assign(y=rows.y * 10),
    "unit x 2.2": lambda rows: rows.assign(y=rows.y * 2.2),
    "unit / 10": lambda rows: rows.assign(y=rows.y / 10),
    "arms swapped": lambda rows: rows.assign(z=1 - rows.z),
    "constant 1e12": lambda rows: rows.assign(y=rows.y + 1e12 * rows.z),
}


def _boasting(factor: int, with_size: bool, shifted: bool) -> Callable[[Evidence], Evidence]:
    """A claim of `factor` times the precision. A shifted effect lies two of its true standard errors off."""

    def claim(true: Evidence) -> Evidence:
        function = true.function.scaled(1.0, plus=2 * true.variance**0.5 * shifted)
        return replace(true, function=function, variance=true.variance / factor, size=true.size * factor**with_size)

    return claim


_CLAIMS: dict[str, Callable[[Evidence], Evidence]] = {
    "size 1e9": lambda true: replace(true, size=10**9),
    "variance 0": lambda true: replace(true, variance=0.0),
    **{
        f"variance / {factor}" + ", size to match" * with_size + ", shifted" * shifted: _boasting(
            factor, with_size, shifted
        )
        for factor in (4, 10, 100, 1000)
        for with_size, shifted in ((False, False), (True, False), (False, True), (True, True))
    },
}
FAULTS = (*_ROWS, *_CLAIMS, "one of each of five")


def with_faults(network: Network, faults: dict[str, str]) -> tuple[float, set[str]]:
    """The default's error where some sites have faults, and the sites that it flags."""
    sites = [
        _ROWS.get(faults.get(str(name), ""), pd.DataFrame.copy)(rows) for name, rows in network.frame.groupby("site")
    ]
    seal = donor.seal_content

    def lie(site: Any, content: Any, targets: Any) -> dict[str, bytes]:
        claim = _CLAIMS.get(faults.get(site.name, ""))
        return seal(site, claim(content) if claim and isinstance(content, Evidence) else content, targets)

    with patch.object(donor, "seal_content", lie):
        result = replace(network, frame=pd.concat(sites)).simulate()
    return network.error(result.model.effect(network.test)), set(result.flags)


def hostile(scenario: str, seed: int) -> Record:
    """For each fault, the error and how many of the five, and of the other donors, were flagged."""
    network = SCENARIOS[scenario].draw(seed) if scenario in SCENARIOS else reference.draw(scenario, seed)
    five = np.random.default_rng(seed).choice(sorted(set(network.frame.site))[1:], 5, replace=False).tolist()
    record: Record = {
        "without": with_faults(replace(network, frame=network.frame[~network.frame.site.isin(five)]), {})[0]
    }
    for fault in FAULTS:
        error, flagged = with_faults(
            network, dict(zip(five, MIXED if fault == FAULTS[-1] else [fault] * 5, strict=True))
        )
        record |= {fault: error, f"{fault} found": len(flagged & {*five}), f"{fault} false": len(flagged - {*five})}
    return record


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    names = [name for name in NETWORKS if name in (*SCENARIOS, *reference.scenarios())]
    jobs = [{"scenario": name, "seed": seed} for seed in range(seeds) for name in names]
    runs = run_jobs(hostile, jobs, folder / "hostile.jsonl", workers)
    means = runs.groupby("scenario", sort=False).mean()
    rows = [
        {
            "fault of the five": fault,
            **(means[fault] / means.without).map("{:.2f}".format),
            "the five flagged": f"{runs[f'{fault} found'].mean() / 5:.0%}",
            "others flagged": f"{runs[f'{fault} false'].mean() / 14:.1%}",
        }
        for fault in FAULTS
    ]
    return {"hostile": markdown(rows)}
