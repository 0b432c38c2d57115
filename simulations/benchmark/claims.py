"""How often the summary claims what is not so: with no effect, with one arm rare, and under awkward confounding.

Each run gives True or False for a claim, or None where the test was not run. A target that is refused as too small
gives None throughout.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from simulations import confounding
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array, Network, Scenario
from simulations.scoring import IDEAL_WIDTH
from tedma_flwr import DataWarning, InputError

LEVEL = 0.05
TREATED_SHARES = (0.01, 0.05, 0.5, 0.95, 0.99)
_FEWER = 8  # the many shares and kinds each get so many times fewer runs, and are read together
_SEEDS_APART = 1_000_000  # between designs, so that they share no random draws


def _nothing(X: Array, site: int) -> Array:
    return np.zeros(len(X))


def _rare_risk(X: Array, site: int) -> Array:
    return np.asarray(0.1 * expit(X[:, 1] + 0.5 * X[:, 2]))


NO_EFFECT = {
    "target of 25": Scenario(_nothing, sizes=(25, 30, 30, 30), covariates=3),
    "target of 100": Scenario(_nothing, sizes=(100, 100, 100, 100), covariates=3),
    "target of 1,000": Scenario(_nothing, sizes=(1000, 100, 100, 100), covariates=3),
    "5% events in 300": Scenario(_nothing, _rare_risk, sizes=(300, 300, 300, 300), covariates=3, noise="events"),
}
# The target's effect is the same in all the subgroups, and is just the least benefit on average.
LEAST_BENEFIT, SUBGROUPS = 0.5, ["x1=0", "x2=-0.5,0.5"]
ONE_EFFECT = {
    name: Scenario(effect, sizes=(300, 300, 300, 300), covariates=3)
    for name, effect in {
        "one effect at all sites": lambda X, site: np.full(len(X), LEAST_BENEFIT),
        "only the donors' effects vary": lambda X, site: LEAST_BENEFIT + 0.3 * X[:, 0] * (site > 0),
        "another covariate modifies it": lambda X, site: LEAST_BENEFIT + X[:, 2],
    }.items()
}
ABOUT_PATIENTS = {
    "interaction": "the effect differs between named subgroups",
    "own_interaction": "it does so by the target's own test",
    "ranking": "the ranking holds",
    "small_rule": "the small rule beats treating everyone or no one",
}
FINDINGS = {
    "average": "the average effect's interval excludes 0",
    "doubly_robust": "the doubly robust interval excludes 0",
    "robust": "an effect holds without each leading donor, and under the sceptical prior",
    "variation": "the effect varies",
    "projection": "the linear projection has p < 0.05",
    "modifier": "some covariate modifies the effect",
    "highest_group": "the highest group's interval excludes 0",
    "borrowing_gain": "borrowing lowered the error",
    "beats_none": "the rule beats treating no one",
    "beats_all": "the rule beats treating everyone",
    "beats_either": "the rule beats one or the other",
    **ABOUT_PATIENTS,
}


def findings(summary: dict[str, Any]) -> dict[str, bool | None]:
    """Whether the summary of a study in which higher is better makes each claim in FINDINGS."""
    variation, rules = summary.get("variation") or {}, summary.get("rule_values") or {}
    projection = (summary.get("linear_projection") or {}).get("p_value")
    beats_none, beats_all = (
        _above_zero((rules.get(rule) or {}).get("borrowed_minus_this")) for rule in ("treat_none", "treat_all")
    )
    tests = [each["interaction"] for each in summary.get("subgroups") or []]
    found = summary.get("sensitivity")
    less_trust = [*found["without"], found["sceptical"]] if found else []
    own = [each["own_rows"] for each in tests if each["own_rows"] is not None]
    arms = ((summary.get("small_rule") or {}).get("held_out") or {}).get("arms", {})
    return {
        "average": _excludes(summary.get("average_effect"), 0),
        "doubly_robust": _excludes(summary.get("doubly_robust_effect"), 0),
        "robust": all(_excludes(each, 0) for each in (summary["average_effect"], *less_trust)) if less_trust else None,
        "variation": _evident(variation),
        "projection": None if projection is None else bool(projection < LEVEL),
        "modifier": _any_claimed(map(_evident, summary.get("modifiers") or [])),
        "highest_group": _excludes((summary.get("effect_groups") or [None])[-1], 0),
        "borrowing_gain": _above_zero(summary.get("borrowing_gain")),
        "beats_none": beats_none,
        "beats_all": beats_all,
        "beats_either": _any_claimed([beats_none, beats_all]),
        "interaction": _any_claimed(map(_evident, tests)),
        "own_interaction": min(own) * len(own) < LEVEL if own else None,
        "ranking": (summary.get("ranking") or {}).get("evident"),
        "small_rule": _any_claimed(each["evident"] and _above_zero(each["rule_minus_this"]) for each in arms.values()),
    }


def _excludes(figure: Record | None, value: float) -> bool | None:
    return None if not figure or figure["low"] is None else not figure["low"] <= value <= figure["high"]


def _above_zero(figure: Record | None) -> bool | None:
    return None if not figure or figure["low"] is None else bool(figure["low"] > 0)


def _evident(test: Record) -> bool | None:
    if test.get("evident"):
        return True
    return None if test.get("evident") is None or test.get("p_value") is None else False


def _any_claimed(claims: Iterable[bool | None]) -> bool | None:
    tested = [claim for claim in claims if claim is not None]
    return any(tested) if tested else None


def _summary(network: Network, **plan: Any) -> dict[str, Any]:
    """Empty if the network is refused."""
    try:
        return dict(network.simulate(**plan).summary)
    except InputError:
        return {}


def no_effect(design: str, seed: int) -> Record:
    """The findings of one randomised network of NO_EFFECT, all of which would be false."""
    network = NO_EFFECT[design].draw(_SEEDS_APART * list(NO_EFFECT).index(design) + seed)
    # The rows are in random order, so alternating arms is a balanced trial. A coin would often leave a target of 25
    # too few rows in one arm.
    summary = _summary(replace(network, frame=network.frame.assign(z=network.frame.index % 2)), subgroups=SUBGROUPS)
    return {"refused": not summary, **findings(summary)}


def one_effect(design: str, seed: int) -> Record:
    """The findings about patients in one network of ONE_EFFECT. With a true modifier, two of them are true."""
    network = ONE_EFFECT[design].draw(_SEEDS_APART * (len(NO_EFFECT) + list(ONE_EFFECT).index(design)) + seed)
    found = findings(_summary(network, subgroups=SUBGROUPS, least_benefit=LEAST_BENEFIT))
    return {key: found[key] for key in ABOUT_PATIENTS}


def unequal_arms(share: float, seed: int) -> Record:
    """Whether the doubly robust interval covers, at a target of 2,000 rows that estimates its propensity."""
    network = Scenario(
        effect=lambda X, site: 0.5 + 0.3 * X[:, 0],
        sizes=(2000, 1000),
        covariates=3,
        propensity=lambda X, site: expit(logit(share) + 0.3 * X[:, 0]),
    ).draw(_SEEDS_APART * round(1000 * share) + seed)
    figure = _summary(network).get("doubly_robust_effect") or {}
    missed = _excludes(figure, network.average_effect)
    if missed is None:
        return {"covers": None, "width": None, "squared_error": None}
    error = figure["estimate"] - network.average_effect
    return {"covers": not missed, "width": figure["high"] - figure["low"], "squared_error": error**2}


def confounded(kind: str, seed: int) -> Record:
    """Whether an effect is claimed in one network of simulations/confounding.py, and whether the user was warned."""
    network = confounding.draw(kind, seed)
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        summary = _summary(network)
    warned = any(issubclass(warning.category, DataWarning) for warning in caught or [])
    return {"claimed": _excludes(summary.get("average_effect"), 0), "warned": warned}


def tables(folder: Path, runs: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the tables by name. Each design with no effect has `runs` runs."""

    def run(work: Callable[..., Record], argument: str, values: Iterable[object], fewer: int = 1) -> pd.DataFrame:
        jobs = [{argument: value, "seed": seed} for seed in range(math.ceil(runs / fewer)) for value in values]
        return run_jobs(work, jobs, folder / f"{work.__name__}.jsonl", workers)

    refused = {"refused": "(the target was refused)"}
    return {
        "false-claims": _false_claims(run(no_effect, "design", NO_EFFECT), FINDINGS | refused),
        "one-effect": _false_claims(run(one_effect, "design", ONE_EFFECT, 2), ABOUT_PATIENTS),
        "unequal-arms": _coverage(run(unequal_arms, "share", TREATED_SHARES, _FEWER)),
        "confounding": _silent_claims(run(confounded, "kind", confounding.KINDS, _FEWER)),
    }


