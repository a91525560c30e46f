"""The kind uncoded against closed forms, and the capacity of large links."""

import closed_forms as exact
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mimodb
from mimodb.measure.error_counts import ErrorCounts
from mimodb.measure.intervals import clustered_interval


def counted(db, **settings):
    db.enqueue(kind="uncoded", **settings)
    assert not db.run(1).failed
    return db.sql("SELECT * FROM uncoded_results ORDER BY demodulator, snr_db")


@given(st.integers(1, 4), st.integers(1, 3), st.integers(1, 3), st.integers(0, 100))
def test_counts_by_cluster(layers, width, cluster_vectors, seed):
    rng = np.random.default_rng(seed)
    sent = rng.integers(0, 2, (5 * cluster_vectors, layers * width))
    is_wrong = rng.random(sent.shape) < 0.3
    counts = ErrorCounts.of((2.0 * sent - 1) * np.where(is_wrong, -1, 1), sent, layers, cluster_vectors)
    clusters = [part.ravel() for part in np.split(is_wrong, 5)]
    assert counts.bits.tolist() == [sum(part) for part in clusters]
    assert counts.symbols.tolist() == [
        sum(any(part[i : i + width]) for i in range(0, len(part), width)) for part in clusters
    ]


@pytest.mark.parametrize(("share", "within"), [(0.002, 0.9), (0.02, 0.3), (1, 0.001), (1, 0.5), (1, 0.93)])
def test_intervals_cover_bursts_on_both_sides(share, within):
    """A `share` of the vectors is bad, and each of their 32 symbols is wrong with the probability `within`."""
    rng = np.random.default_rng(0)
    errors = rng.binomial(32, within * (rng.random((600, 2000)) < share))
    low, high = np.transpose([clustered_interval(32, 2000, row.sum(), row @ row, row.max()) for row in errors])
    assert np.mean(low > share * within) < 0.04 and np.mean(high < share * within) < 0.04
    assert np.mean(high - low) < 6 * errors.mean(axis=1).std() / 32


def test_zero_forcing_has_its_closed_form_and_stops_at_the_errors(any_db):
    table = counted(any_db, tx=8, rx=9, demod="zf", snr=[0, 25, 60], errors=500, samples=200_000)
    for row in table.itertuples():
        truth = exact.zf_error_rates(8, 9, row.snr_db)
        assert row.ser_ci_low <= truth["ser"] <= row.ser_ci_high and row.ber_ci_low <= truth["ber"] <= row.ber_ci_high
        assert (row.ser, row.ber) == (row.symbol_errors / (8 * row.samples), row.bit_errors / (16 * row.samples))
    low, middle, high = table.itertuples()
    assert low.samples < middle.samples < high.samples == 200_000
    assert 500 <= middle.symbol_errors < 700 and high.symbol_errors == 0


def test_more_errors_top_a_point_up(db):
    before = counted(db, tx=2, rx=2, demod="mmse", snr=30)
    after = counted(db, tx=2, rx=2, demod="mmse", snr=30, errors=1000)
    assert len(after) == 1 and before.symbol_errors[0] < 1000 <= after.symbol_errors[0]


@pytest.mark.parametrize("link", [{"tx": 1, "rx": 1, "channel": "awgn"}, {"tx": 2, "rx": 4, "modulation": "16qam"}])
def test_the_default_snrs_span_the_error_rates_of_a_paper(db, link):
    table = counted(db, demod="mmse", errors=50, **link)
    assert 0.2 < table.ser.iloc[0] < 0.55 and table.ser.iloc[-1] < 2e-4 and table.ser.iloc[-3] > 5e-5


def test_a_curve_with_a_floor_ends_with_the_others(db):
    table = counted(db, tx=4, rx=8, demod=["mmse", "mmse-cg:iterations=1"], errors=20)
    assert table.groupby("demodulator").snr_db.max().nunique() == 1 and table.snr_db.max() < 25


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"demod": "cm-bound"}, "no error rate"),
        ({"errors": 0}, "errors"),
        ({"kind": "capacity", "errors": 10}, "--errors"),
        ({"tx": 65, "rx": 128}, "64"),
        ({"tx": 32, "rx": 64, "channel": "tdl:profile=a30"}, "at most 16 transmit"),
        ({"tx": 32, "rx": 64, "demod": "maxlog"}, "32"),
    ],
)
def test_bad_requests_are_refused(db, settings, message):
    with pytest.raises(mimodb.MimodbError, match=message):
        db.enqueue(**{"kind": "uncoded", "demod": "mmse", "snr": 0} | settings)


@pytest.mark.parametrize(("tx", "rx", "snr_db"), [(32, 64, 0), (64, 256, -4)])
def test_capacity_of_large_links(db, tx, rx, snr_db):
    db.enqueue(tx=tx, rx=rx, demod="zf", snr=snr_db, samples=1000)
    db.run(1)
    row = db.sql("SELECT * FROM capacity_results").iloc[0]
    assert abs(row.capacity - exact.zf_capacity(tx, rx, snr_db)) < 3 * row.stderr < 0.03 * row.capacity


@pytest.mark.parametrize(
    ("form", "snr_db", "expected"),
    [("llr", -30, None), ("llr", 25, None), ("negated", 25, "wrong sign"), ("probability", 25, "offset")],
)
def test_outputs_that_are_no_llrs_get_a_note(db, recwarn, form, snr_db, expected):
    @mimodb.demodulator
    def mine(y, h, noise_var, constellation):
        llrs = mimodb.demodulate("zf", y, h, noise_var, "256qam")
        return {"llr": llrs, "negated": -llrs, "probability": (1 + np.tanh(llrs / 2)) / 2}[form]

    note = counted(db, demod="mine", tx=1, rx=2, modulation="256qam", snr=snr_db).note[0]
    assert (note and note.partition(":")[0]) == expected
    assert sum(str(warning.message) == f"mine: {note}" for warning in recwarn) >= bool(expected)
