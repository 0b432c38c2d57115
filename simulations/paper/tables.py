"""The study's tables. A ratio is of mean errors, with its Monte Carlo standard error in brackets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import gmean

from simulations import reference
from simulations.paper import printed
from simulations.paper.design import STUDIES, TABLE_1
from simulations.runner import Record, markdown

_SIDE_BY_SIDE = {
    "authors' recipe": "recipe EF",
    "our tree": "our ET",
    "our forest": "our EF",
    "our default": "our default",
}
_LOC = "recipe LOC"


def ratio(runs: pd.DataFrame, top: str, bottom: str) -> tuple[float, float]:
    """The ratio of two mean errors, and its standard error by the delta method."""
    value = runs[top].mean() / runs[bottom].mean()
    return value, float(np.std(runs[top] - value * runs[bottom], ddof=1) / np.sqrt(len(runs)) / runs[bottom].mean())


def _cell(runs: pd.DataFrame, top: str, bottom: str = _LOC) -> str:
    value, se = ratio(runs, top, bottom)
    digits = 3 if value < 0.1 else 2
    return f"{value:.{digits}f} ({se:.{digits}f})"


def each_cell(runs: pd.DataFrame, study: str) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """The study's cells, with the runs of c = 0 under both groupings."""
    own = runs[runs.study == study]
    for grouping in own.grouping.unique():
        for c in sorted(own.c.unique()):
            yield grouping, c, own[(own.c == c) & ((own.grouping == grouping) | (own.c == 0))]


def _side_by_side(runs: pd.DataFrame, studies: list[str]) -> list[Record]:
    return [
        {"study": study, "grouping": grouping, "c": f"{c:g}", "runs": len(own)}
        | ({"printed": printed.TABLE_1[study][grouping, c]} if study in TABLE_1 else {})
        | {title: _cell(own, method) for title, method in _SIDE_BY_SIDE.items()}
        | {"our forest ÷ our LOC": _cell(own, "our EF", "our LOC")}
        for study in studies
        for grouping, c, own in each_cell(runs, study)
    ]


def _baselines(runs: pd.DataFrame) -> list[Record]:
    rows = []
    for method in ("LOC", "LOC-all", *printed.APPENDIX):
        for family in ("printed", "recipe", "our"):
            row: Record = {"method": method, "source": "ours" if family == "our" else family}
            for grouping, c, own in each_cell(runs, "main"):
                if family == "printed" and method in printed.APPENDIX:
                    row[f"{grouping} {c:g}"] = printed.APPENDIX[method][grouping, c]
                elif f"{family} {method}" in own and f"{family} {method}" != _LOC:
                    row[f"{grouping} {c:g}"] = _cell(own, f"{family} {method}")
            rows += [row] * (len(row) > 2)
    return rows


def _nonlinear(runs: pd.DataFrame) -> list[Record]:
    return [
        {"c": f"{c:g}", "runs": len(own), "printed": printed.EF_OVER_STACK[c]}
        | {title: _cell(own, method, "recipe STACK") for title, method in _SIDE_BY_SIDE.items()}
        | {"our forest ÷ our STACK": _cell(own, "our EF", "our STACK")}
        for _, c, own in each_cell(runs, "nonlinear")
    ]


def _oracle(runs: pd.DataFrame) -> list[Record]:
    rows = []
    for study in TABLE_1:
        for grouping, own in runs[(runs.study == study) & (runs.c > 0)].groupby("grouping", sort=False):
            by_seed = own.groupby("seed")[["our EF-oracle bias", "our EF-oracle"]].mean().to_numpy().T
            bias, error = (f"{part.mean():.4f} ({part.std(ddof=1) / np.sqrt(len(part)):.4f})" for part in by_seed)
            rows.append({"n": STUDIES[study].rows, "grouping": grouping, "bias": bias, "mean squared error": error})
    return rows


def _weighting(runs: pd.DataFrame) -> list[Record]:
    return [
        {"grouping": grouping, "c": f"{c:g}", "weighted ÷ unweighted forest": _cell(own, "our EF-weighted", "our EF")}
        for grouping, c, own in each_cell(runs, "weighting")
    ]


def study_tables(runs: pd.DataFrame) -> dict[str, str]:
    """Every table that these runs can fill, by name."""
    variants = [study for study in STUDIES if study not in (*TABLE_1, "nonlinear")]
    made = {
        "table-1": _side_by_side(runs, list(TABLE_1)),
        "baselines": _baselines(runs),
        "variants": _side_by_side(runs, variants),
        "nonlinear": _nonlinear(runs),
        "oracle": _oracle(runs) if runs.study.isin(TABLE_1).any() else [],
        "weighting": _weighting(runs),
    }
    return {name: markdown(rows) for name, rows in made.items() if rows}


def agreement_table(runs: pd.DataFrame) -> dict[str, str]:
    """Our errors over those of the authors' R code on the same rows, in geometric mean over the scenarios."""
    means = runs.merge(reference.peers(), on=["scenario", "seed"]).groupby("scenario").mean()
    rows = [
        {"error": method, "authors' R code": f"{gmean(means[peer]):.2f}"}
        | {
            title: f"{gmean(means[f'{family} {method}'] / means[peer]):.2f}"
            for family, title in (("recipe", "recipe ÷ R code"), ("our", "package's causal tree ÷ R code"))
            if f"{family} {method}" in means
        }
        for method, peer in (("LOC", "loc_half"), ("LOC-all", "loc_full"), ("MA", "ma"), ("EF", "ef"))
    ]
    return {"agreement": markdown(rows)}
