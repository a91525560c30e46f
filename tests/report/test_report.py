import base64
import re
import shlex
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.io import loadmat
from support import gaussian_llrs

import mimodb
from mimodb.report import drawing
from mimodb.report.exhibit import Chart
from mimodb.report.material import ReportMaterial
from mimodb.report.sections import sections

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
AWKWARD = ["<b>x</b>", "=1+1", "_a_b%", "$x", r"$\frac$</script>"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    folder = tmp_path_factory.mktemp("full")
    with mimodb.open(folder / "full.sqlite") as db:
        db.enqueue(demod=["mmse", "ml", "maxlog", "zf", "bicm-bound"], snr="-4:3:17", samples=1, name="main")
        db.enqueue(demod="mmse", tx=2, modulation="16qam", snr="-4:3:17", samples=1, name=AWKWARD[0])
        db.enqueue(demod="mmse", pilots=[5, 8], snr="-2:4:18", samples=1)
        db.enqueue(kind="outage", demod="mmse", snr="-4:4:8", rate=2, blocks=1000)
        db.enqueue(kind="ber", code="ldpc:rate=1/2,length=100", demod="mmse", snr=[5, 17], frames=1, no_correction=True)
        db.run(2)
        bits, llrs = np.hstack([gaussian_llrs(8000, mean) for mean in (1, 5)])
        np.savez(folder / "dump.npz", bit=bits, llr=llrs, snr_db=np.repeat([0, 10], 8000))
        for name in AWKWARD:
            db.import_llrs(folder / "dump.npz", name)
        db.page = db.report(folder / "index.html")
        yield db


def test_every_section_is_there_with_data_and_commands(full, cli):
    page = full.page.read_text()
    keys = ["answer", "rankings", "capacity", "design", "training", "outage", "ber", "llrs", "claims"]
    assert re.findall(r'<section id="(\w+)"', page) == keys
    downloads = [base64.b64decode(data) for data in re.findall(r'base64,([^"]+)"', page)]
    assert len(downloads) == page.count("<figure ") == page.count("<pre>") and all(
        data.count(b"\n") > 1 for data in downloads
    )
    lines = {line for block in re.findall(r"(?s)<pre>(.*?)</pre>", page) for line in unescape(block).splitlines()}
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("mimodb enqueue --")]
    assert len(commands) > 5
    for words in commands:
        assert "Added 0 blocks" in cli("--db", full.page.with_name("full.sqlite"), *words).stdout


def test_styles_are_consistent_and_legends_cover_nothing(full):
    looks = {}
    for exhibit in (
        each for section in sections(ReportMaterial(full._dataset())) for each in section.exhibits.values()
    ):
        if isinstance(exhibit.content, Chart):
            assert len(exhibit.content.lines) <= 10
            for line in exhibit.content.lines:
                assert looks.setdefault(line.label, line.style) == line.style
            figure = drawing.draw(exhibit.content, drawing.IEEE_COLUMN)
            figure.draw_without_rendering()
            legend = figure.legends[0].get_window_extent()
            assert not legend.overlaps(figure.axes[0].get_tightbbox()) and legend.x0 >= 0
    assert looks["ml"].dashes != "-" == looks["mmse"].dashes
    assert len({(looks[name].colour, looks[name].marker) for name in ["mmse", "zf", "maxlog", *AWKWARD]}) == 8


def test_exports(full, cli):
    files = full.export("out", tx=4, pilots=0, demod=["mmse", *AWKWARD])
    assert {path.suffix for path in files} == {".pdf", ".svg", ".png", ".csv", ".tex", ".mat"}
    stem = "out/capacity-4x4-4-qam-rayleigh"
    assert imread(f"{stem}.png").shape[1] == 3.5 * 600 and b"/MediaBox [ 0 0 252 " in Path(f"{stem}.pdf").read_bytes()
    curves = {curve["curve"]: curve for curve in loadmat(f"{stem}.mat", simplify_cells=True)["curves"]}
    stored = full.sql("SELECT capacity FROM capacity_results WHERE demodulator = '=1+1' ORDER BY snr_db")
    np.testing.assert_array_equal(curves["=1+1"]["capacity"], stored.capacity)
    assert "'=1+1" in set(pd.read_csv(f"{stem}.csv").curve)
    latex = Path("out/ranking-4x4-4-qam-rayleigh.tex").read_text()
    assert all(text in latex for text in (r"\_a\_b\%", r"\$x", r"\textless{}b\textgreater{}")) and latex.isascii()
    database = full.page.with_name("full.sqlite")
    assert "'=1+1" in cli("--db", database, "rank", "--format", "csv").stdout
    assert (
        "is a database" in cli("--db", database, "report", "--output", database, "--study", AWKWARD[0], code=2).stderr
    )


def test_empty_single_point_and_half_finished_databases(db):
    db.upgrade()
    assert "no results yet" in db.report().read_text()
    db.enqueue(demod=["mmse", "ml", "cm-bound"], snr=100, samples=1)
    db.enqueue(kind="outage", demod="mmse", snr=100, blocks=1)
    assert "partial" in db.report().read_text()
    db.run(1)
    db.enqueue(demod="zf", snr=0)
    page = db.report().read_text()
    assert "nothing can be ranked" in page and "<svg" in page and "partial" in page and not re.search(r">nan\b", page)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium on the PATH")
def test_the_page_in_a_browser(full):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page, problems, requests = playwright.chromium.launch(executable_path=CHROMIUM).new_page(), [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(full.page.as_uri())
        answer = page.locator(".answer").first

        def order(step):
            answer.locator("input").fill(str(step))
            return answer.locator("tbody td:nth-child(2)").all_inner_texts()

        low, high = order(39), order(139)
        assert low.index("mmse") < low.index("ml") and high.index("ml") < high.index("mmse")
        assert set(AWKWARD) <= set(low) and page.locator("main b").count() == 0
        assert set(AWKWARD) <= {text.strip() for text in page.locator("svg text").all_text_contents()}
        with page.expect_download() as download:
            page.locator("a[download]").first.click()
        assert Path(download.value.path()).read_text().startswith("rate,rank,demodulator")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.select_option("[name=study]", label=AWKWARD[0])
        assert page.locator("#answer summary:visible").all_inner_texts() == ["2x4 16-QAM, Rayleigh"]
        page.select_option("[name=link]", index=1)
        assert page.locator("#answer").is_hidden()
        assert (problems, requests) == ([], [full.page.as_uri()])
