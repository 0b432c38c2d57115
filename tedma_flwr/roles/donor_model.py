"""From a donor's rows to the content of its payload."""

import logging
import warnings
import zlib
from dataclasses import replace

import cloudpickle
import numpy as np

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, SiteNote
from tedma_flwr.disclosure.payload_checks import broken_rule, has_far_outcome, refusal_for
from tedma_flwr.disclosure.refusal import Refusal
from tedma_flwr.estimation.learners.choice import fit_portable, with_claims
from tedma_flwr.estimation.learners.external import External, LearnerError, is_fitted
from tedma_flwr.estimation.sample import Sample
from tedma_flwr.exchange.body import Content
from tedma_flwr.exchange.envelope import MOST_BYTES
from tedma_flwr.portable.model import EffectFunction, Pickled, PortableModel
from tedma_flwr.portable.terms import Terms
from tedma_flwr.portable.trees import Trees
from tedma_flwr.roles.sampling import sample_cautions, sample_of
from tedma_flwr.roles.site import Site
from tedma_flwr.tables.encode import Rows

log = logging.getLogger("tedma_flwr")


def fit_content(site: Site, rows: Rows) -> Content:
    """The site's model, if its policy lets one leave."""
    if refusal := refusal_for(rows.treated, rows.outcome, site.policy):
        return refusal
    with serial_blas():
        sample, rng = sample_of(site, rows)
        model = _fit(site, sample, rng)
    for note in (*rows.notes, *sample_cautions(site, sample)):
        warnings.warn(note, DataWarning, stacklevel=1)
    for note in rows.oddities:
        warnings.warn(note, SiteNote, stacklevel=1)
    return model if isinstance(model, Refusal) else broken_rule(model, sample, site.policy) or model


def _fit(site: Site, sample: Sample, rng: np.random.Generator) -> PortableModel | Pickled | Refusal:
    learner, policy = site.fitter, site.policy
    if not isinstance(learner, External):
        return fit_portable(sample, learner, policy, rng)
    if is_fitted(learner.estimator):
        if has_far_outcome(sample) and not policy.allow_pickle:
            log.error("%r has an outcome that could dominate a fitted estimator. Give an unfitted one.", site.name)
            return Refusal("not-clipped")
        learner = replace(learner, study=site.study)
    if not policy.allow_pickle:
        return fit_portable(sample, learner, policy, rng)
    code = zlib.compress(cloudpickle.dumps(learner.teach(sample, policy, rng)[0]), level=1)
    if len(code) > 0.9 * MOST_BYTES:
        raise LearnerError(f"The pickle would not fit in {MOST_BYTES >> 20} MB. Turn allow_pickle off, to distil it.")
    note = f"{site.name!r} sends a pickle, which may hold its patients' rows. No rule of its policy covers it."
    warnings.warn(note, DataWarning, stacklevel=1)
    return Pickled(with_claims(EffectFunction(Terms.flat(), Trees.join([])), sample, policy), code)
