"""`compare` against ZF's closed forms, and what it promises about the queue."""

import signal
from pathlib import Path

import closed_forms as exact
import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE_PLUGIN, contents, succeeds, wait_for

import mimodb
from mimodb import MimodbError

ZF = {"tx": 2, "rx": 2, "demod": "zf,zf-hard"}
BROKEN = """
from pathlib import Path
import mimodb

@mimodb.demodulator
def broken(y, h, noise_var, constellation, after=0):
    with Path("seen").open("a") as seen:
        seen.write("." * len(y))
        assert seen.tell() <= after
    return mimodb.demodulate("zf", y, h, noise_var)
"""


def blocks(db):
    return int(db.status().done[0])


def test_it_meets_the_closed_form_and_spends_only_beside_the_answer(any_db):
    rows = any_db.compare([1, 3], precision=0.1, **ZF)
    truth = [exact.zf_required_snr(2, 2, row.rate, row.demodulator == "zf-hard") for row in rows.itertuples()]
    assert list(rows.demodulator) == ["zf", "zf-hard"] * 2 and (1.96 * rows.stderr_db <= 0.1).all()
    assert ((rows.snr_db - truth).abs() < 3.5 * rows.stderr_db).all()
    points = any_db.sql("SELECT * FROM capacity_results")
    assert len(points) <= 10 and all(min(abs(snr_db - each) for each in truth) < 3 for snr_db in points.snr_db)
    pd.testing.assert_frame_equal(rows, any_db.rank([1, 3]))
    done = blocks(any_db)
    pd.testing.assert_frame_equal(rows, any_db.compare([1, 3], precision=0.1, **ZF))
    assert blocks(any_db) == done
    assert (1.96 * any_db.compare(1, precision=0.05, **ZF).stderr_db <= 0.05).all()


def test_stored_results_of_any_seed_count_and_other_work_stays_queued(db):
    db.enqueue(snr="0:1:10", samples=50_000, seed=[7, 8], **ZF)
    db.run()
    done, queued = blocks(db), db.enqueue(snr="0:1:10", samples=10**7, **ZF).blocks
    assert db.compare(2, precision=0.2, **ZF).note.isna().all() and blocks(db) == done
    assert (1.96 * db.compare(2, precision=0.06, **ZF).stderr_db <= 0.06).all()
    assert 0 < blocks(db) - done == queued - db.status().queued[0] < 40


@pytest.mark.parametrize("snrs", ["-20,40", "-30:1:-27", "30,31", "100"])
def test_stored_points_far_from_the_answer_do_not_mislead(db, snrs):
    db.enqueue(tx=1, rx=2, demod="zf", snr=snrs, samples=1)
    db.run()
    row = db.compare(1, precision=0.1, tx=1, rx=2, demod="zf").iloc[0]
    assert abs(row.snr_db - exact.zf_required_snr(1, 2, 1)) < 3.5 * row.stderr_db <= 0.18


def test_ceilings_in_a_sweep_of_links(db):
    rows = db.compare(3, precision=0.3, tx=[1, 2], rx=1, demod="mmse").set_index("tx")
    assert rows.snr_db.isna().all() and rows.note[1] == "ceiling 2 bpcu"
    top, done = db.sql("SELECT max(capacity) AS top FROM capacity_results").top[0], blocks(db)
    assert top < 3 and rows.note[2] == f"ceiling {top:.3g} bpcu"
    assert db.compare(3, precision=0.3, tx=2, rx=1, demod="mmse").note[0] == rows.note[2] and blocks(db) == done


def test_outage(db):
    rows = db.compare(2, precision=0.4, epsilon=0.1, tx=2, rx=4, demod="zf,zf-hard")
    truth = [exact.zf_outage_snr(2, 4, 2, 0.1, hard) for hard in (False, True)]
    assert ((rows.snr_db - truth).abs() < 3.5 * rows.stderr_db).all() and (1.96 * rows.stderr_db <= 0.4).all()
    assert list(rows) == list(db.rank(2, epsilon=0.1))


@pytest.mark.slow
def test_outage_takes_more_vectors_a_channel_where_their_noise_is_the_limit(db):
    rows = db.compare(2, precision=0.06, epsilon=0.4, tx=2, rx=6, demod="zf-hard")
    assert abs(rows.snr_db[0] - exact.zf_outage_snr(2, 6, 2, 0.4, True)) < 3.5 * rows.stderr_db[0] <= 3.5 * 0.06 / 1.96
    assert db.sql("SELECT * FROM epsilon_results").channel_samples.max() >= 1024


