from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp
from support import computed, decode

import mimodb
from mimodb.coding import density, design
from mimodb.coding.alist import format_alist, parse_alist
from mimodb.coding.construct import build_code
from mimodb.coding.encoder import Encoder
from mimodb.coding.matrix import ParityCheck

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
REDUNDANT = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1], [1, 1, 0, 0, 1, 1]])
AWGN = {"kind": "ber", "channel": "awgn", "tx": 1, "rx": 1, "modulation": "bpsk"}


def read_alist(path):
    return parse_alist(path, path.read_text())


def matrix_of(dense):
    return ParityCheck.from_edges(*np.nonzero(dense), *dense.shape)


def regular_code(length, seed=0):
    """A (3, 6) code, less the few edges that fall twice."""
    rows = np.random.default_rng(seed).permutation(np.arange(length // 2).repeat(6))
    edges = np.unique(np.column_stack([rows, np.arange(length).repeat(3)]), axis=0)
    return ParityCheck.from_edges(*edges.T, length // 2, length)


def as_sparse(matrix):
    return sparse.csr_array((np.ones(len(matrix.columns), int), matrix.columns, matrix.starts))


dense_matrices = st.builds(
    lambda rows, columns, seed: (np.random.default_rng(seed).random((rows, columns)) < 0.4).astype(int),
    *(st.integers(1, 9), st.integers(3, 10), st.integers(0, 2**31)),
).filter(lambda dense: dense.any())


@given(dense_matrices)
def test_encoder_reaches_every_codeword_of_any_matrix(dense):
    words = np.array(list(product([0, 1], repeat=dense.shape[1])))
    encoder = Encoder.of(matrix_of(dense))
    messages = np.array(list(product([0, 1], repeat=encoder.dimension)), np.uint8)
    encoded = encoder.encode(messages)
    assert sorted(encoded.tolist()) == words[~(words @ dense.T % 2).any(axis=1)].tolist()
    np.testing.assert_array_equal(encoded[:, encoder.information], messages)


def test_encoder_with_redundant_rows_and_with_a_wide_gap():
    assert Encoder.of(matrix_of(REDUNDANT)).dimension == 4
    encoder = Encoder.of(regular_code(8000))
    words = encoder.encode(np.random.default_rng(0).integers(0, 2, (5, encoder.dimension), np.uint8))
    assert len(encoder.gap_columns) > 64 and not (as_sparse(encoder.matrix) @ words.T % 2).any()


@pytest.mark.parametrize("scale", [0.5, 10])
def test_decoder_is_exact_on_a_single_check(scale):
    llrs = np.random.default_rng(0).normal(size=(40, 6)) * scale
    llrs[:, 0] *= np.where((llrs > 0).sum(axis=1) % 2, 1, -1)  # the check fails, so the decoder has to run
    words = np.array([word for word in product([0, 1], repeat=6) if sum(word) % 2 == 0])
    scores = llrs @ words.T
    expected = np.array([logsumexp(scores[:, b == 1], axis=1) - logsumexp(scores[:, b == 0], axis=1) for b in words.T])
    np.testing.assert_allclose(decode(matrix_of(np.ones((1, 6), int)), llrs, 1), expected.T, atol=2e-5)


def test_decoder_survives_huge_llrs_erasures_and_heavy_rows():
    llrs = np.full((3, 300), -np.inf)
    llrs[1], llrs[2] = -1e30, -1e-3
    llrs[:, 7] = 0
    decoded = decode(matrix_of(np.ones((1, 300), int)), llrs, 5)
    assert np.isfinite(decoded).all() and (decoded[:2] < 0).all()


def test_a_frames_result_is_the_same_in_any_batch():
    matrix, llrs = regular_code(200), np.random.default_rng(0).normal(-3, 2.5, (20, 200))
    np.testing.assert_array_equal(decode(matrix, llrs, 30), np.vstack([decode(matrix, [row], 30) for row in llrs]))


def layered(matrix, llrs, iterations, scale):
    """One frame, row by row, from the textbook's formulas."""
    beliefs, messages, checks = -llrs, np.zeros(len(matrix.columns)), as_sparse(matrix)
    for _ in range(iterations):
        if not (checks @ (beliefs < 0) % 2).any():
            break
        for edges in map(slice, matrix.starts[:-1], matrix.starts[1:]):
            incoming = beliefs[matrix.columns[edges]] - messages[edges]
            others = np.array([np.delete(incoming, i) for i in range(len(incoming))])
            least = scale * np.sign(others).prod(axis=1) * abs(others).min(axis=1)
            messages[edges] = least if scale else 2 * np.arctanh(np.tanh(others / 2).prod(axis=1))
            beliefs[matrix.columns[edges]] = incoming + messages[edges]
    return -beliefs


@pytest.mark.parametrize("scale", [0.0, 0.75])
def test_lanes_that_take_one_frame_after_another_decode_as_the_textbook_does(scale):
    matrix, rng = regular_code(60), np.random.default_rng(1)
    llrs = rng.normal(-2.5, np.linspace(0.5, 2.5, 40)[:, None], (40, 60))
    expected = [layered(matrix, row, 4, scale) for row in llrs]
    np.testing.assert_allclose(decode(matrix, llrs, 4, scale), expected, atol=1e-3)


def test_density_evolution_predicts_where_a_long_code_starts_to_work(monkeypatch):
    ensemble = density.Ensemble(np.array([3]), np.array([1.0]), 3.0)
    monkeypatch.setattr("mimodb.coding.construct.design", lambda *_: ensemble)
    mean, matrix = design.threshold(ensemble, density.awgn_density), build_code(40_000, 20_000, "awgn")
    noise = np.random.default_rng(0).normal(size=(16, 40_000))
    below, above = ((decode(matrix, -m + np.sqrt(2 * m) * noise, 80) > 0).mean() for m in (0.93 * mean, 1.07 * mean))
    assert below > 0.02 and above < 1e-3


@pytest.mark.slow
def test_the_design_for_long_codes_is_within_a_quarter_of_a_db_of_shannons_limit():
    mean_llr = design.threshold(design.design(0.5, "awgn", 40), density.awgn_density)
    assert 0.187 < 10 * np.log10(mean_llr / 2) < 0.187 + 0.25  # Eb/N0


@pytest.mark.parametrize(("length", "rate", "channel"), [(8000, 0.2, "bsc"), (8000, 0.9, "awgn"), (200, 0.5, "awgn")])
def test_built_codes_have_no_4_cycles_and_encode_in_linear_time(length, rate, channel):
    matrix = build_code(length, round(length * rate), channel)
    overlaps = as_sparse(matrix) @ as_sparse(matrix).T
    assert sparse.triu(overlaps, 1).max() == 1
    encoder = Encoder.of(matrix)
    assert (encoder.dimension, len(encoder.leftover_rows)) == (length * rate, 0)
    np.testing.assert_array_equal(build_code(length, encoder.dimension, channel).columns, matrix.columns)


@given(dense_matrices)
def test_alist_round_trip(dense):
    Path("code.alist").write_text(format_alist(matrix_of(dense)))
    assert format_alist(read_alist(Path("code.alist"))) == format_alist(matrix_of(dense))


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        (13, "", "line 12: the file ends before row 3"),
        (5, "1 4", "line 5: the indices of column 1 must be from 1 to 3, got 4"),
        (11, "1 2 3 5", "line 11: row 1 lists column 5"),
        (6, "1 1", "line 6: column 2 should list 2 different"),
        (7, "1 x", "line 7: expected whole numbers"),
        (1, "900000 3", "line 1: a matrix has 2 to 200000"),
    ],
)
def test_broken_alist_files_name_the_line(line, text, message):
    lines = format_alist(matrix_of(REDUNDANT)).splitlines()
    lines[line - 1] = text
    Path("bad.alist").write_text("\n".join(lines))
    with pytest.raises(mimodb.MimodbError, match=message):
        read_alist(Path("bad.alist"))


def test_a_regular_code_is_no_worse_than_the_published_curve(db):
    """AFF3CT's flooding decoder loses 18.8% of MacKay's length-8000 frames at this SNR, in 20 iterations."""
    Path("regular.alist").write_text(format_alist(regular_code(8000)))
    db.enqueue(code="alist:regular.alist", demod="map", snr=[-2.3, -1.51], iterations=20, no_correction=True, **AWGN)
    db.run(1)
    bad, good = db.sql("SELECT * FROM ber_results ORDER BY snr_db").itertuples()
    assert (bad.fer, bad.frames, good.frames) == (1, 64, 224) and good.fer_ci_high < 0.188


@pytest.mark.slow
def test_designed_codes_come_close_to_capacity_and_correction_matters(db):
    request = {"kind": "ber", "code": "ldpc:rate=1/2,length=15990", "demod": "mmse-hard", "frames": 16}
    db.enqueue(snr=[5.7, 7.4], no_correction=[False, True], **request)
    db.run(1)
    rows = db.sql("SELECT * FROM ber_results").set_index(["correction", "snr_db"])
    assert db.rank(4).snr_db[0] == pytest.approx(5.9, abs=0.1)
    assert rows.code.str.contains("design=bsc").all() and set(rows.code_rate) == {0.5}
    assert (rows.fer[1, 5.7], rows.ber[1, 7.4], rows.fer[0, 7.4]) == (1, 0, 1) and rows.ber_ci_high[1, 7.4] > 0
    exported = read_alist(db.export_code(rows.code.iloc[0], "code.alist"))
    assert (exported.length, exported.checks) == (15990, 7995)


@pytest.mark.slow
def test_the_stopping_rule_ignores_workers_and_top_ups(new_target):
    Path("code.alist").write_text(format_alist(regular_code(1000)))
    study = {"kind": "ber", "code": "alist:code.alist", "modulation": "16qam", "demod": "mmse", "snr": [11.5, 12.5]}
    alone = computed(new_target("sqlite"), frames=4000, frame_errors=100, **study)["ber_results"]
    topped_up = new_target("postgres")
    computed(topped_up, frames=4000, frame_errors=5, workers=2, **study)
    Path("code.alist").unlink()
    assert computed(topped_up, frames=4000, frame_errors=100, workers=2, **study)["ber_results"] == alone
    with mimodb.open(topped_up) as db:
        first = db.sql("SELECT * FROM ber_results ORDER BY snr_db").iloc[0]
        assert 100 <= first.frame_errors < 228 and first.frames < 4000
        assert db.enqueue(frames=4000, frame_errors=100, **study).blocks == 0
