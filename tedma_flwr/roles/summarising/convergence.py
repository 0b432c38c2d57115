"""Whether the sampler's chains agree on the figures that are reported."""

from collections.abc import Iterator

import numpy as np

from tedma_flwr.base.types import Floats
from tedma_flwr.estimation.model.convergence import Convergence
from tedma_flwr.estimation.model.pooling import Network
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.results.summary import Diagnostic, Diagnostics

_ROWS, _PATIENTS = 1000, 20  # for the average, and to be diagnosed one by one
_LARGEST_PATIENTS_R_HAT = 1.1  # the worst of many is allowed more than the average


def describe_convergence(fit: TargetFit) -> Diagnostics:
    """Of the average effect, the local model's, and the worst of some patients' effects."""
    network, X = fit.borrowed.network, fit.sample.X
    chains, sweeps, _ = network.pooled.chains.shape
    return {
        "chains": chains,
        "sweeps": sweeps,
        "average_effect": _shown(_of_the_average(network, X)),
        "local_average_effect": None if fit.sample.assumed else _shown(_of_the_average(fit.local.network, X)),
        "worst_patient": _shown(_of_the_worst_patient(network, X)),
    }


def convergence_cautions(fit: TargetFit) -> Iterator[str]:
    """A warning if the chains, though they ran on, still disagree."""
    network, X = fit.borrowed.network, fit.sample.X
    advice = "Run again with another seed to see how far the figures move."
    if not _of_the_average(network, X).is_reached:
        yield f"The sampler has not converged on the average effect. {advice}"
    elif _of_the_worst_patient(network, X).r_hat > _LARGEST_PATIENTS_R_HAT:
        yield f"The sampler has not converged on some patients' effects, though it has on the average. {advice}"


def _columns(network: Network, X: Floats, rows: int) -> tuple[Floats, Floats]:
    """The columns of the effect on the link scale at so many of the rows, and the chains of their coefficients."""
    design, some = network.design, np.unique(np.linspace(0, len(X) - 1, rows).astype(np.int64))
    return design.columns_at(design.on(X[some])), network.pooled.chains[:, :, design.steady]


def _of_the_average(network: Network, X: Floats) -> Convergence:
    columns, chains = _columns(network, X, _ROWS)
    return Convergence.of(chains @ columns.mean(axis=0))


def _of_the_worst_patient(network: Network, X: Floats) -> Convergence:
    columns, chains = _columns(network, X, _PATIENTS)
    found = [Convergence.of(chains @ patient) for patient in columns]
    return Convergence(max(each.r_hat for each in found), min(each.effective_size for each in found))


def _shown(found: Convergence) -> Diagnostic:
    return {"r_hat": round(found.r_hat, 3), "effective_size": round(found.effective_size)}
