"""The paper's hospital example, on your own eICU extract, on the demo network or on the International Stroke Trial."""

import sys
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, SubFigure
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from simulations.benchmark.trials import columns_of
from simulations.runner import ROOT, markdown, publish
from tedma_flwr import EffectModel, EnsembleForest, InputError, demo_network, simulate
from tedma_flwr.flower import AveragingResult

EICU: dict[str, Any] = {
    "site": "hospitalid",
    "treatment": "spo2_in_range",
    "outcome": "survived",
    "covariates": ["age", "bmi", "sex", "sofa", "oxygen_duration"],
}
_LEAST_ARM = 50  # the paper's rule for a hospital to take part
_RULES = ("observed", "local", "borrowed")
_SITES_DRAWN = 6


def analyse(frame: pd.DataFrame, columns: dict[str, Any]) -> dict[str, AveragingResult]:
    """The paper's analysis (causal trees, logistic propensity), its weighted form, and the package's default."""
    logistic = make_pipeline(StandardScaler(), LogisticRegression())
    paper: dict[str, Any] = columns | {"learner": "causal-tree", "propensity": logistic}
    forest = simulate(frame, **paper, method="forest")
    return {
        "forest": forest,
        "forest, weighted by size": forest.with_method(EnsembleForest(weight_by_size=True)),
        "default": simulate(frame, **columns),
    }


def large_sites(frame: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """The rows of the sites with enough patients in each arm."""
    needed = [columns["site"], columns["treatment"], columns["outcome"], *columns["covariates"]]
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"The table lacks {', '.join(missing)}. docs/paper.md lists the columns.")
    arms = pd.crosstab(frame[columns["site"]], frame[columns["treatment"]])
    large = arms.index[arms.min(axis=1) >= _LEAST_ARM]
    if str(columns["target"]) not in large.astype(str):
        raise InputError(f"The target needs {_LEAST_ARM} patients in each arm. Choose from {list(large)}.")
    return frame.loc[frame[str(columns["site"])].isin(large)]


def value_table(results: dict[str, AveragingResult]) -> str:
    """The mean outcome under each rule, scored out of fold, and the site's share of the importance."""
    rows = []
    for name, result in results.items():
        values = {rule: figures["value"] for rule, figures in result.summary["rule_values"].items() if rule in _RULES}
        cells = {rule: "{estimate:.3f} ({se:.3f})".format(**values[rule]) for rule in _RULES if rule in values}
        rows.append({"method": name, **cells, "site's importance": f"{result.summary['importance']['site']:.0%}"})
    return markdown(rows)


def draw(result: AveragingResult, patients: pd.DataFrame, figure: SubFigure) -> None:
    """The paper's three panels: the rules' values, the effect by two covariates, and the weights along one."""
    values, surface, weights = figure.subplots(1, 3)
    rules = {
        rule: result.summary["rule_values"][rule]["value"] for rule in _RULES if rule in result.summary["rule_values"]
    }
    margins = [value["high"] - value["estimate"] for value in rules.values()]
    values.errorbar(list(rules), [value["estimate"] for value in rules.values()], margins, fmt="o", capsize=4)
    values.set(title="Value of each rule (95% interval)", ylabel=result.summary["outcome"]["column"], xmargin=0.3)

    model, importance = result.model, result.summary["importance"]["covariates"]
    numbers = [each.name for each in model.study.covariates if each.kind == "number"]
    first, second = sorted(numbers, key=lambda name: -importance[name])[:2]
    across, up = (
        np.linspace(patients[name].quantile(0.05), patients[name].quantile(0.95), 25) for name in (first, second)
    )
    grid = _typical(model, patients, {first: np.tile(across, len(up)), second: np.repeat(up, len(across))})
    mesh = surface.pcolormesh(across, up, model.effect(grid).reshape(len(up), -1), cmap="viridis")
    figure.colorbar(mesh, ax=surface)
    surface.set(title="Estimated effect", xlabel=first, ylabel=second)

    along = model.site_weights(_typical(model, patients, {first: across}))
    for site in along.mean().nlargest(_SITES_DRAWN).index:
        weights.plot(across, along[site], label=site + " (target)" * (site == model.sites[0]))
    weights.set(title="The largest site weights", xlabel=first, ylim=(0, None))
    weights.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _typical(model: EffectModel, patients: pd.DataFrame, varied: dict[str, Any]) -> pd.DataFrame:
    """Patients who are typical in all but the varied covariates."""
    usual = {
        each.name: patients[each.name].median() if each.kind == "number" else patients[each.name].mode()[0]
        for each in model.study.covariates
    }
    return pd.DataFrame(usual | varied)


def main() -> None:
    """Read the arguments and run."""
    parser = ArgumentParser("python -m simulations.paper.hospital", description=__doc__)
    parser.add_argument("data", choices=["eicu", "demo", "ist"])
    parser.add_argument("file", type=Path, nargs="?", help="the CSV file, for eicu and ist")
    parser.add_argument("--target", help="needed for eicu")
    parser.add_argument("--out", type=Path, default=Path("out/hospital"), help="where the figure goes")
    parser.add_argument("--docs", action="store_true", help="also rewrite the table and figure in docs/paper.md")
    options = parser.parse_args()
    if options.data == "demo":
        frame, columns = demo_network().frame, demo_network().arguments
    elif options.file is None or not options.file.is_file() or (options.data == "eicu" and not options.target):
        parser.error("give the path of the CSV file and, for eicu, --target")
    else:
        stroke = columns_of("ist") | {"target": "SWED", "better": "lower", "propensity": 0.5}
        frame, columns = pd.read_csv(options.file), EICU if options.data == "eicu" else stroke
    columns = columns | ({"target": options.target} if options.target else {})
    try:
        results = analyse(large_sites(frame, columns), columns)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    publish({f"hospital-{options.data}": value_table(results)}, ROOT / "docs" / "paper.md" if options.docs else None)
    folder = ROOT / "docs" / "figures" if options.docs else options.out
    folder.mkdir(parents=True, exist_ok=True)
    patients = frame[frame[columns["site"]].astype(str) == str(columns["target"])]
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    rows = figure.add_gridspec(2)
    for row, name in enumerate(("forest", "default")):
        part = figure.add_subfigure(rows[row])
        part.suptitle(name, fontweight="bold")
        draw(results[name], patients, part)
    figure.savefig(folder / f"hospital-{options.data}.png", dpi=90)


if __name__ == "__main__":
    main()
