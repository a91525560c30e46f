"""Requests share points, and none of them takes work from another or forces work on it."""

import shutil
import sqlite3
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, InlineExecutor, contents, execute, gaussian_llrs

import mimodb
from mimodb import MimodbError, MimodbWarning

ZF = {"tx": 2, "rx": 2, "demod": "zf"}
SISO = {"tx": 1, "rx": 2, "demod": "mmse", "prbs": 2}
BLOCK = 25_000  # vectors


def queue(db):
    """The queued blocks, by the key of their point."""
    tasks = db.sql("SELECT p.key, t.block FROM tasks t JOIN points p ON p.id = t.point_id")
    return {key: sorted(rows.block) for key, rows in tasks.groupby("key")}


def states(db):
    return list(db.status("requests").state)


@contextmanager
def once_queued(db, blocks, action):
    """Calls `action` once, in the middle of a round, as soon as the queue holds this many blocks."""
    submit, pending = InlineExecutor.submit, [action]

    def interfering(self, job, *more):
        if pending and getattr(job, "tasks", None) and db.status().queued[0] >= blocks:
            pending.pop()()
        submit(self, job, *more)

    with patch.object(InlineExecutor, "submit", interfering):
        yield
    assert not pending


def ctrl_c():
    raise KeyboardInterrupt


def queued_snrs(db):
    return list(db.sql("SELECT DISTINCT snr_db FROM points p JOIN tasks t ON t.point_id = p.id").snr_db)


def test_a_time_limit_leaves_the_work_of_a_request_that_came_meanwhile(any_db, work_clock):
    added = []
    with once_queued(
        any_db, 10, lambda: added.append(any_db.enqueue(snr=queued_snrs(any_db), samples=70 * BLOCK, **ZF))
    ):
        assert any_db.compare(2, precision=0.005, time_limit=60, **ZF).note[0] == "time limit"
    assert sorted(states(any_db)) == ["queued", "time limit"]
    assert set(any_db.sql("SELECT priority FROM tasks").priority) == {0}
    assert {blocks[-1] for blocks in queue(any_db).values()} == {69}
    any_db.run()
    samples = any_db.sql("SELECT samples FROM capacity_results").samples
    assert (samples == 70 * BLOCK).sum() == added[0].points


def test_a_time_limit_leaves_a_second_run_of_the_same_question_to_finish(any_db, work_clock):
    def impatient():
        assert any_db.compare(2, precision=0.015, time_limit=3, **ZF).note[0] == "time limit"

    with once_queued(any_db, 20, impatient):
        rows = any_db.compare(2, precision=0.015, **ZF)
    assert rows.note.isna().all() and 1.96 * rows.stderr_db[0] <= 0.015
    assert states(any_db) == ["answered", "time limit"] and not queue(any_db)


@pytest.mark.parametrize("study_first", [True, pytest.param(False, marks=pytest.mark.study)])
def test_verifying_leaves_a_study_its_stopping_rule(any_db, study_first):
    with mimodb.open("alone.sqlite") as alone:
        expected = alone.mcs(3, verify=True, precision=0.5, **SISO)
        low = alone.sql("SELECT snr_db, frames FROM ber_results WHERE rx = 2 ORDER BY snr_db").iloc[0]
    study = SISO | {"kind": "ber", "mcs": 3, "snr": low.snr_db, "frames": 100_000, "frame_errors": 300}
    if study_first:
        any_db.enqueue(**study)
    pd.testing.assert_frame_equal(any_db.mcs(3, verify=True, precision=0.5, **SISO), expected)
    any_db.enqueue(**study)
    any_db.run()
    point = any_db.sql(f"SELECT * FROM ber_results WHERE rx = 2 AND snr_db = {low.snr_db}").iloc[0]
    assert 300 <= point.frame_errors < 600 and low.frames < point.frames < 20_000


def test_each_request_has_its_own_stopping_rule(any_db):
    hopeless = {"kind": "ber", "code": "nr:k=100,n=200", "snr": -10, "no_correction": True} | ZF
    any_db.enqueue(frames=100_000, frame_errors=1, name="first", **hopeless)
    any_db.run()
    block = any_db.sql("SELECT frames FROM ber_results").frames[0]
    assert any_db.enqueue(frames=3 * block, frame_errors=10**6, name="second", **hopeless).blocks <= 2
    any_db.run()
    assert any_db.sql("SELECT frames FROM ber_results").frames[0] == 3 * block
    with pytest.warns(MimodbWarning, match="1 of the 1 point stays"):
        any_db.delete(study="second")
    assert any_db.enqueue(frames=2 * block, frame_errors=10**6, **hopeless).blocks == 0
    assert any_db.sql("SELECT frames FROM ber_results").frames[0] == 3 * block


