"""The report, as a real browser shows it."""

import base64
import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tedma_flwr import Policy
from tedma_flwr.report.outputs import EXACT_REPORT
from tedma_flwr.report.page import render_page
from tests.report.networks import clinical_rows, clinical_run
from tests.support import network_frame, run

pytestmark = [pytest.mark.filterwarnings("ignore::tedma_flwr.DataWarning"), pytest.mark.xdist_group("browser")]
FINDINGS, MACHINERY = ["help here", "Whom does it help"], ["Did borrowing help", "borrow from"]
QUESTIONS = [*FINDINGS, "rule gain", *MACHINERY, "rest on", "Methods"]
EACH_ARM = [*FINDINGS, *MACHINERY, "comparison rest on"]
ARM_QUESTIONS = ["arms compare", "picking an arm", *EACH_ARM * 2, "all rest on", "Methods"]
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = r"<script>alert(1)</script>$\frac$"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def opened(browser, tmp_path):
    def open_(result, questions=QUESTIONS):
        result.save(tmp_path)
        assert "Keep it at the site" in shown(EXACT_REPORT, questions).locator(".stays").inner_text()
        return shown("report.html", questions)

    def shown(name, questions):
        page, problems, address = browser.new_page(), [], (tmp_path / name).as_uri()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, problems.append)
        page.on(
            "request", lambda request: request.url == address or request.url[:5] == "data:" or problems.append(request)
        )
        page.goto(address)
        headings = page.locator("h2").all_inner_texts()
        assert [part in heading for part, heading in zip(questions, headings, strict=True)] == [True] * len(headings)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert problems == []
        assert page.locator("#borrowing img:visible, #sites img:visible, #basis dd:visible").count() == 0
        for heading in page.locator(".folded > summary").all():
            heading.click()
        return page

    return open_


def figure_texts(html):
    drawings = [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r"base64,([^\"]+)", html)]
    assert not any(part.tag.endswith("script") for drawing in drawings for part in drawing.iter())
    return [part.text for drawing in drawings for part in drawing.iter() if part.tag.endswith("text") and part.text]


def test_every_section_and_figure_is_there_and_prints(opened, result):
    page = opened(result)
    top = page.locator("header").inner_text()
    for part in ("the treatment helps here", "borrowing from other sites", "varies between patients, most with age"):
        assert part in top.replace("Borrowing", "borrowing")
    assert page.locator("img").count() >= 15
    assert page.locator("img:visible").count() >= 9
    basis = page.locator("#basis").inner_text()
    for part in (
        result.summary["study"],
        "unmeasured confounding",
        f"bmi: about {round(result.summary['missing_values']['bmi'], -1)}",
    ):
        assert part in basis
    assert page.pdf().startswith(b"%PDF")
    assert {"F", "M", "A (target)"} <= set(figure_texts(page.content()))


def test_without_evidence_of_variation_no_curve_invites_reading(opened, frame):
    noise = np.random.default_rng(0).random(len(frame))
    page = opened(run(frame.assign(score=1 * (noise < 0.3 + 0.2 * frame.drug)), better="lower", propensity=None))
    assert "no evidence that the effect varies" in page.locator("#patients").inner_text()
    assert page.locator("#patients img:visible").count() == 0
    assert re.search(r"does harm here. The effect is \+\d\d.*percentage points", page.locator("header").inner_text())


def test_names_stay_text_with_three_sites_and_categories_only(opened, frame):
    frame = frame[frame.hospital <= "C"].replace({"hospital": {"B": MARKUP, "C": "_\x1b[2J"}, "sex": {"F": "$x_$<i>"}})
    page = opened(run(frame.rename(columns={"score": "$y$<b>"}), outcome="$y$<b>", covariates=["sex", "ward"]))
    assert MARKUP in page.locator("#sites").text_content()
    assert page.locator("script, i").count() == 0
    texts = figure_texts(page.content())
    assert {"$x_$<i>", r"_\x1b[2J"} <= set(texts)
    assert any("Effect on $y$<b>" in text for text in texts)


def test_a_target_alone_with_the_fewest_rows(opened):
    frame = network_frame(rows=20, sites="AB")[:35].assign(drug=np.arange(35) % 2)
    page = opened(run(frame))
    assert "Nothing was borrowed" in page.locator("header").inner_text()
    assert "fewer than 10 rows in one arm" in page.locator("#sites").inner_text()


def test_a_time_to_an_event_at_a_target_with_and_without_outcomes(opened):
    rows = clinical_rows("survival", sites=4)
    page = opened(clinical_run(rows))
    for part in (
        "risk by time 2, in percentage points",
        "mean time free of the event up to 2",
        "hazard ratio up to 2",
        "Kaplan-Meier",
    ):
        assert part in page.locator("#average").inner_text()
    page = opened(clinical_run(rows, new_site=True))
    assert "Nothing here was checked on this site's own outcomes" in page.locator("header").inner_text()
    assert not re.search("doubly robust|local model|Kaplan-Meier|Events here|withheld:", page.inner_text("body"))


def test_every_arm_has_its_part_and_its_name_stays_text(opened):
    rows = clinical_rows("three-arms", sites=3).replace({"arm": {"low": MARKUP}})
    page = opened(clinical_run(rows, covariates=["pressure"]), questions=ARM_QUESTIONS)
    assert page.locator("article > h1").all_inner_texts() == [f"{MARKUP} against control", "high against control"]
    assert f"high against {MARKUP}" in page.locator("#arms").inner_text()
    assert page.locator("script").count() == 0
    names = page.eval_on_selector_all("[id]", "parts => parts.map(part => part.id)")
    assert len(names) == len(set(names))


def test_borrowing_that_did_harm_is_said_at_the_top(result):
    worse = result.summary | {"borrowing_gain": {"estimate": -2.0, "se": 0.5, "low": -3.0, "high": -1.0}}
    assert "did not help" in render_page(worse).split("</header>")[0]


def test_no_patients_value_or_rare_level_is_in_the_summary_or_the_page(frame):
    frame = frame.assign(ward=frame.ward.mask(frame.index < 50, "isolation"))
    summary = run(frame, policy=Policy(min_arm=40)).forwardable_summary
    text, html = json.dumps(summary), render_page(summary)
    assert "isolation" not in text + html + "".join(figure_texts(html))
    numbers = np.array(re.findall(r"-?\d+\.\d+", text), float)
    assert not np.isin(numbers, frame[["age", "bmi", "score"]].to_numpy()).any()
    target = frame[frame.hospital == "A"]

    def check(node, rows):
        assert min(rows.drug.sum(), (1 - rows.drug).sum()) >= 40
        for branch in node["branches"]:
            rule = branch.get("rule")
            test = {"at most": "le", "over": "gt", "equal": "eq", "not": "ne"}[rule["is"]] if rule else None
            check(branch, rows[getattr(rows[rule["covariate"]], test)(rule["value"])] if rule else rows)

    check(summary["tree"], target)
    assert '"rule"' in text
    assert html == render_page(json.loads(text))
