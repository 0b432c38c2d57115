"""From the inbox to the evidence that the target's fit is given. The one place where a pickle is loaded."""

import pickle
import warnings
import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from tedma_flwr.base.errors import DataWarning
from tedma_flwr.disclosure.payload.allowance import Allowance
from tedma_flwr.estimation.evidence.screening import IMPOSSIBLE, is_impossible
from tedma_flwr.estimation.learners.distil import distil
from tedma_flwr.estimation.learners.external import effects_from
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.evidence import MOST_SHIFT, ArmsEvidence, CaseMix, Evidence
from tedma_flwr.portable.model import UNBOUNDED, Pickled, PortableModel
from tedma_flwr.portable.reference import Number, Reference

_LACKS_ARM = "it has not opened this arm, or has too few rows or events in it"
_DEVIATIONS_IN_RANGE = 7  # a version-1 range spans about so many standard deviations


@dataclass(frozen=True)
class Admitted:
    """The donors' evidence, why each other donor has none, and the donors whose code was run."""

    skipped: dict[str, str]
    evidence: dict[str, Evidence] = field(default_factory=dict)
    ran_code: list[str] = field(default_factory=list)


def models_for(inbox: Inbox, arm: int) -> tuple[dict[str, Evidence | PortableModel | Pickled], dict[str, str]]:
    """The donors' models for one treated arm, counted from 0, and why each other donor has none."""
    models = {name: sent.arms[arm] if isinstance(sent, ArmsEvidence) else sent for name, sent in inbox.models().items()}
    lacking = {name: _LACKS_ARM for name, model in models.items() if model is None}
    return {name: model for name, model in models.items() if model is not None}, inbox.skipped() | lacking


def evidence_among(inbox: Inbox, arm: int, reference: Reference) -> list[Evidence]:
    """All that has arrived for that arm, unjudged. Of a pickle, only its claims."""
    models = (sent.claims if isinstance(sent, Pickled) else sent for sent in models_for(inbox, arm)[0].values())
    return [_as_evidence(model, reference) if isinstance(model, PortableModel) else model for model in models]


def admit(sample: Sample, reference: Reference, inbox: Inbox, arm: int = 0) -> Admitted:
    """Distil the trusted donors' pickles, and skip the donors whose effects are impossible."""
    models, skipped = models_for(inbox, arm)
    admitted = Admitted(skipped)
    for name, content in models.items():
        if isinstance(content, Pickled):
            admitted.ran_code.append(name)
        model = _distilled(name, content, sample, reference) if isinstance(content, Pickled) else content
        evidence = _as_evidence(model, reference) if isinstance(model, PortableModel) else model
        if evidence is None:
            admitted.skipped[name] = "its pickle could not be loaded or run; the two sites' libraries may differ"
        elif is_impossible(sample, evidence):
            admitted.skipped[name] = IMPOSSIBLE
        else:
            admitted.evidence[name] = evidence
    return admitted


def _distilled(name: str, content: Pickled, sample: Sample, reference: Reference) -> PortableModel | None:
    """The inbox holds a pickle only if its signature was verified and its sender is trusted to run code."""
    try:
        with warnings.catch_warnings(action="ignore"):
            effects = effects_from(pickle.loads(zlib.decompress(content.code)), sample.X.copy())
    except Exception as error:  # its text may quote the target's rows, so it stays out of the summary
        warnings.warn(f"The pickle of {name!r} failed with {error!r}.", DataWarning, stacklevel=1)
        return None
    return replace(content.claims, function=distil(effects, Allowance.at_home(sample, reference)))


def _as_evidence(model: PortableModel, reference: Reference) -> Evidence:
    """A version-1 model states ranges. Where one is plainly not the reference's, it gives the case mix."""
    case_mix = replace(CaseMix.like(reference), absent=model.absent)
    for covariate, span in reference:
        low, high = model.low[span[0]], model.high[span[0]]
        if not isinstance(covariate, Number):
            case_mix.share[span] *= model.high[span] > 0
        elif -UNBOUNDED < low <= high < UNBOUNDED:
            shift = ((low + high) - (covariate.low + covariate.high)) / 2 / covariate.scale
            spread = (high - low) / covariate.scale / _DEVIATIONS_IN_RANGE
            if abs(shift) > 1.5 or spread < 0.4:
                case_mix.shift[span[0]] = np.clip(round(2 * shift) / 2, -MOST_SHIFT, MOST_SHIFT)
                case_mix.spread[span[0]] = min(round(spread, 1), 1.0)
    return Evidence(model.function, None, model.variance, model.size, case_mix)
