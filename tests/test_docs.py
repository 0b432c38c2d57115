"""The tutorial and the examples run as written, and links between the pages lead somewhere."""

import re

import pytest

from tedma_flwr.cli import main
from tests.servers import Shell, shell_blocks
from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), flags=re.DOTALL)


def run_python(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    return names


def test_the_tutorial_prints_what_it_says(tmp_path, monkeypatch):
    printed = Shell(tmp_path).run("\n".join(shell_blocks("tutorial.md")))
    quoted = "".join(blocks("docs/tutorial.md", "text")).splitlines()
    assert quoted and [line for line in quoted if line not in printed] == []
    assert (tmp_path / "out" / "report.html").exists()

    monkeypatch.chdir(tmp_path)
    names = run_python("docs/tutorial.md")
    model, patients = names["model"], names["patients"]
    low, high = model.effect_interval(patients)
    assert model.effect(patients)[0] > 10 and low[1] < 0 < high[1]
    low_dose = ["Cedar", "Fairhill", "Ironbridge", "Lakeside", "Oakdale", "Riverside"]
    assert model.site_weights(patients)[low_dose].to_numpy().max() < 0.01
    assert run_python("README.md")["result"].model.sites[0] == "Ashford"


def test_the_examples_run(tmp_path, monkeypatch):
    pytest.importorskip("opendp")
    printed = Shell(tmp_path).run("\n".join(shell_blocks("examples.md")))
    assert "Warning" not in printed
    assert len(list(tmp_path.glob("payloads/*.payload"))) == 1

    monkeypatch.chdir(tmp_path)
    assert set(run_python("docs/examples.md")["result"].summary["guarantees"]) == set("BCDEFGH")


def test_the_page_on_registries_runs_and_finds_its_drugs_true_effects(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, *commands = shell_blocks("registries.md")
    exec("\n".join(table.splitlines()[1:-1]), {})
    for command, truth in zip(commands, (-0.45, 0.179, -0.067), strict=True):
        monkeypatch.setattr("sys.argv", command.replace("\\", "").split())
        with pytest.raises(SystemExit, match="0"):
            main()
        printed = "".join(capsys.readouterr())
        low, high = map(float, re.search(r"with borrowing .*\((\S+) to (\S+)\)", printed).groups())
        assert low < truth < high
        assert "Warning" not in printed
    assert "The treatment makes it more likely" in " ".join(printed.split())


def test_the_page_on_sampling_runs_and_finds_its_true_effect(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table, command = shell_blocks("sampling.md")
    exec("\n".join(table.splitlines()[1:-1]), {})
    monkeypatch.setattr("sys.argv", command.replace("\\", "").split())
    with pytest.raises(SystemExit, match="0"):
        main()
    printed = "".join(capsys.readouterr())
    low, high = map(float, re.search(r"with borrowing .*\((\S+) to (\S+)\)", printed).groups())
    assert low < 1 < high
    assert "effects go with dose" in " ".join(printed.split())
    assert "Warning" not in printed


def test_the_page_on_decisions_runs_and_prints_a_rule_like_its_own(capsys):
    run_python("docs/decisions.md")
    (quoted,) = blocks("docs/decisions.md", "text")
    assert set(re.findall(r"If (\w+)", capsys.readouterr().out)) == set(re.findall(r"If (\w+)", quoted))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_in(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}
