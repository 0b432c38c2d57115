"""The fingerprint by which a summary names its study."""

from tedma_flwr.study.definition import Study, fingerprint_in

SIMULATION_ID = "simulation"
"""The id of a study that `simulate` drafts. It is fixed, so that equal runs have equal summaries."""


def shown_fingerprint(study: Study) -> str:
    """Without a random id, a guess at a rare level could be checked against the hash, so the covariates stay out."""
    if study.id != SIMULATION_ID:
        return study.fingerprint
    return fingerprint_in(study.model_copy(update={"covariates": ()}), version=1)