def test_a_time_limit_gives_the_answer_so_far_and_leaves_no_work(db, work_clock):
    db.compare(2, precision=0.3, **ZF)
    done = blocks(db)
    rows = db.compare(2, precision=0.005, time_limit="20s", **ZF)
    assert blocks(db) - done == 20
    truth = [exact.zf_required_snr(2, 2, 2, hard) for hard in (False, True)]
    assert (rows.note == "time limit").all() and ((rows.snr_db - truth).abs() < 3.5 * rows.stderr_db).all()
    assert db.status().queued[0] == db.status().running[0] == 0
    unknown = db.compare(2, demod="mmse", time_limit=1e-9)
    assert unknown.snr_db.isna().all() and list(unknown.note) == ["time limit"]


def test_a_plugin_ties_with_its_built_in_twin_and_a_broken_one_is_named(db, cli):
    rows = cli.json("compare --tx 2 --rate 2 --precision 0.2 --demod mmse,numpy-mmse --plugin", EXAMPLE_PLUGIN)
    assert all(
        row["tied"] and abs(row["gap_db"]) < 1e-3 and row["gap_stderr_db"] < row["stderr_db"] / 3 for row in rows
    )
    Path("broken.py").write_text(BROKEN)
    question = "compare --tx 2 --rate 2 --precision 0.2 --plugin broken.py --demod"
    result = cli(question, "mmse,broken:after=30000", code=1)
    assert "on 2x4 4-QAM, Rayleigh failed: AssertionError" in result.stderr and "unfinished" in result.stdout
    assert "broken failed on 2x4 4-QAM, Rayleigh: AssertionError" in cli(question, "broken", code=2).stderr


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"rate": None}, "needs a target"),
        ({"rate": 8}, "below R0 = 8"),
        ({"precision": 0}, "--precision must be"),
        ({"epsilon": 1}, "epsilon"),
        ({"epsilon": 1e-9}, "needs at least"),
        ({"time_limit": "soon"}, "such as 30s"),
        ({"time_limit": -1}, "above 0"),
        ({"snr": 3}, "snr"),
        ({"demod": None}, "required"),
    ],
)
def test_a_mistake_writes_nothing(db, wrong, message):
    with pytest.raises(MimodbError, match=message):
        db.compare(**{"rate": 2, "demod": "zf"} | wrong)
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.study
def test_ctrl_c_a_helper_and_dask_leave_the_answer_as_it_is(spawn, dask_cluster):
    question = "compare", "--modulation", "16qam", "--demod", "ep,kbest", "--rate", 12, "--precision", 0.02
    succeeds(spawn("--db", "calm.sqlite", *question))
    first = spawn(*question, "--workers", 1)
    with mimodb.open() as db:
        wait_for(lambda: Path("mimodb.sqlite").exists() and "So far" in first.stderr.readline())
        wait_for(lambda: db.status().done[0] > 10)
        first.send_signal(signal.SIGINT)
        assert first.wait(60) == 130 and db.status().queued[0] > 0
    helper = spawn("run", "--watch", "--workers", 1)
    dask_cluster.add_worker()
    dask_cluster.wait()
    succeeds(spawn(*question, "--dask", dask_cluster.address))
    helper.terminate()
    assert contents("mimodb.sqlite") == contents("calm.sqlite")


def test_just_below_a_plateau_compare_reaches_its_precision(db):
    row = db.compare(1.015, seed=101501, tx=2, rx=1, demod="mmse-hard", precision=3).iloc[0]
    assert abs(row.snr_db - 22.08) < 3.5 * row.stderr_db and row.stderr_db < 1.54


@pytest.mark.study
def test_just_below_a_plateau_compare_goes_on_until_the_interval_holds(db):
    """Quadrature gives 22.08 dB, and a ceiling of 1.024 bpcu."""
    ask = {"tx": 2, "rx": 1, "demod": "mmse-hard", "precision": 3}
    rows = [db.compare(1.015, seed=seed, **ask).iloc[0] for seed in range(101501, 101511)]
    assert all(row.stderr_db < 1.54 for row in rows)
    assert sum(abs(row.snr_db - 22.08) <= 1.96 * row.stderr_db for row in rows) >= 8
    assert (
        np.median([row.snr_db for row in rows]) == pytest.approx(22.08, abs=1) and max(row.snr_db for row in rows) < 27
    )


def test_a_receiver_without_priors_is_refused_before_any_work(db):
    with pytest.raises(mimodb.MimodbError, match="mmse takes no priors"):
        db.compare(4, demod=["mmse-pic", "mmse"], iterative=True)
    assert not Path("mimodb.sqlite").exists()
