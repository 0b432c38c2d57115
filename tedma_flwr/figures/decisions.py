"""Figures that lead to a decision: the subgroups, a small rule, the check of the ranking, and the sensitivity."""

from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tedma_flwr.figures.style import (
    BLUE,
    GREY,
    Source,
    finish,
    interval_rows,
    legend_above,
    name_rows,
    nothing,
    plain,
    short,
    start,
    summary_of,
    whole_summary,
)
from tedma_flwr.report import decision_conclusions, wording
from tedma_flwr.report.wording import Summary
from tedma_flwr.results.treatment_rule import question_in_words

_ROW, _APART = 0.3, 0.16  # a row's height in inches, and its two lines' distance from its middle, in rows


def plot_subgroups(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """Each named subgroup's effect, with borrowing and from its own patients alone, and the tests of interaction."""
    summary, ax = summary_of(source, arm), start(ax)
    if not any(each["groups"] for each in summary["subgroups"]):
        return nothing(ax, wording.absence(summary, "subgroups") or "No subgroups were named.")
    scale, name, labels, headings = wording.scale(summary), wording.averages(summary)[0][0], list[str](), []

    def beside(text: str, colour: str) -> None:
        place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points", "xytext": (6, 0)}
        ax.annotate(text, (1, len(labels)), va="center", color=colour, **place)  # type: ignore[arg-type]

    def add_row(label: str, effect: Summary, own: Summary) -> None:
        for figure, at, colour, mark in ((effect, -_APART, BLUE, "s"), (own, _APART, GREY, "o")):
            if figure["estimate"] is not None:
                ax.plot([scale * figure["low"], scale * figure["high"]], [len(labels) + at] * 2, color=colour)
                ax.plot(scale * figure["estimate"], len(labels) + at, mark, color=colour, markersize=4)
        beside(wording.interval(effect, scale), BLUE)
        labels.append(plain(label))

    for grouping in summary["subgroups"]:
        beside(f"interaction: {wording.p_value(grouping['interaction']['p_value'])}", "black")
        headings.append(len(labels))
        labels.append(plain(short(grouping["covariate"])))
        for group in grouping["groups"]:
            add_row(
                f"{short(group['label'], 24)} ({wording.patients(summary, group['rows'])})",
                group["effect"],
                group["own_effect"],
            )
    ax.axhline(len(labels) - 0.5, color=GREY, linewidth=0.5)
    add_row("all patients", summary["average_effect"], summary["doubly_robust_effect"])
    ax.axvline(0, color="black", linewidth=0.8)
    if (average := summary["average_effect"]["estimate"]) is not None:
        ax.axvline(scale * average, color=BLUE, linewidth=0.8, linestyle=":")
    ax.plot([], [], "s-", color=BLUE, markersize=4, label=name)
    if not summary["from_donors_alone"]:
        ax.plot([], [], "o-", color=GREY, markersize=4, label="own patients alone")
    legend_above(ax)
    name_rows(ax, labels)
    for at in headings:
        ax.get_yticklabels()[at].set_fontweight("bold")
    ax.set_xlabel(plain(f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours treatment", 50))
    return finish(ax, 1.2 + _ROW * len(labels))


def plot_small_rule(source: Source, ax: Axes | None = None) -> Axes:
    """The best rule of two questions at most, as a flow chart. With several arms, it picks among them all."""
    summary, ax = whole_summary(source), start(ax)
    if summary["small_rule"] is None:
        return nothing(ax, "The summary has no small rule. With several arms, only that of the whole run has one.")
    treatment, leaves = summary["treatment"], list[int]()

    def total(node: Summary) -> float:
        return float(sum(map(total, node["branches"])) or node["share"])

    whole = total(summary["small_rule"]["tree"]) or 1.0  # rounded shares need not add up

    def draw(node: Summary, level: int) -> float:
        """Returns the node's place across the page."""
        places = [draw(branch, level + 1) for branch in node["branches"]]
        if places:
            place, text, fill = (
                sum(places) / 2,
                plain(f"{short(question_in_words(node['question']), 70)}?", 30),
                "white",
            )
        else:
            place, fill = len(leaves), "#eeeeee" if node["arm"] in (None, treatment["control"]) else "#d5e8f5"
            advice = f"{short(treatment['column'], 16)} = {short(node['arm'], 20)}" if node["arm"] else "withheld"
            text = f"{plain(advice, 20)}\n{node['share'] / whole:.0%} of patients"
            leaves.append(level)
        for below, answer in zip(places, ("yes", "no"), strict=False):
            ax.plot([place, below], [level, level + 1], color=GREY, linewidth=1)
            ax.text((place + below) / 2, level + 0.5, answer, ha="center", va="center", backgroundcolor="white")
        box = {"boxstyle": "round,pad=0.45", "facecolor": fill, "edgecolor": GREY}
        ax.text(place, level, text, ha="center", va="center", bbox=box)
        return place

    ax.plot(draw(summary["small_rule"]["tree"], 0), 0)  # so that a rule with no question counts as drawn, too
    ax.set(xlim=(-0.6, len(leaves) - 0.4), ylim=(max(leaves) + 0.4, -0.4))
    ax.set_axis_off()
    return finish(ax, 0.8 + 0.95 * max(leaves))


def plot_ranking(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The targeting operator characteristic: how much more the patients with the best held-out estimates benefit."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (curve := (summary["ranking"] or {}).get("curve")):
        return nothing(ax, wording.absence(summary, "ranking") or "The summary has no curve of the ranking.")
    shares, scale = [*(point["share"] for point in curve), 1], wording.scale(summary)
    estimate, low, high = ([*(scale * point[key] for point in curve), 0] for key in ("estimate", "low", "high"))
    ax.fill_between(shares, low, high, color=BLUE, alpha=0.15, linewidth=0)
    ax.plot(shares, estimate, "o-", color=BLUE, markersize=3, clip_on=False)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1), xlabel="Share of the patients, from the greatest estimated benefit down")
    ax.set_ylabel(plain(f"Their benefit above the average, {wording.unit(summary)}", 32))
    return finish(ax, 2.8)


def plot_sensitivity(source: Source, ax: Axes | None = None, *, arm: object = None) -> Axes:
    """The average effect as it is, without each of the donors that have most weight, and under a sceptical prior."""
    summary, ax = summary_of(source, arm), start(ax)
    if not (others := decision_conclusions.with_less_trust(summary)):
        return nothing(ax, "The summary has no estimates with less trust in the network.")
    rows = [("with all donors", summary["average_effect"]), *((short(name, 40), each) for name, each in others)]
    interval_rows(ax, rows, wording.scale(summary), [BLUE, *[GREY] * len(others)])
    ax.set_xlabel(plain(f"{wording.effect_label(summary)}; {wording.helpful_side(summary)} favours treatment", 60))
    return ax
