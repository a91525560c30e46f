"""What was written with a release keeps working, and the wheel is whole."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, gaussian_llr_capacity, gaussian_llrs

import mimodb
from mimodb.measure.histogram import Histogram
from mimodb.store import schema

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


RELEASES = ROOT / "tests" / "releases"
EVERY_RELEASE = pytest.mark.parametrize("release", sorted(folder.name for folder in RELEASES.iterdir()))


@pytest.fixture
def release():
    return "1.0"


@pytest.fixture
def released(release):
    shutil.copytree(RELEASES / release, ".", dirs_exist_ok=True)
    with mimodb.open("results.sqlite") as db:
        db.upgrade()
        yield db


# The columns whose estimators were corrected after a release. Capacity no longer merges large bins into one cell, and
# outage and ε-capacity treat the noise of each channel's rate differently.
CORRECTED_SINCE = {
    "1.0": {
        "capacity_results": ["capacity", "stderr"],
        "outage_results": ["outage", "ci_low", "ci_high"],
        "epsilon_results": ["capacity", "ci_low", "ci_high"],
    }
}


def assert_views_as_released(db, release):
    """The same tallies give the same estimates. A corrected one may have moved, by a part of its released error."""
    for view, rows in json.loads(Path("views.json").read_text()).items():
        expected = pd.DataFrame(rows).drop(columns="point_id")
        # JSON has no infinity, which is the INR of a link without interference.
        expected = expected.assign(inr=expected.inr.astype(float).fillna(-np.inf)) if "inr" in expected else expected
        found = db.sql(f"SELECT * FROM {view} ORDER BY point_id")[expected.columns]
        if corrected := CORRECTED_SINCE.get(release, {}).get(view, []):
            error = expected.stderr if "stderr" in expected else (expected.ci_high - expected.ci_low) / 3.92
            assert (found[corrected] - expected[corrected]).abs().le(0.8 * error, axis=0).all(axis=None)
        found, expected = found.drop(columns=corrected), expected.drop(columns=corrected)
        flags = dict.fromkeys(found.select_dtypes(bool), int)
        # The file has 12 decimals, and another kind of CPU rounds differently.
        pd.testing.assert_frame_equal(found.astype(flags), expected, check_dtype=False, rtol=1e-7, atol=1e-11)


@EVERY_RELEASE
def test_it_reads_whole_and_every_tally_still_decodes(released, release, new_target):
    assert_views_as_released(released, release)
    page = released.report().read_text()
    assert all(word in page for word in ("dump", "scaled:gain=2", "40 distinct channels", "Outage", "Coded BER"))
    with mimodb.open(new_target("postgres")) as copy:
        copy.merge("results.sqlite")  # which derives every estimate anew
        assert_views_as_released(copy, release)


@pytest.mark.parametrize("release", ["1.1", "1.2"])
def test_every_kind_is_known_and_tops_up(released):
    again = released.enqueue("study.toml", plugin="plugin.py")
    assert again.known == again.points > 0 and again.blocks == 0
    budgets, study = released.list(study="every kind").budget, Path("study.toml").read_text()
    Path("study.toml").write_text(
        re.sub(r"(samples|blocks|frames) = (.*)", lambda m: f"{m[1]} = {2 * int(m[2])}", study)
    )
    more = released.enqueue("study.toml")
    assert more.topped_up == again.points and released.run(1).blocks == more.blocks
    assert released.list(study="every kind").budget.eq(2 * budgets).all()


def test_its_study_is_known_and_tops_up_with_the_stored_code(released, monkeypatch):
    monkeypatch.setattr("mimodb.coding.construct.build_code", None)
    again = released.enqueue("study.toml", plugin="plugin.py")
    assert (again.known, again.new) == (again.points - 2, 2)  # but for adaptive outage, which is sampled anew
    assert released.run(1).blocks == 3
    study = Path("study.toml").read_text()
    Path("study.toml").write_text(
        study.replace("25_000", "50_000").replace("s = 1000", "s = 2000").replace("128", "256")
    )
    assert released.enqueue("study.toml").new == 0 and released.run(2).blocks == 18
    assert set(released.sql("SELECT samples FROM capacity_results WHERE pilots = 4").samples) == {50_000}
    assert set(released.sql("SELECT blocks FROM outage_results WHERE note IS NULL").blocks) == {2000}
    assert set(released.sql("SELECT frames FROM ber_results").frames) == {256}


def test_outdated_outage_is_marked_and_never_pooled(released):
    old = released.rank(1, epsilon=0.1, demod="mmse")
    assert "outdated" in old.note[0] and "sampled by mimodb 1.0" in released.report().read_text()
    released.enqueue(kind="outage", tx=2, rx=2, demod="mmse", snr=[0, 4, 12], epsilon=0.1, blocks=1000, seed=2)
    released.run(1)
    assert released.rank(1, epsilon=0.1, demod="mmse").note.isna().all()
    both = released.rank(1, epsilon=0.1, demod=["mmse", "mmse@1.1"]).set_index("demodulator").note
    assert len(both) == 2 and both["mmse@1.1"] == old.note[0]


def test_its_unfinished_outage_begins_anew(released):
    with released._store.writing() as connection:
        connection.exec_driver_sql(
            "INSERT INTO tasks (point_id, curve_id, block, cost, state, priority) "
            "SELECT p.id, curve_id, 1, 1, 'ready', 0 "
            "FROM points p JOIN curves c ON c.id = curve_id WHERE kind = 'outage' AND demodulator = 'mmse'"
        )
    released.run(1)
    rows = released.sql("SELECT * FROM outage_results WHERE demodulator = 'mmse'")
    assert released.status().queued[0] == 0 and sorted(rows.version) == ["1.1", "1.1", "2.1", "2.1"]


def test_its_plugin_tops_up_only_if_it_still_gives_the_stored_blocks(released):
    Path("plugin.py").write_text(Path("plugin.py").read_text().replace('"mmse"', '"zf"'))
    ask = {"tx": 2, "rx": 2, "demod": "scaled:gain=2", "snr": 4, "samples": 50_000, "plugin": "plugin.py"}
    assert released.enqueue(**ask).new == 1
    Path("plugin.py").write_text(Path("plugin.py").read_text().replace('"zf"', "'mmse'"))
    assert released.enqueue(**ask).topped_up == 1


def test_an_old_import_with_an_offset_is_marked_and_mended_by_importing_it_again(db, monkeypatch):
    bits, llrs = gaussian_llrs(40_000, 2)
    for name, part in [("first", slice(20_000)), ("second", slice(20_000, None))]:
        np.savez(name, bit=bits[part], llr=llrs[part] + 100)
    link = {"snr": 0, "tx": 1, "rx": 1, "modulation": "bpsk"}
    with monkeypatch.context() as first_release:
        count = Histogram.with_deviations
        first_release.setattr(Histogram, "with_deviations", lambda llrs, bits, fine: count(llrs, bits))
        db.import_llrs("first.npz", "mine", **link)
    assert db.sql("SELECT note FROM capacity_results").note[0].startswith("reads low")
    for name, samples in [("second.npz", 20_000), ("first.npz", 40_000)]:
        db.import_llrs(name, "mine", **link)
        row = db.sql("SELECT * FROM capacity_results").iloc[0]
        assert row.samples == samples and abs(row.capacity - gaussian_llr_capacity(2)) < 3 * row.stderr


def test_an_upgrade_that_was_cut_short_says_so(released):
    shutil.copy(RELEASES / "1.0/results.sqlite", "cut.sqlite")
    with mimodb.open("cut.sqlite") as db:
        schema.upgrade(db._store)
        with pytest.raises(mimodb.MimodbError, match="cut short"):
            db.rank()
        db.upgrade()
        assert_views_as_released(db, "1.0")


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    script = "import mimodb; db = mimodb.open(); db.enqueue('quick'); db.claims(); db.report(); print(mimodb.__file__)"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": "site"}, text=True)
    assert Path(output.strip()).resolve().is_relative_to(tmp_path.resolve()) and Path("reports/index.html").exists()
