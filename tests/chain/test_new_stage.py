"""The worked example of docs/architecture.md, added to a copy of the package."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, roots_hermitenorm
from scipy.stats import entropy
from support import ROOT, succeeds

import mimodb
from mimodb.store.connection import REVISIONS

SCRIPT = """
import sys, warnings
import mimodb
from typer.testing import CliRunner
from mimodb.cli import app

def cli(line, code=0):
    result = CliRunner().invoke(app, ["--db", sys.argv[1], *line.split()], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output

warnings.simplefilter("ignore")
link = dict(tx=1, rx=1, modulation="bpsk", channel="awgn")
flags = "--tx 1 --rx 1 --modulation bpsk --channel awgn"
db = mimodb.open(sys.argv[1])
db.upgrade()
assert db.enqueue(demod="zf-hard", snr=0, samples=1, **link).blocks == 0, "the key of a stored point has changed"
assert db.merge("released.sqlite").copied and db.enqueue("study.toml", plugin="plugin.py", dry_run=True).known

cli(f"enqueue {flags} --demod zf-hard --phase-error 0,20,40 --snr=-6:3:9 --samples 1")
db.enqueue(kind="outage", demod="zf-hard", phase_error=[0, 40], snr=6, rate=0.5, blocks=1000, **link)
db.enqueue(
    kind="ber", demod="zf", phase_error=[0, 90], snr=6, code="nr:k=100,n=200", fading="block", frames=1, **link
)
assert db.run(1).failed == 0
assert "--phase-error" in cli("enqueue --demod cm-bound --phase-error 5", code=2)
assert "less than or equal to 180" in cli("enqueue --demod zf --phase-error 200", code=2)

compared = db.compare(0.5, demod="zf-hard", phase_error=[40, 0, 20], precision=1, workers=1, **link)
for table in (db.rank(0.5, demod="zf-hard", **link), compared):
    assert list(table.phase_error) == [0, 20, 40] and list(table["rank"]) == [1, 2, 3]
    assert table.columns[-1] == "phase_error"
assert "zf-hard, phase error 20°" in cli(f"rank --rate 0.5 {flags}")
assert db.recommend(0.5, rx=1, channel="awgn", demod="zf-hard").phase_error[0] == 0
assert list(db.list(phase_error=20).phase_error) == [20] and "AWGN, phase error 20°" in cli("list")
axes = db.plot("sweep", rate=0.5, demod="zf-hard", **link)
assert axes.get_xlabel() == "Phase error (degrees)" and list(axes.lines[0].get_xdata()) == [0, 20, 40]
assert "--phase-error 40" in db.report().read_text()

for view, column in [("outage_results", "outage"), ("ber_results", "fer")]:
    rows = db.sql(f"SELECT * FROM {view} WHERE tx = 1 AND snr_db = 6 AND channel = 'awgn' ORDER BY phase_error")
    assert rows.columns[-1] == "phase_error" and rows[column][0] == 0 < rows[column].iloc[-1], rows
db.sql("SELECT snr_db, capacity, stderr FROM capacity_results WHERE phase_error = 40").to_csv("turned.csv")
"""


def add_the_example(root):
    """Returns the files that it has touched."""
    manual = (ROOT / "docs/architecture.md").read_text("utf-8")
    blocks = re.findall(r"(?ms)^```(py|diff) file=(\S+)\n(.*?)^```", manual)
    following = f"{int(REVISIONS[-1]) + 1:04}"
    for language, name, text in blocks:
        path = root / name.replace("0004", following)
        if language == "py":
            path.write_text(text.replace('"0004"', repr(following)).replace('"0003"', repr(REVISIONS[-1])), "utf-8")
        for context, added in re.findall(r"(?m)^ (.*\n)\+(.*\n)", text) if language == "diff" else ():
            assert path.read_text().count(context) == 1
            path.write_text(path.read_text().replace(context, context + added))
    return [name for _, name, _ in blocks]


@pytest.mark.slow
def test_a_new_stage_needs_one_file_one_registration_and_a_migration(target, spawn):
    with mimodb.open(target) as db:
        db.enqueue(demod="zf-hard", snr=0, samples=1, tx=1, rx=1, modulation="bpsk", channel="awgn")
        db.run(1)
    shutil.copytree(ROOT / "tests/releases/1.1", ".", dirs_exist_ok=True)
    Path("results.sqlite").rename("released.sqlite")
    for folder in ("mimodb", "migrations"):
        shutil.copytree(ROOT / folder, Path("later", folder), ignore=shutil.ignore_patterns("kernels-*"))
    assert len(add_the_example(Path("later"))) == 3
    Path("script.py").write_text(SCRIPT, "utf-8")
    succeeds(spawn(target, module="script", env=os.environ | {"PYTHONPATH": str(Path("later").resolve())}))

    # Hard decisions on BPSK make a binary symmetric channel, with the mean of Q(√(2 SNR) cos θ) as its error rate.
    nodes, weights = roots_hermitenorm(80)
    rows = np.loadtxt("turned.csv", delimiter=",", skiprows=1)
    assert len(rows) >= 6
    for _, snr_db, capacity, stderr in rows:
        error_rate = np.average(
            ndtr(-np.sqrt(2 * 10 ** (snr_db / 10)) * np.cos(np.radians(40) * nodes)), weights=weights
        )
        assert abs(capacity - 1 + entropy([error_rate, 1 - error_rate], base=2)) < 4 * stderr
