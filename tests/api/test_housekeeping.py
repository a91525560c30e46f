import shutil
from datetime import UTC, datetime
from pathlib import Path

import pytest
from support import ROOT, computed, contents

import mimodb
from mimodb.spec.records import Origin
from mimodb.store.models import Base
from mimodb.store.queue import Queue, WorkerInfo
from mimodb.worker import summaries
from mimodb.worker.jobs import Compute

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
TABLES = Base.metadata.tables.keys() - {"origins", "used_ids"}


@pytest.fixture
def filled(any_db):
    any_db.merge(shutil.copy(ROOT / "tests/releases/1.0/results.sqlite", "released.sqlite"))
    return any_db


def test_list_has_a_row_for_each_curve(filled):
    filled.enqueue(tx=2, rx=2, demod="ml", snr=[4, 20], samples=1, name="more")
    filled.run(1)
    filled.enqueue(demod="zf", snr=0)
    assert len(filled.list()) == len(filled.sql("SELECT * FROM curves"))
    row = filled.list(demod="ml").iloc[0]
    assert row[["kind", "from_snr_db", "to_snr_db", "points", "budget"]].tolist() == ["capacity", 4, 20, 3, 25_000]
    assert (row.studies, row.version) == ("every kind, more", "1.1")
    assert abs((datetime.now(UTC).date() - datetime.fromisoformat(row.date).date()).days) <= 1
    assert filled.list(demod="zf", tx=4)[["budget", "unfinished"]].iloc[0].tolist() == [0, 4]
    assert filled.list(kind="ber").budget.tolist() == [128, 128] and len(filled.list(code="ldpc:rate=1/2")) == 1
    assert filled.list(kind="outage", demod="mmse").note.tolist() == ["outdated"]
    assert filled.list(kind="ber", demod="zf").empty


def test_delete_keeps_what_others_rest_on_and_nothing_more(filled):
    before = len(filled.list())
    for filters in ({}, {"demod": None}, {"demod": []}, {"no_normalise": True}):
        with pytest.raises(mimodb.MimodbError, match="filter"):
            filled.delete(**filters)
    assert len(filled.delete(kind="ber", yes=False)) == 2 and len(filled.list()) == before
    with pytest.warns(mimodb.MimodbWarning, match="1 of the 5 points stay"):
        filled.delete(kind="capacity", demod="mmse-hard")
    assert filled.sql("SELECT snr_db FROM capacity_results WHERE demodulator = 'mmse-hard'").snr_db.tolist() == [8]
    filled.enqueue(tx=2, rx=2, demod="ml", snr=4, samples=1, name="other")
    filled.delete(study="every kind")
    assert filled.list()[["demodulator", "points"]].to_numpy().tolist() == [["ml", 1], ["dump", 1], ["zf", 1]]
    filled.delete(kind="capacity")
    assert not any(len(filled.sql(f"SELECT * FROM {table}")) for table in TABLES) and filled.list().empty


def test_delete_asks_first_and_gives_the_space_back(cli, db):
    computed("mimodb.sqlite", demod=["mmse", "zf"], snr="0:1:9")
    size = Path("mimodb.sqlite").stat().st_size
    assert "needs a filter" in cli("delete --yes", code=2).stderr
    for answer in ("n\n", ""):
        assert "0 to 9" in cli("delete --demod zf", answer=answer, code=1).stdout and len(db.list()) == 2
    assert "Deleted 10 points of 1 curve." in cli("delete --demod zf", answer="y\n").stdout
    assert "Deleted 9 points" in cli("delete --snr 1:1:9 --yes").stdout
    assert sum(path.stat().st_size for path in Path().glob("mimodb.sqlite*")) < size / 3


def test_a_worker_in_mid_job_stores_nothing_of_what_was_deleted(any_db, target, new_target):
    any_db.enqueue(demod="zf", snr=[0, 1], samples=1)
    worker, origin = Queue(any_db._store, WorkerInfo("busy", "host", "busy", 0), 60), Origin("host", "cpu", "1")
    tasks = worker.claim(lambda _: True)
    blocks = Compute(tasks, mimodb.demod.plugin.bundle())({})[1]
    worker.commit([(tasks[0], blocks[0])], origin)
    summary = summaries.summary_job(any_db._store, summaries.stale_points(any_db._store))
    any_db.delete(demod="zf")
    any_db.enqueue(demod="mmse", snr=[0, 1], samples=1)
    assert worker.commit([(tasks[1], blocks[1])], origin)[0] == 0
    summaries.save(any_db._store, summary, summary({}))
    assert {task.point.curve.demodulator for task in worker.claim(lambda _: True)} == {"mmse"}
    worker.hand_back(leave=True)
    any_db.run(1)
    assert contents(target) == computed(new_target("sqlite"), demod="mmse", snr=[0, 1], samples=1)


def test_methods_take_the_flags_own_spelling(filled):
    assert {path.suffix for path in filled.export(format="csv,tex", demod="ml")} == {".csv", ".tex"}
    switching = filled.switching(2)
    assert len(switching) and filled.recommend(rx=2).equals(switching)
    assert len(filled.histogram(demod="ml", snr=4, output="ml.csv")) == len(Path("ml.csv").read_text().splitlines()) - 1


def test_a_study_checks_its_output_before_any_work(db):
    Path("folder").mkdir()
    with pytest.raises(mimodb.MimodbError, match="it is a folder"):
        db.study("quick", "folder")
    assert not Path("mimodb.sqlite").exists()
