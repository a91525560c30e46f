"""Requests without SNRs."""

from pathlib import Path

import closed_forms as exact
import numpy as np
import pytest

import mimodb


def curves(db, view="capacity_results"):
    return dict(iter(db.sql(f"SELECT * FROM {view} ORDER BY snr_db").groupby("demodulator")))


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (4, 4), (8, 32)])
def test_the_whole_curve_and_little_more(db, tx, rx):
    db.enqueue(tx=tx, rx=rx, demod="zf,zf-hard")
    snrs = db.sql("SELECT snr_db FROM points").snr_db
    low, high = exact.zf_required_snr(tx, rx, 0.1 * tx), exact.zf_required_snr(tx, rx, 1.9 * tx, True)
    assert low - 3 < snrs.min() < low + 1 and high - 1 < snrs.max() < high + 3
    assert sorted(snrs) == sorted(2 * list(np.arange(snrs.min(), snrs.max() + 1, 2))) and not (snrs % 2).any()
    assert db.enqueue(tx=tx, rx=rx, demod="zf,zf-hard").blocks == 0


def test_a_study_file_with_a_curve_that_levels_off(db):
    Path("study.toml").write_text('tx = 2\nrx = 1\ndemod = "mmse"\nsamples = 1')
    db.enqueue("study.toml")
    db.enqueue(tx=2, rx=1, demod="mmse", snr=90, samples=1)
    db.run()
    *rates, top = curves(db)["mmse"].capacity
    assert top < 3 and rates[0] < 0.08 * top and 0.92 * top < rates[-1] and len(rates) < 25


def test_outage_falls_from_common_to_rare(db):
    db.enqueue(kind="outage", tx=1, rx=2, demod="zf", rate=1, blocks=2000)
    snrs = db.sql("SELECT snr_db FROM points").snr_db
    common, rare = (exact.zf_outage_snr(1, 2, 1, epsilon) for epsilon in (0.9, 0.005))
    assert common - 3.5 < snrs.min() < common + 1 and rare - 2 < snrs.max() < rare + 5


def test_ber_spans_the_waterfall(db):
    db.enqueue(kind="ber", tx=1, rx=2, demod="zf", code="ldpc:rate=1/2,length=400", frames=128)
    db.run()
    lost = curves(db, "ber_results")["zf"].fer
    assert lost.iloc[0] > 0.8 and lost.iloc[-1] < 0.02 and len(lost) <= 13
    with pytest.raises(mimodb.MimodbError, match="never reaches"):
        db.enqueue(kind="ber", tx=4, rx=1, demod="mmse", code="ldpc:rate=1/2,length=400")


def test_a_plugin_that_fails_in_a_trial_gets_the_snrs_of_mmse(db):
    @mimodb.demodulator("shy", version="1")
    def shy(y, h, noise_var, constellation):
        raise ValueError("not today")

    with pytest.warns(mimodb.MimodbWarning, match="not today.*suit mmse"):
        assert db.enqueue(demod="shy", dry_run=True).points == db.enqueue(demod="mmse", dry_run=True).points
