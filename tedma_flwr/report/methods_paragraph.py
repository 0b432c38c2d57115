"""A paragraph on how this run was done, for the methods section of a manuscript."""

from collections.abc import Iterator

from tedma_flwr.report import decision_conclusions, wording
from tedma_flwr.report.wording import Summary


def methods_paragraph(summary: Summary) -> str:
    """It names only what was done, and holds no figure that the summary lacks."""
    parts = list(summary["arms"].values()) if "arms" in summary else [summary]
    topics = (_data, _sampling, _adjustment, _borrowing, _checks, _sensitivity, _decisions, _reporting)
    return " ".join(sentence for topic in topics for sentence in topic(summary, parts))


def _data(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    arms, covariates = summary["treatment"], list(summary["missing_values"])
    treated = arms["treated"] if isinstance(arms["treated"], str) else wording.joined(arms["treated"], 20)
    yield (
        f"We estimated the effect of {arms['column']} ({treated} against {arms['control']}) on "
        f"{wording.measure(summary)} in {wording.patients(summary, summary['rows'])} patients at "
        f"{wording.sites(summary['target'])}"
        + (f", as a function of {wording.joined(covariates, 12)}." if covariates else ".")
    )
    if left_out := wording.left_out(summary):
        yield f"Some patients were left out: {wording.joined(left_out, len(left_out))}."
    if any(many != 0 for many in summary["missing_values"].values()):
        yield "Patients with a missing covariate were kept."


def _sampling(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    found: Summary = next((part["sampling"] for part in parts if part["sampling"]), {})
    if found.get("weights"):
        yield f"Patients were weighted by {found['weights']}, so that effects refer to the population that was sampled."
    if found.get("cluster"):
        yield f"Standard errors allowed for clustering by {found['cluster']}."
    if exposure := summary["outcome"].get("exposure"):
        yield f"Counts were modelled over the time at risk in {exposure}, with a negative binomial variance."


def _adjustment(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    observed = next((part for part in parts if not part["from_donors_alone"]), None)
    if observed is None:
        yield "The site had no outcomes of its own, so its effects were predicted from other sites for its case mix."
        yield "We assumed no unmeasured confounding at any site where treatment was not randomised."
    elif observed["propensity"]["known"]:
        adjusted = ", and outcomes were adjusted by cross-fitted regression" * bool(summary["missing_values"])
        yield f"The chance of treatment was taken as known{adjusted}."
    else:
        yield "The chance of treatment and the expected outcome were estimated by cross-fitting."
        yield "We assumed no unmeasured confounding."
    if observed and observed["propensity"].get("within_strata"):
        yield "The arms were compared within strata."
    if parts[0]["survival"]:
        yield "Censoring was taken to depend only on the arm and the covariates."
    if summary["outcome"].get("entry"):
        yield "Patients were at risk from their entry (left truncation), which was taken to tell nothing of their risk."
    if others := summary["outcome"].get("competing"):
        yield f"We treated {wording.joined(others)} as competing with the event, as in Fine and Gray's model."


def _borrowing(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    learner = "an R-learner" if summary["learner"] == "auto" else f"the learner {summary['learner']}"
    if not summary["borrowed"]:
        yield f"No other site's model could be used, so the estimates are this site's own, by {learner}."
        return
    used = wording.used_sites(summary)
    flagged, skipped = sum(bool(site["flag"]) for site in used), len(summary["sites"]) - len(used)
    yield (
        f"Fitted models of the effect were received from "
        f"{wording.count(wording.donors_used(summary), 'other site')}"
        + f"; {skipped} more could not be used" * bool(skipped)
        + f"; screening flagged {flagged} as implausible" * bool(flagged)
        + "."
    )
    if summary["guarantees"]:
        epsilon, delta = (max(each[key] for each in summary["guarantees"].values()) for key in ("epsilon", "delta"))
        yield (
            f"Of these, {len(summary['guarantees'])} added noise for differential privacy (epsilon at most "
            f"{epsilon:g}, delta at most {delta:g}), which the intervals allow for."
        )
    if summary["pooled"]:
        yield "Small centres were joined into groups, with arms still compared within each centre."
    if not wording.is_new_site(summary):
        yield f"This site's own effects were estimated by {learner}."
    ratio, paper = wording.kind(summary).ratio, "tree-based model averaging (Tan, Chang, Zhou and Tang, ICML 2022)"
    model = "a Bayesian hierarchical model" + f" of the log {ratio}" * bool(ratio)
    if summary["method"] == "auto":
        yield f"The sites' evidence was pooled in {model}, and then weighted for each patient by {paper}."
        yield "Intervals are 95% credible intervals from that model."
    else:
        yield f"The sites' estimates were combined by {paper}, with the method {summary['method']}."
        yield f"Intervals are 95% credible intervals from {model}, widened to hold that estimate."
    terms = (term for part in parts if part["meta_regression"] for term in part["meta_regression"]["terms"])
    if names := list(dict.fromkeys(term["covariate"] for term in terms)):
        yield f"A site's average effect was allowed to depend on the site's {wording.joined(names, 12)}."


def _checks(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    if wording.is_new_site(summary):
        return
    yield "An augmented inverse-propensity-weighted (doubly robust) estimate used this site's patients alone."
    checks = {
        "borrowing_gain": "the gain from borrowing" * summary["borrowed"],
        "ranking": "the rank-weighted average treatment effect (AUTOC)" * any(part["ranking"] for part in parts),
        "small_rule": "the value of treatment rules"
        * bool(summary["small_rule"] and summary["small_rule"]["held_out"]),
    }
    if not summary["missing_values"]:  # with no covariates, there is nothing to rank the patients by
        del checks["ranking"]
    if ran := [name for key, name in checks.items() if name and any(key not in part["not_run"] for part in parts)]:
        yield f"The whole fit was repeated in five folds, to evaluate {wording.joined(ran)} on held-out patients."


def _sensitivity(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    if found := next((part["sensitivity"] for part in parts if part["sensitivity"]), None):
        count = len(found["without"])
        donors = f"each of the {count} donors" if count > 1 else "the donor"
        without = f"without {donors} with most weight, and " * bool(count)
        yield f"The average effect was also estimated {without}with the other sites' evidence discounted to a quarter."
    if any(part["e_value"] for part in parts):
        yield "Sensitivity to unmeasured confounding is given as an E-value."


def _decisions(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    if names := list(dict.fromkeys(each["covariate"] for part in parts for each in part["subgroups"])):
        yield (
            f"Subgroups by {wording.joined(names, 12)} were named for this analysis, and interaction was tested on the "
            "scale of the difference, with Bonferroni's correction."
        )
    if summary["small_rule"] and summary["missing_values"]:
        least = decision_conclusions.least_benefit(summary)
        yield (
            "A treatment rule was found as the tree of depth 2, with round cuts, that had the highest expected benefit"
            + f", net of a least worthwhile benefit of {least}" * bool(least)
            + "."
        )
    if summary["comparisons"] > 1:
        yield f"Findings allow for the {summary['comparisons']} comparisons with the control (Bonferroni)."


def _reporting(summary: Summary, parts: list[Summary]) -> Iterator[str]:
    if summary["forwardable"]:
        yield "Reported figures were rounded, and any that rested on too few patients withheld, to protect privacy."
    yield f"The analysis used tedma-flwr {summary['version']}, with seed {summary['seed']}."
