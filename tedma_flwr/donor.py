"""The donor's whole job: from its table to sealed payloads. Every route is `fit_content`, then `seal_content`."""

import logging
import time
import warnings
from collections.abc import Sequence

from tedma_flwr.base.compute import serial_blas
from tedma_flwr.base.errors import DataWarning, InputError
from tedma_flwr.exchange.body import Refusal, encode_body
from tedma_flwr.exchange.disclosure import broken_rule, refusal_for
from tedma_flwr.exchange.envelope import Header, seal
from tedma_flwr.learners.choice import find_learner, fit_portable
from tedma_flwr.models.portable import PortableModel
from tedma_flwr.site import Site
from tedma_flwr.tables.encode import encode_rows

log = logging.getLogger("tedma_flwr")


def share(site: Site, targets: Sequence[str]) -> dict[str, bytes]:
    """Fit once and seal for each target, unattended. Why a fit failed is logged here, and only a refusal is sent."""
    content: PortableModel | Refusal
    try:
        content = fit_content(site)
    except InputError as error:
        log.error("%r sends no model. %s", site.name, error)
        content = Refusal("bad-table")
    except Exception:
        log.exception("%r sends no model.", site.name)
        content = Refusal("failed")
    return seal_content(site, content, targets)


def fit_content(site: Site) -> PortableModel | Refusal:
    """The site's model, if its policy lets one leave."""
    rows = encode_rows(site.table(), site.study, may_lack=True)
    if refusal := refusal_for(rows.treated, rows.outcome, site.policy):
        return refusal
    with serial_blas():
        sample, rng = site.sample(rows)
        model = fit_portable(sample, find_learner(site.learner), site.policy, rng)
    for note in (*rows.notes, *site.cautions(sample)):
        warnings.warn(note, DataWarning, stacklevel=1)
    if rule := broken_rule(model, rows.X, rows.treated, site.policy):
        log.error("%r sends no model: %s.", site.name, rule)
        return Refusal("policy")
    return model


def seal_content(site: Site, content: PortableModel | Refusal, targets: Sequence[str]) -> dict[str, bytes]:
    """A payload for each target."""
    study = site.study
    for target in targets:
        if target not in study.targets or target not in study.sites:
            raise InputError(f"{target!r} is not a target with a key in this site's copy of the study. Add it there.")
    body, fingerprint, serial = encode_body(content), study.fingerprint, time.time_ns() // 1000
    return {
        target: seal(Header(fingerprint, site.name, target, serial), body, site.key, study.sites[target])
        for target in targets
    }