def test_an_abandoned_round_is_not_forced_on_another_question_and_the_same_one_resumes(any_db, work_clock):
    with once_queued(any_db, 20, ctrl_c), pytest.raises(KeyboardInterrupt):
        any_db.compare(2, precision=0.015, **ZF)
    left = queue(any_db)
    assert left and states(any_db) == ["interrupted"]
    assert any_db.compare(2, precision=0.5, **ZF).note.isna().all() and queue(any_db) == left
    any_db.compare(2, precision=0.015, **ZF)
    assert states(any_db) == ["answered"] * 2 and not queue(any_db)
    with mimodb.open("calm.sqlite") as calm:
        calm.compare(2, precision=0.015, **ZF)
    assert any_db.sql("SELECT count(*) AS n FROM tallies").n[0] == len(contents("calm.sqlite")["tallies"])


def test_a_question_computes_none_of_a_users_blocks_of_its_own_priority(any_db):
    any_db.compare(2, precision=0.3, **ZF)
    snrs = list(any_db.sql("SELECT snr_db FROM points").snr_db)
    done = any_db.status().done[0]
    queued = any_db.enqueue(snr=snrs, samples=200 * BLOCK, priority=500, **ZF).blocks
    any_db.compare(2, precision=0.05, **ZF)
    totals = any_db.status().iloc[0]
    assert 0 < totals.done - done < 30 and totals.queued >= queued - (totals.done - done)


@pytest.mark.parametrize(
    ("settings", "budget"),
    [({"samples": 4 * BLOCK}, "samples"), ({"kind": "outage", "blocks": 4000}, "blocks")],
)
def test_a_running_point_shows_what_it_has_stored(any_db, work_clock, settings, budget):
    previews = []
    any_db.enqueue(snr=3, **settings, **ZF)
    blocks = any_db.status().queued[0]
    submit = InlineExecutor.submit

    def previewing(self, job, *more):
        if getattr(job, "tasks", None):
            previews.append((any_db.status().done[0], any_db.delete(demod="zf", yes=False).budget[0]))
        submit(self, job, *more)

    with patch.object(InlineExecutor, "submit", previewing):
        any_db.run()
    assert previews[-1][0] > 0 and all(shown * blocks == done * settings[budget] for done, shown in previews)


def test_a_cancelled_question_stops_and_leaves_what_another_request_wants(any_db, work_clock):
    def share_and_cancel():
        any_db.enqueue(snr=queued_snrs(any_db), samples=90 * BLOCK, **ZF)
        work_clock.blocks = 0
        with pytest.warns(MimodbWarning, match="other requests want"):
            assert any_db.cancel(study="fine") > 0

    with once_queued(any_db, 100, share_and_cancel), pytest.warns(MimodbWarning, match="were cancelled"):
        rows = any_db.compare(2, precision=0.005, name="fine", **ZF)
    assert rows.attrs["unfinished"] and states(any_db) == ["cancelled", "queued"]
    assert {blocks[-1] for blocks in queue(any_db).values()} == {89} and work_clock.blocks <= 1


def test_a_named_question_can_be_ranked_listed_and_deleted_without_touching_others(any_db):
    any_db.enqueue(snr="0:2:8", samples=1, **ZF)
    any_db.run()
    rows = any_db.compare(2, precision=0.3, name="mine", **ZF | {"demod": "zf,mmse"})
    pd.testing.assert_frame_equal(any_db.rank(2, study="mine"), rows)
    pd.testing.assert_frame_equal(any_db.list(request=2), any_db.list(request="mine"))
    assert any_db.status("requests").command[1].startswith("compare --name mine --tx 2")
    with pytest.warns(MimodbWarning, match="other requests"):
        assert "mmse" in list(any_db.delete(request=2).demodulator)
    assert list(any_db.list().demodulator) == ["zf"] and list(any_db.status("requests").request) == [1]
    assert any_db.list().points[0] == 5
    for wrong, message in [({"request": 2}, "no request number 2"), ({"study": "mine"}, "unknown study")]:
        with pytest.raises(MimodbError, match=message):
            any_db.cancel(**wrong)


def test_deleting_a_study_keeps_an_answer_that_only_read_its_points(db, cli):
    db.enqueue(snr="3:1:6", samples=2 * BLOCK, name="background", **ZF)
    db.run()
    rows = db.compare(2, precision=0.3, **ZF)
    assert db.enqueue(snr="3:1:6", samples=4 * BLOCK, name="background", **ZF).blocks == 8
    assert "and the request with the work" in cli("delete --study background", answer="y").stdout
    assert states(db) == ["answered"] and not queue(db)
    pd.testing.assert_frame_equal(db.rank(2), rows)


