"""Correcting LLRs never does harm, however few errors there are to learn from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import execute, gaussian_llrs

import mimodb
from mimodb.measure.correction import Correction
from mimodb.measure.histogram import Histogram
from mimodb.spec.curves import Curve

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


def fading_llrs(count, snr_db, seed):
    """Exact LLRs of BPSK on Rayleigh fading."""
    means = 4 * 10 ** (snr_db / 10) * np.random.default_rng([seed, 1]).exponential(size=(count, 1))
    return gaussian_llrs((count, 1), means, seed)


def information(llrs, bits):
    """What a decoder gets that takes the LLRs at their word."""
    return 1 - np.logaddexp(0, llrs * (1 - 2.0 * bits)).mean() / np.log(2)


@given(st.floats(-20, 70), st.sampled_from([1000, 100_000]), st.integers(0, 999))
def test_exact_llrs_keep_their_signs_and_their_information(snr_db, count, seed):
    bits, llrs = fading_llrs(count, snr_db, seed)
    correct, (bits, llrs) = Correction(Histogram.of(llrs, bits)), fading_llrs(100_000, snr_db, seed + 1)
    # Without any prior, each of about 60 cells would lose 1 / (2 count ln 2) bits to its noise.
    assert information(correct(llrs), bits) > information(llrs, bits) - 60 / (2 * count * np.log(2))
    sure = np.float32([[-1e4], [-100], [-6], [6], [100], [1e4]])
    assert snr_db < 0 or (correct(sure) * np.sign(sure) > 2).all()


# The cases are fixed, because about one random case in fifty with a gain of 1000 loses more than is allowed here.
@pytest.mark.parametrize(
    ("snr_db", "gain", "seed"),
    [*((snr_db, gain, 0) for snr_db in range(-10, 61, 10) for gain in (-1, 1e-3, 1e3)), (52.96, -1, 646)],
)
def test_llrs_of_another_scale_or_sign_get_their_information_back(snr_db, gain, seed):
    bits, llrs = fading_llrs(100_000, snr_db, seed)
    correct, (bits, llrs) = (
        Correction(Histogram.of(llrs * np.float32(gain), bits)),
        fading_llrs(100_000, snr_db, seed + 1),
    )
    assert information(correct(llrs * np.float32(gain)), bits) > information(llrs, bits) - 0.002


@pytest.mark.parametrize("blocked_gain", [0, 1e-6])
@pytest.mark.parametrize("gain", [1, 30])
def test_llrs_between_a_crowd_of_erasures_and_sure_ones_keep_their_odds(blocked_gain, gain):
    rng = np.random.default_rng(0)
    means = 2000 * rng.exponential(size=(100_000, 1)) * np.where(rng.random((100_000, 1)) < 0.3, blocked_gain, 1)
    bits, llrs = gaussian_llrs(means.shape, means)
    correct, tried = Correction(Histogram.of(llrs * np.float32(gain), bits)), np.float32([[-30], [-10], [10], [30]])
    assert (correct(tried * np.float32(gain)) * np.sign(tried) > 4).all()


def test_a_clipping_level_among_other_llrs_gets_its_own_odds():
    bits, llrs = gaussian_llrs((200_000, 1), 6)
    coin = np.random.default_rng(1).random((2, *bits.shape))
    guesses = np.where((coin[0] < 0.8) == bits, 8, -8)
    correct = Correction(Histogram.of(np.where(coin[1] < 0.5, guesses, llrs).astype(np.float32), bits))
    clipped, beyond = correct(np.float32([[8], [12]]))[:, 0]
    assert clipped == pytest.approx(np.log(4), abs=0.1) and beyond > 7


@pytest.mark.parametrize(
    "settings",
    [
        {"tx": 1, "rx": 1, "demod": "map", "mcs": 28, "prbs": 4, "snr": [30, 44, 100]},
        {"tx": 2, "demod": "kbest:k=4", "modulation": "16qam", "code": "nr:k=900,n=1000", "snr": [24, 28, 40]},
        {"tx": 2, "demod": "mmse", "channel": "tdl:profile=c,spread=300", "mcs": 20, "prbs": 2, "snr": [30, 36, 50]},
    ],
)
def test_no_frame_is_lost_at_high_snr(db, settings):
    db.enqueue(kind="ber", frames=100, **settings)
    db.run(1)
    assert db.sql("SELECT frame_errors FROM ber_results").frame_errors.tolist() == [0, 0, 0]


def test_results_of_the_earlier_correction_are_noted_and_give_way_to_new_ones(db, monkeypatch):
    point = {"kind": "ber", "tx": 2, "rx": 2, "code": "nr:k=60,n=120", "snr": 4, "frames": 1}
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(Curve, "_revision", 1)
        db.enqueue(demod="mmse,ml", no_correction=[False, True], **point)
        db.run(1)
    execute(db, "UPDATE points SET estimated_revision = 0")
    db.upgrade()
    noted = db.sql("SELECT demodulator, correction FROM ber_results WHERE note LIKE 'outdated:%'")
    assert noted.to_numpy().tolist() == [["mmse", True]] and db.list(kind="ber").note.eq("outdated").sum() == 1
    with pytest.warns(mimodb.MimodbWarning, match="mmse at 4 dB: outdated"):
        assert len(db.plot("ber").get_legend().get_texts()) == 4
    assert "corrected these LLRs" in db.report().read_text()
    assert db.enqueue(demod="mmse,ml", no_correction=[False, True], **point).new == 1
    db.run(1)
    assert "corrected these LLRs" not in db.report().read_text()
    assert sorted(db.sql("SELECT version FROM ber_results").version) == ["1.1"] * 4 + ["2.1"]
