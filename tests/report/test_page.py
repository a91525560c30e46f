"""The report's controls, in a browser."""

import shutil
from pathlib import Path

import pytest
from support import AWKWARD

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH"),
    pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning"),
]
SCROLL_BOXES = """[...document.querySelectorAll("main *")].filter(
    (each) => /auto|scroll/.test(getComputedStyle(each).overflow)).length"""


@pytest.fixture
def page(full):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser, problems, requests = playwright.chromium.launch(executable_path=CHROMIUM), [], []
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_default_timeout(10_000)
        page.goto(full.page.as_uri())
        yield page
        assert (problems, requests) == ([], [full.page.as_uri()])


def test_the_first_screen_answers_and_its_plot_follows_the_slider(page, full):
    answer = page.locator(".answer:visible")
    plot, slider = answer.locator(".plot svg").bounding_box(), answer.locator("input")
    assert plot["y"] + plot["height"] < 800 and answer.locator("li").count() >= 3

    def order(step):
        slider.fill(str(step))
        return answer.locator("tbody td:nth-child(2)").all_text_contents(), answer.locator(".cursor").bounding_box()[
            "x"
        ]

    (low, left), (high, right) = order(39), order(139)
    assert low.index("MMSE") < low.index("ML") and high.index("ML") < high.index("MMSE") and left < right - 200
    assert set(AWKWARD) <= set(low) and page.locator("main b").count() == 0
    page.mouse.click(left + 1, plot["y"] + 30)
    assert answer.locator("output").inner_text() == "2.00 bpcu"

    entry = answer.get_by_role("button", name="ZF", exact=True)
    curve = answer.locator(f"[data-curve='{entry.evaluate('e => [...e.parentNode.children].indexOf(e)')}']")
    marker = curve.locator("use").nth(3).bounding_box()
    middle = marker["x"] + marker["width"] / 2, marker["y"] + marker["height"] / 2
    page.mouse.move(*middle)
    name, gap, rate, meaning = page.locator("#tip").inner_text().splitlines()
    rows = full.rank(float(rate.split()[-1]), tx=4, pilots=0).set_index("demodulator").snr_db
    assert name == "ZF" and "zero forcing" in meaning
    assert float(gap.split()[-1]) == pytest.approx(rows["zf"] - rows["bicm-bound"], abs=0.01)
    entry.click()
    page.mouse.move(*middle)
    assert (
        curve.first.evaluate("e => getComputedStyle(e).opacity") == "0"
        and "ZF" not in page.locator("#tip:visible").all_inner_texts()
    )

    with page.expect_download() as download:
        page.locator("#rankings a[download]").first.click()
    assert Path(download.value.path()).read_text().startswith("rate,rank,demodulator")


def test_one_choice_of_link_folded_tables_and_a_phone(page):
    ranking = page.locator("#rankings figure:visible").first
    assert ranking.locator("tbody tr:visible").count() == 8
    ranking.get_by_role("button", name="Show all 11 rows").click()
    assert ranking.locator("tbody tr:visible").count() == 11
    ranking.locator("abbr", has_text="MMSE").click()
    assert "minimum mean square error" in page.locator("#tip").inner_text()

    page.select_option("[name=link]", label="2x4 16-QAM, Rayleigh")
    assert (
        page.locator(".answer:visible h2").inner_text().startswith("2x4 16-QAM") and page.locator("#outage").is_hidden()
    )
    page.get_by_role("link", name="Outage").click()
    assert page.locator("#outage").is_visible() and page.locator(".answer:visible h2").inner_text().startswith("4x4")
    page.select_option("[name=study]", label=AWKWARD[0])
    assert page.locator(".answer:visible h2").inner_text().startswith("2x4 16-QAM")

    page.select_option("[name=study]", label="all")
    page.select_option("[name=link]", label="all links")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360 and page.evaluate(SCROLL_BOXES) == 0
