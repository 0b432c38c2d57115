"""From the inbox to the donors that the target's fit is given. The one place where a pickle is loaded."""

import pickle
import warnings
import zlib
from dataclasses import dataclass, field, replace

from tedma_flwr.base.compute import site_rng
from tedma_flwr.base.errors import DataWarning
from tedma_flwr.estimation.ensemble.screening import IMPOSSIBLE, is_impossible
from tedma_flwr.estimation.learners.distil import distil
from tedma_flwr.estimation.learners.external import effects_from
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.exchange.inbox import Inbox
from tedma_flwr.portable.model import Pickled, PortableModel
from tedma_flwr.roles.site import Site


@dataclass(frozen=True)
class Admitted:
    """The donors' portable models, why each other donor has none, and the donors whose code was run."""

    skipped: dict[str, str]
    models: dict[str, PortableModel] = field(default_factory=dict)
    ran_code: list[str] = field(default_factory=list)


def admit(site: Site, sample: Sample, inbox: Inbox) -> Admitted:
    """Distil the trusted donors' pickles, and skip the donors whose effects are impossible."""
    admitted = Admitted(inbox.skipped())
    for name, content in inbox.models().items():
        if isinstance(content, Pickled):
            admitted.ran_code.append(name)
        model = _distilled(name, content, site, sample) if isinstance(content, Pickled) else content
        if model is None:
            admitted.skipped[name] = "its pickle could not be loaded or run; the two sites' libraries may differ"
        elif is_impossible(sample, model.function.predict(sample.X)):
            admitted.skipped[name] = IMPOSSIBLE
        else:
            admitted.models[name] = model
    return admitted


def _distilled(name: str, content: Pickled, site: Site, sample: Sample) -> PortableModel | None:
    """The inbox holds a pickle only if its signature was verified and its sender is trusted to run code."""
    try:
        with warnings.catch_warnings(action="ignore"):
            effects = effects_from(pickle.loads(zlib.decompress(content.code)), sample.X.copy())
    except Exception as error:  # its text may quote the target's rows, so it stays out of the summary
        warnings.warn(f"The pickle of {name!r} failed with {error!r}.", DataWarning, stacklevel=1)
        return None
    return replace(content.claims, function=distil(sample, effects, site.policy, site_rng(site.seed, name)))
