"""Payloads in plain words, for those who decide what may leave a site."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tedma_flwr.base.columns import spans
from tedma_flwr.disclosure.payload.refusal import Refusal
from tedma_flwr.disclosure.policy import Policy
from tedma_flwr.exchange.body import Content
from tedma_flwr.exchange.envelope import Header
from tedma_flwr.portable.evidence import ArmsEvidence, CaseMix, Evidence, Guarantee
from tedma_flwr.portable.from_study import reference_of
from tedma_flwr.portable.model import UNBOUNDED, Pickled, PortableModel
from tedma_flwr.report.wording import count
from tedma_flwr.roles.sampling import kind_of
from tedma_flwr.study.definition import Covariate, Study
from tedma_flwr.study.encoding import in_order, widths_of

SECOND_MODEL = (
    "This site has sent a model before, or declined, and this answer is for other rows, other settings or another "
    "study. Whoever holds both can compare them, and learn about the patients in whom they differ."
)
_SECOND_PRIVATE_MODEL = (
    f"{SECOND_MODEL} For a patient who is in both, their epsilons add up, and an earlier model with no guarantee still "
    "has none."
)


def describe_header(header: Header, size: int, verified: bool) -> list[str]:
    """What anyone who holds a payload can read."""
    trust = "Its signature and study match yours." if verified else "None of this is verified: add --study."
    route = f"A payload of {size:,} bytes from {header.sender} for {header.recipient}"
    return [f"{route}, study {header.study[:16]}, serial {header.serial}.", trust]


def describe_content(content: Content, study: Study) -> list[str]:
    """All that a payload's body holds, and any guarantee that it states."""
    guarantee = _guarantee_of(content)
    return [*_holdings(content, study), *(_in_plain_words(guarantee.epsilon, guarantee.delta) if guarantee else ())]


def _parts(content: Content) -> list[Evidence]:
    parts = content.arms if isinstance(content, ArmsEvidence) else (content,)
    return [part for part in parts if isinstance(part, Evidence)]


def _guarantee_of(content: Content) -> Guarantee | None:
    """One guarantee covers all the arms of a payload."""
    return next((part.guarantee for part in _parts(content)), None)


def _in_plain_words(epsilon: float, delta: float) -> list[str]:
    return [
        f"All of it is differentially private, with epsilon {epsilon:g} and delta {delta:g}: noise was added, so that",
        f"adding or removing any one patient makes no payload more than {math.exp(epsilon):.3g} times as likely,",
        "apart from a chance of delta. That covers the sender's patients, and not the target's.",
    ]


