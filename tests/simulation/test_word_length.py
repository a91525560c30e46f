"""The quantiser behind the demodulator, in every kind of experiment."""

import numpy as np
import pytest
from scipy.stats import entropy, norm

from mimodb import MimodbError

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
BPSK = {"tx": 1, "rx": 1, "modulation": "bpsk", "demod": "map"}


def information(mean, bits, step):
    """The capacity behind a quantiser of Gaussian LLRs with this mean."""
    thresholds = np.r_[-np.inf, step * np.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1)), np.inf]
    given_one = np.diff(norm.cdf(thresholds, mean, np.sqrt(2 * mean)))
    return entropy(given_one + given_one[::-1], base=2) - entropy(given_one, base=2)


def best_information(snr_db, bits):
    return max(information(4 * 10 ** (snr_db / 10), bits, step) for step in np.geomspace(0.02, 6, 150))


def test_the_losses_in_db_are_those_of_quadrature(db):
    snrs = np.arange(-5, 0, 0.25)
    exact = {bits: np.interp(0.5, [best_information(snr, bits) for snr in snrs], snrs) for bits in (1, 2, 3, 8)}
    table = db.compare(0.5, channel="awgn", llr_bits=[0, 1, 2, 3], precision=0.04, **BPSK).set_index("llr_bits")
    assert table["rank"].to_dict() == {0: 1, 3: 2, 2: 3, 1: 4}
    for bits in (1, 2, 3):
        assert table.gap_db[bits] == pytest.approx(exact[bits] - exact[8], abs=3.5 * table.gap_stderr_db[bits])
    assert table.gap_stderr_db[3] < 0.01


def test_outage_has_one_step_for_all_channels(db):
    """The ε-quantile of Rayleigh fading is one gain, at which the ergodic step need not be the best."""
    db.enqueue(llr_bits=0, snr=5, samples=200_000, **BPSK)
    db.enqueue(kind="outage", llr_bits=2, snr=5, epsilon=0.1, blocks=20_000, **BPSK)
    db.run(1)
    step = db.quantise(2).step[0]
    row = db.sql("SELECT * FROM epsilon_results").iloc[0]
    assert row.capacity == pytest.approx(information(-4 * np.log(0.9) * 10**0.5, 2, step), abs=row.ci_high - row.ci_low)


def test_the_decoder_and_the_exit_curve_get_the_quantised_llrs(db):
    coding = {"kind": "ber", "code": "nr:k=500,n=1000", "decoder": "offset-min-sum", "no_correction": [False, True]}
    db.enqueue(llr_bits=[0, 2, 6], channel="awgn", snr=[-1.4, 30], frames=400, frame_errors=1000, **coding, **BPSK)
    db.enqueue(kind="exit", prior="erasure", llr_bits=2, channel="awgn", snr=-3, **BPSK)
    db.run(1)
    assert not db.sql("SELECT fer FROM ber_results WHERE snr_db = 30").fer.any()
    for _, rows in db.sql("SELECT * FROM ber_results WHERE snr_db < 0").groupby("correction"):
        fer = rows.set_index("llr_bits").fer
        assert fer[6] == pytest.approx(fer[0], abs=0.03) and fer[2] > fer[0] + 0.05
    row = db.sql("SELECT * FROM exit_results").iloc[0]
    assert row.rate == pytest.approx(best_information(-3, 2), abs=4 * row.rate_stderr)


def test_a_hard_demodulator_loses_nothing_and_one_bit_is_a_hard_decision(db):
    db.enqueue(tx=2, rx=2, demod=["mmse", "mmse-hard"], llr_bits=[1, 3], snr=5, samples=1)
    db.run(1)
    rates = db.sql("SELECT * FROM capacity_results").set_index(["demodulator", "llr_bits"]).capacity
    assert rates["mmse", 1] == rates["mmse-hard", 1] == rates["mmse-hard", 3] < rates["mmse", 3]


def test_a_bound_has_no_llrs_to_quantise(db):
    with pytest.raises(MimodbError, match="without --llr-bits"):
        db.enqueue(demod="cm-bound", llr_bits=4)


def test_one_bit_has_the_log_odds_of_a_hard_decision(db):
    coding = {"kind": "ber", "code": "nr:k=900,n=1000", "no_correction": True, "frames": 1}
    db.enqueue(llr_bits=1, channel="awgn", snr=[6.5, 50], **coding, **BPSK)
    db.run(1)
    assert db.sql("SELECT fer FROM ber_results").fer.max() < 0.02


def test_mcs_gives_the_cost_of_a_word_length_more_precisely_than_either_snr(db):
    link = {"tx": 1, "rx": 2, "demod": "mmse", "llr_bits": [0, 2, 4], "precision": 0.2}
    table = db.mcs(9, prbs=2, **link).set_index("llr_bits")
    ideal_code = db.compare(4 / 3, seed=2, **link).set_index("llr_bits")
    assert table.gap_db[2] == pytest.approx(ideal_code.gap_db[2], rel=0.3) and table.gap_db[2] > 3 * table.gap_db[4] > 0
    assert table.gap_stderr_db[4] < table.stderr_db[4] / 4
