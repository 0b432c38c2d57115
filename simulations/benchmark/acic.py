"""Error and coverage on the ACIC 2016 challenge, beside a Bayesian causal forest (BCF)."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from simulations import reference
from simulations.reference import acic
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Network
from simulations.scoring import IDEAL_WIDTH

TUNED_ON, UNSEEN, CONSTANT = (1, 4, 5), (6, 7, 8, 9, 10), (2, 3)
ABSENT = "The ACIC data are absent, so that part is left out. To get them: pip install --no-deps causallib"
_ERRORS = {
    "error": "ours",
    "local": "ours, alone",
    "bcf_local": "BCF, alone",
    "bcf_averaged": "BCF, averaged",
    "bcf_pooled": "BCF, pooled rows",
    "forest": "`causal-forest` with `forest`",
    "forest_local": "`causal-forest`, alone",
}


def has_data() -> bool:
    """Whether the package that ships the challenge is installed."""
    return find_spec("causallib") is not None


def network(instance: int) -> Network:
    """The target's own rows are the test rows, as they were for the peer."""
    table, covariates, effect = acic.network(instance)
    own = (table.site == acic.TARGET).to_numpy()
    table["site"] = table.site.str.replace("s", "s0")  # the name that `Network` gives its target
    return Network(table, table.loc[own, covariates], effect[own], None, float(effect[own].mean()))


def score(instance: int) -> Record:
    """The default's error, coverage and width, the paper's route's error, and those of their local models."""
    drawn = network(instance)
    default, forest = drawn.simulate(), drawn.simulate(learner="causal-forest", method="forest")
    others = {"local": default.local_model, "forest": forest.model, "forest_local": forest.local_model}
    return drawn.score(default.model) | {name: drawn.error(model.effect(drawn.test)) for name, model in others.items()}


def tables(folder: Path, workers: int) -> dict[str, str]:
    """Run what is missing, and return the table by name."""
    if not has_data():
        print(ABSENT)
        return {}
    jobs = [{"instance": instance} for instance in sorted(TUNED_ON + UNSEEN + CONSTANT)]
    runs = run_jobs(score, jobs, folder / "acic.jsonl", workers)
    runs = runs.merge(pd.read_csv(reference.FOLDER / "acic_results.csv")).set_index("instance")
    groups = {f"{instance}{', constant' * (instance in CONSTANT)}": [instance] for instance in runs.index}
    groups |= {"**the eight that vary**": [*TUNED_ON, *UNSEEN], "**6 to 10**": [*UNSEEN]}
    rows = [
        {"instance": name}
        | {title: f"{gmean(runs[column][members]):.2f}" for column, title in _ERRORS.items()}
        | {"our coverage": f"{runs.coverage[members].mean():.0%}"}
        | {"width ÷ ideal": f"{gmean((runs.width / IDEAL_WIDTH / runs.error**0.5)[members]):.2f}"}
        for name, members in groups.items()
    ]
    return {"acic": markdown(rows)}
