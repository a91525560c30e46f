"""Ergodic capacity from end to end, against closed forms and the paper."""

import numpy as np
import pytest
from scipy.special import exp1
from support import computed, gaussian_llr_capacity

import mimodb


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    with mimodb.open(tmp_path_factory.mktemp("quick") / "quick.sqlite") as db:
        db.enqueue("quick")
        db.run(2)
        yield db


def test_map_meets_the_directly_evaluated_bicm_bound(quick):
    curves = quick.sql("SELECT * FROM capacity_results").pivot(index="snr_db", columns="demodulator", values="capacity")
    assert len(curves) == 31 and (curves["map"] - curves["bicm-bound"]).abs().max() < 0.003
    assert (curves["bicm-bound"] <= curves["cm-bound"] + 1e-3).all()


def test_the_papers_baselines_reproduce(quick):
    claims = quick.claims()
    baselines = claims[(claims.section == "Baselines") & ~claims.claim.str.contains("16-QAM")]
    assert list(baselines.status) == ["reproduced"] * 11
    assert set(claims.drop(baselines.index).status) == {"no data"}


def test_asking_again_costs_nothing(quick):
    again = quick.enqueue(demod="MMSE", modulation="QPSK", snr=[0, 1.0], samples="5e4")
    assert (again.known, again.blocks, quick.run().blocks) == (2, 0, 0)


def test_results_say_where_they_came_from(quick):
    rows = quick.sql("SELECT * FROM provenance")
    assert set(rows.mimodb_version) == {mimodb.__version__} and set(rows.blocks) == {4}
    assert (rows.cpu_seconds > 0).all() and rows.host.all() and rows.computed_at.all()


def test_closed_forms(db):
    db.enqueue(tx=1, rx=1, modulation="bpsk", channel="awgn", demod=["map", "cm-bound", "zf"], snr=[-5, 2])
    db.enqueue(tx=1, rx=1, demod="gaussian-bound", snr=[-5, 2])
    db.run(1)
    rows = db.sql("SELECT * FROM capacity_results")
    snr = 10 ** (rows.snr_db / 10)
    rayleigh, bpsk = np.exp(1 / snr) * exp1(1 / snr) / np.log(2), (4 * snr).map(gaussian_llr_capacity)
    assert len(rows) == 8
    assert (abs(rows.capacity - rayleigh.where(rows.channel == "rayleigh", bpsk)) < 3.5 * rows.stderr).all()


def test_stderr_matches_the_spread_over_seeds(db):
    db.enqueue(tx=2, rx=1, modulation="16qam", demod=["mmse", "ml"], snr=10, samples=25_000, seed=range(100))
    db.run(1)
    table = db.sql("SELECT * FROM capacity_results")
    assert len(table) == 200
    for _, rows in table.groupby("demodulator"):
        assert 0.89 <= (abs(rows.capacity - rows.capacity.mean()) < 1.96 * rows.stderr).mean() <= 0.99
        assert rows.capacity.std() == pytest.approx(rows.stderr.mean(), rel=0.2)


def test_estimated_csi_costs_what_the_paper_says(db):
    db.enqueue(demod=["maxlog", "ml", "mmse"], pilots=[0, 5], snr="0:2:12", samples=50_000)
    db.enqueue(demod="mmse", pilots=[4, 5], known_noise=True, snr="4:2:10", samples=50_000)
    db.run(1)
    losses = db.claims().query("claim.str.startswith('5 pilots: loss')")
    assert list(losses.status) == ["reproduced"] * 3
    needs = db.rank(4, demod="mmse").set_index(["pilots", "known_noise"]).snr_db
    assert needs[0, False] < needs[5, True] < min(needs[5, False], needs[4, True])


@pytest.mark.filterwarnings("error")
def test_extreme_snrs_and_large_arrays(db):
    names = ["map", "ml", "mmse", "cm-bound", "bicm-bound"]
    db.enqueue(tx=3, rx=2, modulation="8psk", demod=names, snr=[-50, 100], samples=1)
    db.enqueue(tx=16, rx=128, modulation="256qam", demod=["zf", "gaussian-bound"], snr=[-50, 100], samples=1)
    db.run(1)
    rows = db.sql("SELECT * FROM capacity_results").set_index(["snr_db", "demodulator"]).capacity
    assert rows[100][["map", "ml", "cm-bound", "bicm-bound", "zf"]].tolist() == pytest.approx(
        [9, 9, 9, 9, 128], abs=0.01
    )
    assert rows[-50].between(-0.01, 0.4).all()


@pytest.mark.slow
def test_workers_and_top_ups_change_nothing(new_target):
    study = {"demod": ["ml", "maxlog", "mmse", "cm-bound"], "snr": "0:5:10", "pilots": 0}
    alone = computed(new_target("sqlite"), **study)
    assert computed(new_target("postgres"), workers=2, **study) == alone
    topped_up = new_target("sqlite")
    computed(topped_up, **study | {"demod": "ml", "snr": 5})
    computed(topped_up, samples=50_000, **study)
    assert computed(topped_up, **study) == alone
