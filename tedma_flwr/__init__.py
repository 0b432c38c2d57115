"""Tree-based model averaging of treatment effects across sites that share models, never rows.

Start with `simulate`. The Flower strategy and handler are in `tedma_flwr.flower`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tedma_flwr.base.errors import DataWarning, InputError
    from tedma_flwr.base.version import __version__
    from tedma_flwr.disclosure.policy import Policy
    from tedma_flwr.estimation.weights.estimators import EnsembleForest, EnsembleTree
    from tedma_flwr.exchange.keys import SiteKey
    from tedma_flwr.flower.result import AveragingResult
    from tedma_flwr.results.effect_model import EffectModel, load
    from tedma_flwr.results.treatment_rule import TreatmentRule
    from tedma_flwr.routes.demo_trial import demo_network
    from tedma_flwr.routes.drafting import draft_study
    from tedma_flwr.routes.simulation import simulate
    from tedma_flwr.study.definition import Study
    from tedma_flwr.tables.read import TableFile
else:
    # Imported on first use, so that `tedma --help` does not wait for numba, scikit-learn and Flower.
    # Type checkers must not see `__getattr__`, or they would accept any misspelt name.
    _HOMES = {
        "AveragingResult": "flower.result",
        "DataWarning": "base.errors",
        "EffectModel": "results.effect_model",
        "EnsembleForest": "estimation.weights.estimators",
        "EnsembleTree": "estimation.weights.estimators",
        "InputError": "base.errors",
        "Policy": "disclosure.policy",
        "SiteKey": "exchange.keys",
        "Study": "study.definition",
        "TableFile": "tables.read",
        "TreatmentRule": "results.treatment_rule",
        "__version__": "base.version",
        "demo_network": "routes.demo_trial",
        "draft_study": "routes.drafting",
        "load": "results.effect_model",
        "simulate": "routes.simulation",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "AveragingResult",
    "DataWarning",
    "EffectModel",
    "EnsembleForest",
    "EnsembleTree",
    "InputError",
    "Policy",
    "SiteKey",
    "Study",
    "TableFile",
    "TreatmentRule",
    "__version__",
    "demo_network",
    "draft_study",
    "load",
    "simulate",
]