def test_failed_blocks_are_retried_and_given_up_by_request(any_db):
    for name, blocks in [("small", 2), ("large", 8)]:
        any_db.enqueue(snr=0, samples=blocks * BLOCK, name=name, **ZF)
    execute(any_db, "UPDATE tasks SET state = 'failed'")
    assert any_db.retry(study="small") == 2
    execute(any_db, "UPDATE tasks SET state = 'failed'")
    with pytest.warns(MimodbWarning, match="2 blocks stay"):
        assert any_db.cancel(study="small", failed=True) == 0
    assert any_db.cancel(study="large") == 8


STEPS = st.lists(
    st.tuples(st.sampled_from("abc"), st.sets(st.integers(0, 3)), st.integers(1, 5), st.sampled_from([0, 7])),
    max_size=7,
)


@given(STEPS)
def test_the_queue_is_what_the_live_requests_want(tmp_path_factory, steps):
    """A step without SNRs cancels its name."""
    live = {}
    with mimodb.open(tmp_path_factory.mktemp("steps") / "db.sqlite") as db:
        for name, snrs, blocks, priority in steps:
            if snrs:
                db.enqueue(snr=sorted(snrs), samples=blocks * BLOCK, name=name, priority=priority, **ZF)
                live.setdefault(name, []).extend((snr, block, priority) for snr in snrs for block in range(blocks))
            elif name in live:
                db.cancel(study=name)
                live[name] = []
        expected = {}
        for snr, block, priority in (task for tasks in live.values() for task in tasks):
            expected[snr, block] = max(priority, expected.get((snr, block), 0))
        if live:
            tasks = db.sql("SELECT snr_db, block, priority FROM tasks t JOIN points p ON p.id = t.point_id")
            assert {(snr, block): priority for snr, block, priority in tasks.to_numpy()} == expected


def test_a_merge_carries_the_requests_once(any_db):
    with mimodb.open("source.sqlite") as source:
        source.compare(2, precision=0.5, name="asked", **ZF)
        source.enqueue(snr=20, samples=3 * BLOCK, name="waiting", **ZF)
        source.enqueue(snr=21, samples=3 * BLOCK, name="dropped", **ZF)
        source.cancel(study="dropped")
        expected = source.status("requests").drop(columns="cpu_seconds")
    assert [any_db.merge("source.sqlite").queued for _ in range(2)] == [3, 0]
    pd.testing.assert_frame_equal(any_db.status("requests").drop(columns="cpu_seconds"), expected)


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
def test_the_queue_of_an_earlier_release_keeps_every_block_and_its_owner():
    shutil.copy(ROOT / "tests/releases/1.1/results.sqlite", "old.sqlite")
    with sqlite3.connect("old.sqlite") as old:
        first, second = (id_ for (id_,) in old.execute("SELECT point_id FROM study_points ORDER BY 1 LIMIT 2"))
        old.execute("DELETE FROM study_points WHERE point_id = ?", [second])
        old.executemany(
            "INSERT INTO tasks (point_id, curve_id, block, cost, state, priority) "
            "SELECT id, curve_id, ?, 1, 'ready', ? FROM points WHERE id = ?",
            [(50, 0, first), (51, 0, first), (60, 500, second)],
        )
    old.close()
    with mimodb.open("old.sqlite") as db:
        db.upgrade()
        requests = db.status("requests")
        study = requests.name.dropna().item()
        assert dict(zip(requests.name.fillna(""), requests.unfinished, strict=True)) == {study: 2, "": 1}
        assert db.cancel(study=study) == 2 and list(db.sql("SELECT priority FROM tasks").priority) == [500]


def test_an_imported_receiver_takes_part_with_what_is_stored(db):
    link = {"tx": 1, "rx": 1, "modulation": "4qam", "channel": "awgn"}
    for snr_db in range(-4, 5):  # These are the exact LLRs of a receiver that loses 1 dB.
        bits, llrs = gaussian_llrs((50_000, 2), 2 * 10 ** ((snr_db - 1) / 10), snr_db + 4)
        db.import_llrs(name="My FPGA", bits=bits, llrs=llrs, snr=snr_db, **link)
    rows = db.compare(1, demod="map,my fpga", seed=3, **link)
    assert list(rows.demodulator) == ["map", "My FPGA"] and rows.note[1] == "imported"
    assert abs(rows.gap_db[1] - 1) < 3.5 * rows.gap_stderr_db[1] < 0.25
    assert db.compare(1, demod="My FPGA", **link).snr_db[0] == rows.snr_db[1]
    assert db.compare(1, demod="My FPGA", **link | {"rx": 2, "channel": "rayleigh"}).note[0].startswith("nothing")
    del link["modulation"]
    table = db.mcs(5, demod=["map", "My FPGA"], prbs=2, precision=0.3, **link).set_index("demodulator")
    assert np.isclose(table.gap_db["My FPGA"], 1, atol=0.2) and "not checked" in table.note["My FPGA"]
    with pytest.raises(MimodbError, match="unknown demodulator"):
        db.compare(1, demod="map,fpga", **link)
