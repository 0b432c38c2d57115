"""The default's results on one design, against the truth."""

import math
import time
import traceback
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

from simulations.runner import Record
from simulations.sweep.trial import ARMS, TARGET, Trial, draw
from tedma_flwr import InputError
from tedma_flwr.estimation.checks.own_rows import can_compare, doubly_robust_effect
from tedma_flwr.roles.summarising import summariser

_CHECKED = 5  # one design in so many runs the whole summary, which could crash too


def score(seed: int, **fixed: Any) -> Record:
    """The figures of the first treated arm, or why the run was `refused`, or where it `crashed`.

    Errors and widths of differences are in units of `Trial.standard_error`, so that designs can be averaged.
    Those of ratios are logs. A `bias` is an error with the sign turned so that above 0 it overstates the effect.
    """
    trial, start = draw(seed, **fixed), time.process_time()
    try:
        found = _figures(trial)
    except InputError as error:
        found = {"refused": str(error)}
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        found = {"crashed": f"{error!r} in {place.name}, line {place.lineno}"}
    return found | {"seconds": time.process_time() - start}


def _without_refits() -> AbstractContextManager[Any]:
    """The summary's checks repeat the fit eight times, and change none of the figures that are scored here."""
    return patch.multiple(
        summariser,
        can_compare=lambda sample: False,
        can_check=lambda sample: False,
        without_each_donor=lambda runs, progress: [[] for _ in runs],
    )


def _figures(trial: Trial) -> Record:
    result, unit = trial.simulate(), trial.standard_error()
    with nullcontext() if trial.design.seed % _CHECKED == 0 else _without_refits():
        whole: Any = result.summary
    summary = whole["arms"][ARMS[0]] if trial.design.arms > 1 else whole
    average, truth = summary["average_effect"], float(trial.effects(trial.own).mean())
    effects, patients = trial.effects(trial.unseen), trial.unseen.covariates.assign(site=TARGET)
    low, high = result.model.effect_interval(patients, T1=ARMS[0])
    donors = [site for site in whole["sites"] if site["name"] != TARGET]
    found = {
        "truth": truth,
        "estimate": average["estimate"],
        "error": (average["estimate"] - truth) / unit,
        "bias": (average["estimate"] - truth) / unit * math.copysign(1, truth),
        "covered": bool(average["low"] <= truth <= average["high"]),
        "width": (average["high"] - average["low"]) / unit,
        "patients_covered": float(np.mean((low <= effects) & (effects <= high))),
        "patients_error": float(np.mean((result.model.effect(patients, T1=ARMS[0]) - effects) ** 2) ** 0.5 / unit),
        "answered": sum(site["status"] == "used" or bool(site["flag"]) for site in donors),
        "flagged": sum(bool(site["flag"]) for site in donors),
    }
    run = result._analysis.summariser.runs[0]
    if can_compare(run.fit.sample):  # as in a summary with its refits
        found["own_error"] = (doubly_robust_effect(run.fit.sample, run.pseudo_outcomes)["estimate"] - truth) / unit
    if competing := summary["survival"] and summary["survival"]["competing"]:
        found["competing_covered"] = bool(competing["low"] <= trial.competing_effect() <= competing["high"])
    found["unconverged"] = any("not converged" in each for each in summary["warnings"])
    return found | _ratio_figures(trial, summary)


def _ratio_figures(trial: Trial, summary: Mapping[str, Any]) -> Record:
    stated = {each["measure"]: each for each in summary["relative_effects"]}
    if summary["survival"]:
        stated["hazard ratio"] = summary["survival"]["hazard_ratio"]
    name, truth = trial.ratio() or ("", 1.0)
    if name not in stated:
        return {}
    error = math.log(stated[name]["estimate"] / truth)
    return {
        "ratio_truth": truth,
        "ratio_error": error,
        "ratio_bias": error * math.copysign(1, math.log(truth)),
        "ratio_covered": bool(stated[name]["low"] <= truth <= stated[name]["high"]),
    }