def _share(claims: "pd.Series[Any]") -> str:
    """Among the runs in which the test was run."""
    tested, untested = claims.dropna().astype(bool), claims.isna().sum()
    if tested.empty:
        return "not run"
    return f"{tested.mean():.1%}" + (f" ({untested} not run)" if untested else "")


def _false_claims(runs: pd.DataFrame, titles: dict[str, str]) -> str:
    designs = dict(list(runs.groupby("design", sort=False)))
    heading = f"share of {runs.seed.nunique()} runs"
    return markdown(
        [
            {heading: title} | {str(design): _share(rows[key]) for design, rows in designs.items()}
            for key, title in titles.items()
        ]
    )


def _coverage(runs: pd.DataFrame) -> str:
    return markdown(
        [
            {
                "share treated": f"{rows.share.iloc[0]:.0%}",
                f"coverage in {len(rows)} runs": _share(rows.covers),
                "width ÷ ideal": f"{rows.width.mean() / (IDEAL_WIDTH * rows.squared_error.mean() ** 0.5):.2f}",
            }
            for _, rows in runs.groupby("share")
        ]
    )


def _silent_claims(runs: pd.DataFrame) -> str:
    def row(name: object, rows: pd.DataFrame) -> Record:
        claimed = rows.claimed.eq(True)
        return {
            "confounding": name,
            "runs": len(rows),
            "no estimate": rows.claimed.isna().sum(),
            "warned": _share(rows.warned),
            "claimed with a warning": _share(claimed & rows.warned),
            "claimed with no warning": _share(claimed & ~rows.warned),
            "claimed, of the runs with no warning": _share(rows.claimed[~rows.warned]),
        }

    by_kind = [row(kind, rows) for kind, rows in runs.groupby("kind", sort=False)]
    return markdown([*by_kind, row("**all but linear**", runs[runs.kind != "linear"])])