def _holdings(content: Content, study: Study) -> list[str]:
    if isinstance(content, Refusal):
        return [f'It holds no model, only a refusal: "{content}".']
    if isinstance(content, Pickled):
        return [
            f"It holds a pickle of {len(content.code):,} bytes, which stands outside every guarantee.",
            "It may hold the sender's patients' rows, and a target that loads it runs the sender's code.",
        ]
    if isinstance(content, ArmsEvidence):
        lines = [
            "It holds a part for each treated arm. The parts share the control arm, and one limit covers them all."
        ]
        for arm, part in zip(study.treatment.arms, content.arms, strict=True):
            lacking = ["Nothing: the site has not opened this arm, or has too few rows or events in it."]
            lines += [f"For {arm} against {study.treatment.control}:", *(_holdings(part, study) if part else lacking)]
        return lines
    terms, trees = content.function.terms, content.function.trees
    leaves = f" and {trees.is_leaf.sum():,} leaves in {len(trees.roots):,} trees" if len(trees.roots) else ""
    scores = content.scores if isinstance(content, Evidence) else None
    ratio = kind_of(study).ratio if scores else None
    scale = f", on the scale of the log {ratio}" if ratio else ""
    is_noisy = isinstance(content, Evidence) and content.guarantee is not None
    lines = [
        f"It holds a formula for the effect of {study.treatment.column} on {study.outcome.column}, and no rows:",
        f"  {count(terms.parameters, 'coefficient')}{leaves}, all about differences between the arms",
        f"  the site's size, {'with noise and ' * is_noisy}rounded: {content.size:,} rows"
        + ", counted as the rows of equal weight that they are worth" * bool(study.weights),
        f"  the standard error of its average effect{scale}: {np.sqrt(content.variance):.3g}",
    ]
    if scores and len(scores.term):
        noisy = len(scores.term) if is_noisy else np.count_nonzero(scores.noise)
        lines.append(
            f"  {count(len(scores.term), 'score')} of how the effect changes with a covariate, {noisy} with added noise"
        )
    if isinstance(content, Evidence) and (products := len(content.products.pairs)):
        lines.append(f"  {count(products, 'score')} of how the effect changes with two covariates together, with noise")
    if isinstance(content, Evidence):
        lines += _outcome_details(content, study)
    if (fidelity := content.function.fidelity) is not None:
        lines.append(f"  its fidelity: it reproduces {fidelity:.0%} of the variation in the learner's own effects")
    for covariate, span in zip(in_order(study), spans(widths_of(study)), strict=True):
        if content.absent[span].all():
            told = "not recorded"
        elif isinstance(content, Evidence):
            told = _evidence_on(span, content, study)
        else:
            told = _model_on(covariate, span, content)
        lines.append(f"  {covariate.name}: {told}")
    if isinstance(content, Evidence) and content.patients_per_number:
        lines.append(
            "  that it met a leak budget: all this tells no more than one exact number for every "
            f"{content.patients_per_number} patients (or events, if those are fewer)"
        )
    return lines


def _outcome_details(evidence: Evidence, study: Study) -> Iterator[str]:
    if effects := evidence.design_effects:
        yield f"  roughly by what factor its weights or clusters raise the variance of the average: {effects.average:g}"
        if len(effects.terms):
            yield "  the same for each of the study's terms"
        if effects.clusters:
            yield f"  roughly how many clusters it has: {effects.clusters:g}"
    if follow_up := evidence.follow_up:
        periods = count(int(np.count_nonzero(follow_up.reach)), "period")
        yield f"  roughly how much of each of {periods} its patients were followed for, and no patient's time"
        if len(follow_up.value):
            yield f"  {count(len(follow_up.value), 'score')} of how the hazard ratio changes from period to period"
    if baseline := evidence.baseline:
        what = kind_of(study).mean_name(study.outcome.column)
        yield f"  the {what} of both arms together, with noise: {baseline.mean:,.3g}"
        yield f"  the treated share, roughly: {baseline.treated:.0%}. With the effect, these give each arm's own {what}"
        if len(baseline.timing):
            yield "  roughly how the hazard is spread over the periods"
        if scores := len(baseline.prognosis.term):
            yield f"  {count(scores, 'score')} of how the outcome changes with a covariate, in any arm, with noise"
    if (competing := evidence.competing) and competing.baseline:
        yield "  for the competing events: one average effect and its precision, and nothing along any covariate"
        yield f"  their cumulative incidence in both arms together, with noise: {competing.baseline.mean:,.3g}"
    if evidence.unit_size:
        yield f"  roughly the mean {study.outcome.column} of both arms together: {evidence.unit_size:,.3g}"


def _evidence_on(span: range, evidence: Evidence, study: Study) -> str:
    reference, function, mix = reference_of(study), evidence.function, evidence.case_mix
    sent = (evidence.scores, evidence.baseline and evidence.baseline.prognosis)
    scored = sum(np.isin(reference.basis.ramps.column[each.term], span).sum() for each in sent if each)
    scored += np.isin(evidence.products.pairs, span).sum()
    in_formula = np.isin(function.columns, span).any()
    usual = CaseMix.like(reference)
    differs = any(np.any(vars(mix)[key][span] != vars(usual)[key][span]) for key in ("shift", "spread", "share"))
    parts = [
        "a part in the formula" * bool(in_formula),
        count(int(scored), "score") * bool(scored),
        f"that the patients here {'differ from' if differs else 'are much like'} the study's"
        + ", and roughly how" * differs,
    ]
    return "; ".join(filter(None, parts))


