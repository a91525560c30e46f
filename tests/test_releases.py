"""What was written with a release keeps working, and the wheel is whole."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

import mimodb

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


@pytest.fixture(params=sorted((ROOT / "tests" / "releases").iterdir()), ids=lambda folder: folder.name)
def released(request):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    with mimodb.open("results.sqlite") as db:
        db.upgrade()
        yield db


def assert_views_as_released(db):
    for view, rows in json.loads(Path("views.json").read_text()).items():
        expected = pd.DataFrame(rows).drop(columns="point_id")
        found = db.sql(f"SELECT * FROM {view} ORDER BY point_id")[expected.columns]
        flags = dict.fromkeys(found.select_dtypes(bool), int)
        pd.testing.assert_frame_equal(found.astype(flags), expected, check_dtype=False, atol=1e-4)


def test_it_reads_whole_and_every_tally_still_decodes(released, new_target):
    assert_views_as_released(released)
    page = released.report().read_text()
    assert all(word in page for word in ("dump", "scaled:gain=2", "40 distinct channels", "Outage", "Coded BER"))
    with mimodb.open(new_target("postgres")) as copy:
        copy.merge("results.sqlite")  # which derives every estimate anew
        assert_views_as_released(copy)


def test_its_study_is_known_and_it_tops_up(released):
    again = released.enqueue("study.toml", plugin="plugin.py")
    assert again.known == again.points and released.run(1).blocks == 1
    study = Path("study.toml").read_text()
    Path("study.toml").write_text(
        study.replace("25_000", "50_000").replace("s = 1000", "s = 2000").replace("128", "256")
    )
    assert released.enqueue("study.toml").new == 0 and released.run(2).blocks == 18
    assert set(released.sql("SELECT samples FROM capacity_results WHERE pilots = 4").samples) == {50_000}
    assert set(released.sql("SELECT blocks FROM outage_results").blocks) == {2000}
    assert set(released.sql("SELECT frames FROM ber_results").frames) == {256}


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall("site")
    script = "import mimodb; db = mimodb.open(); db.enqueue('quick'); db.claims(); db.report(); print(mimodb.__file__)"
    output = subprocess.check_output([sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": "site"}, text=True)
    assert Path(output.strip()).resolve().is_relative_to(tmp_path.resolve()) and Path("reports/index.html").exists()
