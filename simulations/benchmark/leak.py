"""Whether a decrypted payload shows who was among its site's rows.

The attacker is as strong as we can make one: it knows the population, the true baseline and effect, and the seed, and
it uses all of a payload's numbers together. Each patient pulls on a few sums, such as a slope's or the count of events.
From shadow sites it learns what the numbers say about those sums. A candidate who pulls the same way looks a member.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score, roc_curve

from simulations.lone_donor import LoneDonor, in_format, study_for
from simulations.runner import Record, markdown, run_jobs
from simulations.scenarios import Array
from tedma_flwr import Policy
from tedma_flwr.exchange.body import Content
from tedma_flwr.portable.basis import SLOPE
from tedma_flwr.portable.evidence import Evidence, Scores
from tedma_flwr.portable.follow_up import PERIOD_EDGES
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import UNBOUNDED, PortableModel
from tedma_flwr.portable.products import MOST_PRODUCTS, factors_of, standard_products

LEARNERS = ("auto", "causal-tree", "causal-forest")
CONTROL = "no budget: exact least squares"
LIMIT = 0.63
"""The highest AUC that the default policy is meant to allow."""
_PATIENTS, _TARGET_ROWS = 20_000, 500
_FOLDS, _BATCHES = 10, 20
_SITES_PER_SEED = 15
_FEWER = 3  # times fewer sites for all but the default, for want of time
_DETAILS = {
    "members found at 1% false alarms": "{found:.1%}",
    "AUC, the tenth with the most unusual covariates or the smaller arm": "{leverage:.2f}",
    "AUC, the tenth with the most surprising outcomes": "{pull:.2f}",
}


@dataclass(frozen=True)
class Case:
    """A kind of site. With `rare_events`, the attack is on the patients who had one.

    `follow_up` is "exposure", "entry" or "competing". With the last, the rare event is the competing one.
    The patients of a `family` share their arm, and half of the variance of their covariates and of their noise.
    """

    rows: int
    covariates: int
    rare_events: bool = False
    yes_no_covariates: bool = False
    is_timed: bool = False
    treated: float = 0.5
    follow_up: str = ""
    is_weighted: bool = False
    family: int = 1
    patients_per_number: int = Policy().patients_per_number


CASES = {
    "200 rows, 20 covariates, 5% events: those with the event": Case(200, 20, rare_events=True),
    "the same, as times to an event": Case(200, 20, rare_events=True, is_timed=True),
    "100 rows, 20 covariates": Case(100, 20),
    "100 rows, 20 yes/no covariates": Case(100, 20, yes_no_covariates=True),
    "300 rows, 12 covariates": Case(300, 12),
    "the same, 15% treated": Case(300, 12, treated=0.15),
}
REGISTRIES = {
    "a count of about 2, 100 rows": Case(100, 20, follow_up="exposure"),
    "a count, 200 rows, 5% with an event: those": Case(200, 20, rare_events=True, follow_up="exposure"),
    "late entry, 200 rows, 5% events: those with the event": Case(200, 20, True, is_timed=True, follow_up="entry"),
    "200 rows, 40% events, 5% competing events: those with the latter": Case(
        200, 20, True, is_timed=True, follow_up="competing"
    ),
}
SAMPLED = {
    "200 rows, weights that differ tenfold": Case(200, 20, is_weighted=True),
    "200 rows in families of 5, randomised whole": Case(200, 20, family=5),
}
FURTHER = {
    "300 rows, 7 covariates, whose products are scored too": Case(300, 7),
    "100 rows, 20 covariates, `patients_per_number = 25`": Case(100, 20, patients_per_number=25),
}


@dataclass(frozen=True)
class Population:
    """The patients from whom sites are drawn, as one large donor.

    `terms` are the constant and the study's standardised terms. `pull` is what each patient adds to the average effect,
    and `influence` what it adds to each of the sums, which are made uncorrelated. `leverage` is how much its
    arm and covariates let it weigh in the scores.
    """

    case: Case
    donor: LoneDonor
    terms: Array
    slopes: Array
    pull: Array
    influence: Array
    leverage: Array

    @classmethod
    def of(cls, case: Case) -> Self:
        """The study is drafted by a target with other patients of the same kind."""
        frame, residual = _patients(case, _PATIENTS, seed=0)
        study = study_for(_patients(case, _TARGET_ROWS, seed=1)[0], propensity=case.treated)
        donor = LoneDonor.of(frame, study, policy=Policy(patients_per_number=case.patients_per_number))
        basis, X, arm = reference_of(donor.site.study).basis, donor.rows.X, donor.rows.treated - case.treated
        columns = basis.standardised(X)
        values = columns.values(X)
        terms = np.column_stack([np.ones(len(X)), values[:, columns.varies]])
        slopes = values[:, columns.varies & ((basis.shape == SLOPE) | case.yes_no_covariates)]
        sums = [
            (arm * residual)[:, None] * terms,
            _sought(donor) if case.rare_events else residual**2,
            terms[:, 1:],
        ]
        sums += [arm, arm[:, None] * slopes, residual[:, None] * slopes] + [slopes**2] * (not case.yes_no_covariates)
        if len(pairs := np.argwhere(np.triu(np.ones((X.shape[1],) * 2), 1))) <= MOST_PRODUCTS:
            products = standard_products(factors_of(reference_of(donor.site.study)), pairs, X)
            sums.append((arm * residual)[:, None] * products)
        if (time := donor.rows.time) is not None:  # in which period an event fell, in all and by arm
            early = (time[:, None] < PERIOD_EDGES[1:-1]) * _sought(donor)[:, None]
            sums += [time, early, arm[:, None] * early]
        sums += [each for role, each in donor.rows.follow_up.items() if role in ("entry", "exposure")]
        if case.follow_up == "competing":
            sums += [donor.rows.outcome, (arm * (donor.rows.outcome - donor.rows.outcome.mean()))[:, None] * terms]
        sampling = donor.rows.sampling
        centred, arm = sampling.weighted(sampling.centred(np.column_stack(sums))), sampling.weighted(arm.astype(float))
        influence, leverage = np.linalg.qr(centred).Q * math.sqrt(len(X)), arm**2 * np.sum(slopes**2, axis=1)
        return cls(case, donor, terms, slopes, arm * residual, influence, leverage)

    @cached_property
    def projection(self) -> Array:
        """From a function's values at the first tenth of the patients to its coefficients on the terms."""
        return np.asarray(np.linalg.pinv(self.terms[: _PATIENTS // 10], rtol=1e-10), float)

    def candidates(self, seed: int) -> NDArray[np.int64]:
        """The members of one site, then as many others."""
        family = self.case.family
        first = np.random.default_rng(seed).choice(_PATIENTS // family, 2 * self.case.rows // family, replace=False)
        return np.add.outer(first * family, np.arange(family)).ravel()


@cache
def population(case: str) -> Population:
    """That of one of the CASES, the FURTHER ones, the REGISTRIES or the SAMPLED."""
    return Population.of((CASES | FURTHER | REGISTRIES | SAMPLED)[case])


def _sought(donor: LoneDonor) -> Array:
    """The events whose patients the attack is on."""
    return donor.rows.follow_up.get("competing", donor.rows.outcome)


def _patients(case: Case, count: int, seed: int) -> tuple[pd.DataFrame, Array]:
    """A table, and each outcome less its true mean."""
    rng = np.random.default_rng(seed)
    X, treated = rng.normal(size=(count, case.covariates)), 1 * (rng.random(count) < case.treated)
    family = np.arange(count) // case.family
    if case.family > 1:
        X, treated = (X + rng.normal(size=X.shape)[family]) / 2**0.5, treated[family]
    if case.yes_no_covariates:
        X = np.greater(X, np.linspace(0, 1.3, case.covariates)).astype(float)  # from 50% to 10% of the patients
    mean = 0.5 * X[:, 1] + (treated - 0.5) * (0.3 + 0.3 * X[:, 0])
    if case.rare_events:
        mean = expit(mean - 3.07)
    outcome = rng.binomial(1, mean) if case.rare_events else mean + rng.normal(size=count)
    frame = pd.DataFrame(np.where(X > 0, "yes", "no") if case.yes_no_covariates else X).add_prefix("x")
    if case.family > 1:
        frame, outcome = frame.assign(family=family), mean + (outcome - mean + rng.normal(size=count)[family]) / 2**0.5
    if case.is_weighted:
        frame = frame.assign(w=10 ** rng.random(count))
    if case.follow_up == "exposure":
        years = rng.lognormal(-0.25, 0.7, count)
        mean = years * (mean if case.rare_events else 2 * np.exp(mean))
        frame, outcome = frame.assign(years=years), rng.poisson(mean * rng.gamma(2, 0.5, count))
    elif case.follow_up == "competing":
        hazard = -1.3 * np.log1p(-mean)
        times = np.array([rng.uniform(0.7, 1.3, count), rng.exponential(2, count), rng.exponential(1 / hazard)])
        time, cause = times.min(axis=0), times.argmin(axis=0)
        return frame.assign(time=time, z=treated, y=cause), (cause == 2) - hazard * time
    elif case.is_timed:  # the same risk by time 1, and follow-up that ends around then
        hazard, followed = -np.log1p(-mean), rng.uniform(0.7, 1.3, count)
        time = np.minimum(rng.exponential(1 / hazard), followed)
        frame, outcome, mean = frame.assign(time=time), 1 * (time < followed), hazard * time
        if case.follow_up == "entry":
            entry = rng.uniform(0, 1, count)
            frame = frame.assign(entry=entry, time=entry + time)
    return frame.assign(z=treated, y=outcome), outcome - mean


def payload_numbers(case: str, learner: str, version: int, seed: int) -> Record:
    """One site: its payload's `numbers` by name, and its function's `effects` at the candidates."""
    patients = population(case)
    candidates, everyone = patients.candidates(seed), patients.donor.rows
    members = candidates[: patients.case.rows]
    rows = everyone.take(members)
    if learner == CONTROL:
        design = np.column_stack([np.ones(_PATIENTS), patients.slopes])
        slopes = np.linalg.lstsq(design[members], 4 * patients.pull[members])[0]
        return {"numbers": _named("slope", slopes), "effects": np.zeros(len(candidates)).tolist()}
    study = patients.donor.site.study
    site = replace(patients.donor.site, study=in_format(study, version), learner=learner)
    content = LoneDonor(site, rows).content()
    if not isinstance(content, Evidence | PortableModel):
        return {"numbers": {}, "effects": np.zeros(len(candidates)).tolist()}
    along = patients.projection @ content.function.predict(everyone.X[: _PATIENTS // 10])
    numbers = _named("along", along) | {"weighted average": along[0] / content.variance} | numbers_in(content)
    return {"numbers": numbers, "effects": content.function.predict(everyone.X[candidates]).tolist()}


def numbers_in(content: Content) -> dict[str, float]:
    """A payload's numbers, each under a name that means the same at every site. One that was not sent has no entry."""
    if not isinstance(content, Evidence | PortableModel):
        return {}
    terms, trees = content.function.terms, content.function.trees
    numbers = {"constant": terms.constant, "log variance": math.log(content.variance), "size": float(content.size)}
    numbers |= {"features": float(content.function.features), "fidelity": content.function.fidelity or 0.0}
    for (column, low, high, centre), slope in reversed(list(zip(terms.ramps.rows(), terms.slope, strict=True))):
        numbers |= {f"slope {column}": float(slope), f"centre {column}": centre, f"width {column}": high - low}
    numbers |= {f"cut {column}": float(cut) for column, cut in zip(trees.column, trees.threshold, strict=True)}
    if isinstance(content, PortableModel):
        ranges = _named("middle", (content.low + content.high) / 2) | _named("range", content.high - content.low)
        return numbers | {name: value for name, value in ranges.items() if value < UNBOUNDED}
    for name in ("shift", "spread", "share"):
        numbers |= _named(name, vars(content.case_mix)[name])
    if follow_up := content.follow_up:
        numbers |= _named("reach", follow_up.reach) | _named("period", follow_up.value / (1 + follow_up.noise))
    if baseline := content.baseline:
        numbers |= {name: vars(baseline)[name] for name in ("treated", "mean", "average_noise", "anchor", "tilt")}
        numbers |= _named("timing", baseline.timing) | _scores("prognosis", baseline.prognosis)
    if effects := content.design_effects:
        numbers |= {"design effect": effects.average, "clusters": effects.clusters} | _named("effect", effects.terms)
    if content.competing:
        numbers |= {f"competing {name}": value for name, value in numbers_in(content.competing).items()}
    products = content.products
    places = products.pairs[:, 0] * len(content.absent) + products.pairs[:, 1]
    numbers |= _scores("product", Scores(places, products.value, products.noise))
    return numbers | _scores("score", content.scores or Scores.none())


def _scores(name: str, scores: Scores) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for term, value, noise in zip(scores.term, scores.value.tolist(), scores.noise.tolist(), strict=True):
        numbers |= {f"{name} {term}": value / (1 + noise), f"{name} told {term}": 1 / (1 + noise)}
    return numbers


def _named(name: str, values: NDArray[np.floating]) -> dict[str, float]:
    return {f"{name} {place}": value for place, value in enumerate(values.tolist())}


def expected_sums(numbers: pd.DataFrame, sums: Array) -> Array:
    """Sites by sums: what each site's numbers say of its sums, as learnt from the sites of the other folds."""
    known = np.column_stack([numbers.fillna(numbers.mean()), numbers.isna()]).astype(float)
    known = known[:, np.ptp(known, axis=0) > 1e-9]
    fold, expected = np.arange(len(sums)) % _FOLDS, np.zeros(sums.shape)
    clear = 2 * math.log(max(known.shape[1], 1) * sums.shape[1])  # a chi-square that hardly any idle pair reaches
    for out in range(_FOLDS):
        shadows = fold != out
        standard = (known - known[shadows].mean(axis=0)) / np.maximum(known[shadows].std(axis=0), 1e-9)
        standard[:, np.ptp(known[shadows], axis=0) <= 1e-9] = 0.0
        for place, wanted in enumerate(sums[shadows].T):
            chosen: list[int] = []
            left = wanted - wanted.mean()
            while (chi_square := (left @ standard[shadows]) ** 2 / (left @ left)).max(initial=0) > clear:
                chosen.append(int(np.argmax(chi_square)))
                weights = np.linalg.lstsq(standard[shadows][:, chosen], wanted)[0]
                left = wanted - wanted.mean() - standard[shadows][:, chosen] @ weights
                expected[~shadows, place] = standard[~shadows][:, chosen] @ weights
    # A number that hardly varies among the shadows can give a wild guess, which would swamp all the others.
    return np.asarray(expected.clip(sums.min(axis=0), sums.max(axis=0)))


def attack(case: str, runs: pd.DataFrame) -> Record:
    """The AUC over these sites with its standard error, and the share of members found at 1% false alarms.

    Also the AUC among the tenth of the patients with most `leverage`, and among the tenth with the largest `pull`.
    """
    patients, numbers = population(case), pd.DataFrame(runs.numbers.tolist())
    candidates = np.array([patients.candidates(seed) for seed in runs.seed])
    member = np.broadcast_to(np.arange(candidates.shape[1]) < patients.case.rows, candidates.shape)
    expected = expected_sums(
        numbers, np.array([patients.influence[each[member[0]]].sum(axis=0) for each in candidates])
    )
    by_sums = np.array([patients.influence[each] @ sums for each, sums in zip(candidates, expected, strict=True)])
    # A tree's steps are no sum of terms, so the function is also tried as it is, less the usual site's.
    usual = numbers.filter(regex="^along").mean().to_numpy()
    usual = patients.terms[:, : len(usual)] @ usual
    by_function = patients.pull[candidates] * (np.array(runs.effects.tolist()) - usual[candidates])

    attacked = (_sought(patients.donor)[candidates] > 0) | (not patients.case.rare_events)
    both, member = np.column_stack([by_sums[attacked], by_function[attacked]]), member[attacked]
    both /= np.maximum(both.std(axis=0), 1e-100)
    score, batch = LogisticRegression().fit(both, member).decision_function(both), np.nonzero(attacked)[0] % _BATCHES
    batches = [roc_auc_score(member[batch == number], score[batch == number]) for number in np.unique(batch)]
    false, true, _ = roc_curve(member, score)
    se = np.std(batches, ddof=1) / math.sqrt(len(batches))
    figures = {"auc": roc_auc_score(member, score), "se": se, "found": np.interp(0.01, false, true)}
    for name in ("leverage", "pull"):
        exposure = np.abs(vars(patients)[name][candidates][attacked])
        most = exposure >= np.quantile(exposure, 0.9)
        figures[name] = roc_auc_score(member[most], score[most])
    return figures


def tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """Run what is missing, and return the AUCs: of each model for all patients, and of the default in more detail."""
    figures = cache(partial(_figures, folder, seeds, workers))

    def cell(case: str, learner: str, version: int) -> str:
        is_possible = version > 1 or not CASES[case].is_timed
        return "{auc:.3f} ({se:.3f})".format(**figures(case, learner, version)) if is_possible else "no such payload"

    models = {learner: (learner, 3) for learner in LEARNERS} | {
        f"auto, format {each}": ("auto", each) for each in (2, 1)
    }
    models[CONTROL] = CONTROL, 3
    by_model = [{"AUC (se)": case} | {title: cell(case, *model) for title, model in models.items()} for case in CASES]
    exposed = [
        {"auto": case} | {title: form.format(**figures(case, "auto", 3)) for title, form in _DETAILS.items()}
        for case in CASES | FURTHER
    ]
    return {"membership": markdown(by_model), "exposed": markdown(exposed)}


def registry_tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """The same for the default learner with a count, late entry or competing events."""
    return {"registry-leak": _in_detail(REGISTRIES, folder, seeds, workers)}


def sampling_tables(folder: Path, seeds: int, workers: int) -> dict[str, str]:
    """The same with weights or clusters."""
    return {"sampling-leak": _in_detail(SAMPLED, folder, seeds, workers)}


def _in_detail(cases: dict[str, Case], folder: Path, seeds: int, workers: int) -> str:
    rows = []
    for case in cases:
        found = _figures(folder, seeds, workers, case, "auto", 3)
        details = {title: form.format(**found) for title, form in _DETAILS.items()}
        rows.append({"site, with 20 covariates": case, "AUC (se)": "{auc:.3f} ({se:.3f})".format(**found)} | details)
    return markdown(rows)


def _figures(folder: Path, seeds: int, workers: int, case: str, learner: str, version: int) -> Record:
    sites = max(_SITES_PER_SEED * seeds // (1 if (learner, version) == ("auto", 3) else _FEWER), 2 * _BATCHES)
    jobs = [{"case": case, "learner": learner, "version": version, "seed": seed} for seed in range(sites)]
    return attack(case, run_jobs(payload_numbers, jobs, folder / "membership.jsonl", workers))