def _model_on(covariate: Covariate, span: range, model: PortableModel) -> str:
    ramps, trees = model.function.terms.ramps, model.function.trees
    if covariate.levels:
        levels = list(zip(covariate.levels, span, strict=False))
        unseen = ", ".join(level for level, column in levels if model.high[column] < 1)
        named = ", ".join(level for level, column in levels if column in ramps.column or column in trees.column)
        return f"effects for {named or 'no level'}" + (f"; few or no rows of {unseen}" if unseen else "")
    bends = (ramps.column == span[0]) & (ramps.low < ramps.high)  # not the mark for missing
    cuts = np.union1d(ramps.centre[bends], trees.threshold[trees.column == span[0]])
    low, high = model.low[span[0]], model.high[span[0]]
    told = "no range" if high == UNBOUNDED else f"rounded range {low:g} to {high:g}"
    return told + (f"; cuts at {', '.join(f'{cut:g}' for cut in cuts)}" if len(cuts) else "")


def describe_sharing(
    name: str, study: Study, content: Content, policy: Policy, targets: Sequence[str], is_second: bool
) -> list[str]:
    """What a donor agrees to."""
    lines = [
        f"{name} is about to release a signed payload for each of: {', '.join(targets)}.",
        "Only that target can read it. Others can see both names, the study's fingerprint, the time and the size.",
        "",
        *describe_content(content, study),
        "",
    ]
    forwarded = "summary and report, which are made to be forwarded, name this site"
    if isinstance(content, Refusal):
        if content.code == "too-few-by-noisy-count" and policy.epsilon:
            lines += [*_in_plain_words(policy.epsilon, policy.delta), "This refusal spends epsilon, as a model would."]
        return [*lines, f"The target's {forwarded} and the reason.", *(("", SECOND_MODEL) if is_second else ())]
    if not isinstance(content, Pickled):
        lines.append(f"It passed this site's policy: {describe_policy(policy)}.")
    is_private = _guarantee_of(content) is not None
    has_curves = is_private or any(part.patients_per_number for part in _parts(content))
    return [
        *lines,
        f"The target keeps all this. Its {forwarded} and may show",
        "its weight, any doubt about its model, and its average effect with an interval, rounded.",
        "They may also show its effect along each covariate."
        if has_curves
        else "They do not show its own effect along a covariate, since this payload states no leak budget.",
        "Nothing that the target works out from this payload can weaken its guarantee."
        if is_private
        else "This is disclosure control, not differential privacy.",
        *(("", _SECOND_PRIVATE_MODEL if is_private else SECOND_MODEL) if is_second else ()),
    ]


def describe_policy(policy: Policy) -> str:
    """The limits of a policy that a payload meets, in one line. A guarantee takes the place of most others."""
    if policy.epsilon:
        total = f", at most {policy.total_epsilon:g} in all" if policy.total_epsilon else ""
        arms = f"{policy.min_arm} rows in each arm by a noisy count"
        return f"epsilon {policy.epsilon:g} with delta {policy.delta:g}{total}, and {arms}"
    return f"{policy.patients_per_number} patients for each number, {describe_group_limits(policy)}"


def describe_group_limits(policy: Policy) -> str:
    """The limits without any guarantee, which never covers a target's forwarded files."""
    groups = f"{policy.min_arm} rows in each arm and {policy.min_events} events for every leaf, level and cut"
    return f"{groups}, {policy.rows_per_parameter} rows for each parameter" + ", pickles allowed" * policy.allow_pickle
