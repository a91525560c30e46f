"""What the author of a detector paper uses: SER curves, the cost figure, labels and LaTeX tables."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import EXAMPLE_PLUGIN

import mimodb

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
LINKS = {"tx": 2, "rx": 4, "channel": ["rayleigh", "kronecker:tx=0.5,rx=0.5"], "plugin": EXAMPLE_PLUGIN}


@pytest.fixture
def ranked(db):
    db.enqueue(demod=["numpy-mmse", "mmse", "zf", "maxlog"], snr=[-3, 0, 3], samples=1, **LINKS)
    db.run(1)
    return db


def drawn(db, kind, **options):
    axes = db.plot(kind, Figure((3.5, 2.6)).add_subplot(), **options)
    axes.figure.draw_without_rendering()
    return axes, {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_counted_errors_are_drawn_and_preferred(ranked):
    ranked.enqueue(kind="uncoded", demod="mmse", snr=[5, 8], **LINKS)
    ranked.run(1)
    rows = ranked.sql("SELECT * FROM uncoded_results WHERE channel != 'rayleigh' ORDER BY snr_db")
    for kind, column in (("ser", "ser"), ("uncoded", "ber")):
        _, lines = drawn(ranked, kind)
        np.testing.assert_allclose(lines["MMSE, Kronecker, ρ = 0.5"].get_xydata(), rows[["snr_db", column]])
    assert list(lines["ZF, Rayleigh"].get_xdata()) == [-3, 0, 3]
    page = ranked.report().read_text()
    assert "Symbol errors" in page and "mimodb run --plugin FILE.py" in page


def test_the_cost_figure_names_every_point_and_marks_a_plugin(ranked):
    axes, lines = drawn(ranked, "cost", rate=2, labels={"numpy-mmse": "Ours"})
    names = [text.get_text() for text in axes.texts if text.get_visible()]
    assert sorted(names) == sorted(2 * ["Ours", "MMSE", "ZF", "Max-log"])
    (row,) = ranked.recommend(2, rx=4, demod="numpy-mmse").itertuples()
    assert lines["Ours, time not comparable, Rayleigh"].get_ydata()[0] == pytest.approx(row.snr_db)
    assert row.note == "time not comparable"
    with pytest.warns(mimodb.MimodbWarning, match="numpy-mmse is neither the best nor measured as cheaper"):
        assert ranked.recommend(3, rx=4, demod=["numpy-mmse", "maxlog"]).note.isna().all()


def test_a_reference_is_the_demodulator_as_named_and_not_its_variants(ranked):
    ranked.enqueue(demod="maxlog:clip=1,2", tx=2, rx=4, snr=[-3, 0, 3], samples=1)
    ranked.run(1)
    _, lines = drawn(ranked, "gap", reference="maxlog", demod="maxlog:clip=1", channel="rayleigh")
    assert lines["Max-log, clip 1"].get_ydata().min() > 0
    axes, _ = drawn(ranked, "sweep", against="clip", demod="maxlog", channel="rayleigh", rate=2)
    lines = [line for line in axes.lines if line.get_label() == "Max-log"]
    assert sorted(np.ptp(line.get_ydata()) > 0 for line in lines) == [False, True]
    assert [list(line.get_xdata()) for line in lines] == [[1, 2]] * 2


def test_a_latex_ranking_has_the_links_side_by_side(ranked, cli):
    text = cli("rank --rate 2 --format tex --label", "numpy-mmse=Ours & 100%").stdout
    assert text.count("tabular}{") == 1 and r"$\rho$ = 0.5" in text
    (row,) = (line for line in text.splitlines() if line.startswith(r"Ours \& 100\% &"))
    snrs = [float(cell.replace("$-$", "-")) for cell in re.findall(r"((?:\$-\$)?[\d.]+)}?\$\\pm", row)]
    expected = [ranked.rank(2, demod="numpy-mmse", channel=channel).snr_db[0] for channel in LINKS["channel"]]
    assert snrs == pytest.approx(expected, abs=0.006)
    assert "--format tex" in cli("compare --demod mmse --rate 2 --label mmse=M", code=2).stderr


def test_export_takes_labels(ranked, cli):
    cli("export --rate 2 --channel rayleigh --format tex --output out --label numpy-mmse=Ours")
    text = next(Path("out").glob("ranking*.tex")).read_text()
    assert "Ours &" in text and "numpy" not in text
