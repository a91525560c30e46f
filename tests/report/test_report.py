import base64
import re
import shlex
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.io import loadmat
from support import AWKWARD, ROOT

from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart
from mimodb.report.content.tables import table_of
from mimodb.report.render.figures import column_figure, mimodb_style
from mimodb.report.render.latex import as_latex
from mimodb.report.sections import sections

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning", "ignore:Glyph .* missing")


def test_every_section_is_there_with_data_and_commands(full, cli):
    page = full.page.read_text()
    keys = ["answer", "rankings", "capacity", "design", "training", "outage", "uncoded", "ber", "llrs"]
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
        each for section in sections(ReportData(full._dataset())) for each in section.items_by_name.values()
    ):
        if isinstance(exhibit.content, Chart):
            assert len(exhibit.content.lines) <= 11
            for line in exhibit.content.lines:
                assert ", " in line.label or looks.setdefault(line.label, line.style) == line.style
            with mimodb_style():
                (figure := column_figure(exhibit.content)).draw_without_rendering()
            legend = figure.legends[0].get_window_extent()
            assert not legend.overlaps(figure.axes[0].get_tightbbox()) and legend.x0 >= 0
    assert looks["ml"].dashes != "-" == looks["mmse"].dashes
    assert len({(looks[name].colour, looks[name].marker) for name in ["mmse", "zf", "maxlog", *AWKWARD]}) == 3 + len(
        AWKWARD
    )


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
    db.enqueue(demod="mmse", pilots=8, snr=[0, 10], samples=1)
    db.enqueue(kind="outage", demod="mmse", snr=100, blocks=1)
    assert "partial" in db.report().read_text()
    db.run(1)
    db.enqueue(demod="zf", snr=0)
    page = db.report().read_text()
    assert (
        "nothing can be ranked" in page
        and "Training length at 2" in page
        and "partial" in page
        and not re.search(r">nan\b", page)
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")
def test_tables_compile_and_fit_their_columns(full):
    files = full.export("out", "tex") + full.export("at", "tex", rate=[3, 5], tx=4, pilots=0, demod="mmse,maxlog")
    body = "\n".join(
        rf"\sbox0{{\input{{{path.as_posix()}}}\unskip}}\typeout{{WIDTH \the\wd0}}\usebox0\par" for path in files
    )
    preamble = r"\documentclass[12pt]{article}\usepackage{booktabs}\textwidth=530pt\parindent=0pt"
    Path("all.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}")
    log = subprocess.run(["pdflatex", "-halt-on-error", "all.tex"], capture_output=True, text=True, check=True).stdout
    widths = [float(width) for width in re.findall(r"WIDTH ([\d.]+)pt", log)]
    assert len(files) >= 7 and "Overfull" not in log
    for path, width in zip(files, widths, strict=True):
        assert 50 < width <= (252 if "Fits one column" in path.read_text() else 516), path
    ranking = Path("at/ranking-4x4-4-qam-rayleigh.tex").read_text()
    assert (
        "Fits one column" in ranking and "3 bpcu" in ranking and ranking.count("(dB)") == ranking.count("textbf") == 2
    )


def test_claims_show_only_where_the_papers_study_has_run(db):
    db.enqueue(demod="mmse,maxlog", snr="0,4", samples=1)
    db.run()
    assert "claims" not in [section.key for section in sections(ReportData(db._dataset()))]
    db.enqueue(demod="mmse,maxlog", snr="0,4", samples=1, name="paper")
    assert re.search(r"70 claims</a>, 1 are reproduced and\s+0 differ; 69 have no data", db.report().read_text())


def test_findings_agree_with_the_ranking(full):
    rows = full.rank(4, tx=4, pilots=0).dropna(subset="rank")
    first = re.sub("<[^>]*>", "", re.search(r"<li>(.*?)</li>", full.page.read_text())[1])
    assert first.startswith(f"At 4 bpcu, Max-log needs the least SNR: {rows.snr_db.iloc[0]:.2f} ± ")
    assert f"MMSE is {rows.gap_db.iloc[1]:.2f} dB behind" in first


@pytest.mark.slow
def test_the_example_notebook_runs_with_figures_and_progress():
    import nbformat
    from nbclient import execute

    notebook = execute(nbformat.read(ROOT / "examples/tour.ipynb", 4), timeout=300)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) == 4 and Path("gap.pdf").exists()
    assert sum("<progress" in data.get("text/html", "") and "Done" in data["text/plain"] for data in shown) == 3


def test_a_long_table_comes_in_pieces_that_lose_no_row():
    latex = as_latex(table_of(pd.DataFrame({"rate": np.arange(70.0)})))
    assert latex.count("toprule") == 3 and re.findall(r"(\d+)\.00", latex) == list(map(str, range(70)))
