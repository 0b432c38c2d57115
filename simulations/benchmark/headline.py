"""The README's figures, copied from the tables that the other parts wrote into the docs."""

from simulations.runner import ROOT, markdown

Table = dict[str, dict[str, str]]
_KINDS = ("number", "amount", "yes/no", "time, risk", "time, rmst", "count")


def _table(page: str, name: str) -> Table:
    """Its rows by their first cell, without emphasis."""
    text = (ROOT / "docs" / page).read_text().split(f"<!-- {name} -->\n")[1].split("\n<!-- end -->")[0]
    titles, _, *rows = ([cell.strip(" *") for cell in line[1:-1].split("|")] for line in text.splitlines())
    return {row[0]: dict(zip(titles[1:], row[1:], strict=True)) for row in rows}


def _numbers(table: Table, title: str) -> list[float]:
    return [float(row[title].split()[0].rstrip("%")) for row in table.values() if row[title][:1] in "+-0123456789"]


def tables() -> dict[str, str]:
    """The table by name."""
    trials, clinical, sweep = (_table("benchmark.md", name) for name in ("trials", "clinical", "sweep"))
    constant, exposed = "ours less meta-analysis, constant", _table("privacy.md", "exposed")
    experiments = {name: row for name, row in trials.items() if row["targets"]}
    gaps, drift = _numbers(experiments, constant), _table("benchmark.md", "drift")["drift"]
    surprising = next(title for title in next(iter(exposed.values())) if "surprising" in title)
    usual = max(_numbers(_table("privacy.md", "membership"), "auto"))
    figures = {
        "Eight real experiments: our loss on unseen rows, less a random-effects meta-analysis's, over the noise "
        "variance": f"{trials['mean'][constant].split()[0]} on average, from {min(gaps):+.3f} to {max(gaps):+.3f}",
        f"{int(sweep['all']['runs']):,} designs drawn at random: the average effect's squared error, over that of the "
        "target alone": "; ".join(f"{kind}: {sweep[kind]['error ÷ doubly robust'].split()[0]}" for kind in _KINDS),
        "Coverage of its 95% interval there": f"{sweep['all']['average covered']}, and "
        f"{min(_numbers(sweep, 'average covered')):.1f}% in the weakest corner",
        "Seven simulated multi-centre studies: squared error over that of the best of five other methods, two of which "
        "pool all rows": f"{clinical['mean']['÷ best peer']} on average, and "
        f"{clinical['worst']['÷ best peer']} at worst",
        "Coverage where the treatment works at every donor and does nothing at the target": drift["coverage"],
        "Telling from a payload who was a patient (AUC, where 0.5 is a guess)": "at most "
        f"{usual:.2f}, or {max(_numbers(exposed, surprising)):.2f} for the tenth with the most surprising outcomes",
    }
    return {"headline": markdown([{"measure": name, "result": figure} for name, figure in figures.items()])}
