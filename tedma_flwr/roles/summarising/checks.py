"""The part of the summary that rests on the target's own rows alone."""

import numpy as np

from tedma_flwr.disclosure.coarse import round_step
from tedma_flwr.estimation.checks import own_rows
from tedma_flwr.estimation.checks.held_out import HeldOut
from tedma_flwr.estimation.checks.projection import linear_projection
from tedma_flwr.estimation.target_fit import TargetFit
from tedma_flwr.portable.basis import BEND
from tedma_flwr.portable.reference import Category
from tedma_flwr.results.summary import EffectGroup, OwnRowsPart, Projection, ProjectionTerm, RuleEntry, Variation
from tedma_flwr.roles.site import Site
from tedma_flwr.roles.summarising.claims import LEVEL, allowing_for, widened
from tedma_flwr.roles.summarising.clinical import adjusted_modifiers
from tedma_flwr.roles.summarising.fitted_run import Run
from tedma_flwr.study.encoding import column_names

MISSING = "(missing)"


def describe_own_rows(run: Run, held_out: HeldOut) -> OwnRowsPart:
    """What the target's own rows say. A check that they are too few for is left empty, and named.

    With several arms, the one rule that is evaluated is that which picks among them all.
    """
    site, fit, has_one_arm = run.site, run.fit, run.comparisons == 1
    sample = fit.sample
    is_enough = own_rows.can_check(sample)
    groups = own_rows.effects_by_group(sample, held_out, site.policy) if is_enough else []
    rules = own_rows.rule_values(sample, held_out, site.benefit, site.policy) if is_enough and has_one_arm else {}
    projection = _describe_projection(site, fit)
    was_run = {
        "borrowing_gain": is_enough,
        "effect_groups": bool(groups),
        "linear_projection": projection["p_value"] is not None,
        "rule_values": bool(rules) or not has_one_arm,
    }
    return {
        "doubly_robust_effect": own_rows.doubly_robust_effect(sample, run.pseudo_outcomes),
        "borrowing_gain": widened(own_rows.borrowing_gain(sample, held_out), run.comparisons),
        "effect_groups": [
            EffectGroup(
                rows=int(rows.sum()), predicted=sample.sampling.take(rows).mean(held_out.borrowed[rows]), **effect
            )
            for rows, effect in groups
        ],
        "linear_projection": projection,
        "rule_values": {
            name: RuleEntry(value=rule.value, treats=rule.treats, borrowed_minus_this=rule.borrowed_minus_this)
            for name, rule in rules.items()
        },
        "not_run": [name for name, ran in was_run.items() if not ran],
    }


def describe_variation(run: Run, held_out: HeldOut | None, projection: float | None) -> Variation:
    """Whether the effect varies: the best of up to three tests, allowing for their number and the comparisons'."""
    tests = {
        "linear_projection": projection,
        "held_out_ranking": own_rows.ranking_p_value(run.fit.sample, held_out) if held_out else None,
        "borrowed_curves": min(adjusted_modifiers(run.fit, like_the_target=True).values(), default=None),
    }
    found = [p_value for p_value in tests.values() if p_value is not None]
    p_value = allowing_for(run.comparisons * len(found), min(found)) if found else None
    return {"evident": p_value is not None and p_value < LEVEL, "p_value": p_value, "tests": tests}


def _describe_projection(site: Site, fit: TargetFit) -> Projection:
    sample, reference, names = fit.sample, fit.reference, column_names(site.study)
    basis = fit.basis.take(fit.basis.shape != BEND)
    basis = basis.take(sample.minimums(site.policy).allows_ramps(basis.ramps, sample.X, reference))
    slopes, p_value = linear_projection(sample, basis.ramps)
    terms = []
    for term, slope in slopes.items():
        (covariate, level), (described, span) = names[basis.ramps.column[term]], list(reference)[basis.covariate[term]]
        if isinstance(described, Category):
            commonest = names[span[int(np.argmax(described.shares))]][1] or MISSING
            terms.append(
                ProjectionTerm(
                    covariate=covariate.name, level=level or MISSING, reference=commonest, step=None, **slope
                )
            )
        elif basis.ramps.low[term] == basis.ramps.high[term]:
            terms.append(ProjectionTerm(covariate=covariate.name, level=MISSING, reference=None, step=None, **slope))
        else:
            step = round_step(1.5 * described.scale)
            terms.append(ProjectionTerm(covariate=covariate.name, level=None, reference=None, step=step, **slope))
    return {"terms": terms, "p_value": p_value}
