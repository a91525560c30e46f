"""Gaps between curves on the same samples, against the spread that they really have."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import execute

from mimodb.measure.paired_errors import PairedErrors, block_error_sums
from mimodb.phy.channel import complex_normal

TUTORIAL = {"tx": 2, "modulation": "16qam", "snr": "-4:2:2", "samples": 25_000}


@given(st.floats(0.02, 3), st.integers(1, 4), st.integers(1, 4), st.integers(0, 99))
def test_sketches_give_the_error_of_a_difference_for_any_overlap(own_noise, blocks_a, blocks_b, seed):
    common, *own = np.random.default_rng(seed).normal(size=(3, 4, 2000))

    def sketch(values):
        stderr = values.std() / np.sqrt(values.size)
        return PairedErrors.of_blocks(
            sum(block_error_sums(block - block.mean()) for block in values), values.size, stderr
        )

    a, b = (
        sketch((common + own_noise * noise)[:count]) for noise, count in zip(own, (blocks_a, blocks_b), strict=True)
    )
    n_a, n_b = 2000 * blocks_a, 2000 * blocks_b
    variance = (1 + own_noise**2) * (1 / n_a + 1 / n_b) - 2 * min(n_a, n_b) / (n_a * n_b)
    assert a.variance_of_difference(PairedErrors.from_bytes(b.to_bytes())) == pytest.approx(variance, rel=0.35)


def test_one_block_tells_close_demodulators_apart(db):
    db.enqueue(demod="mmse,maxlog", seed=range(30), **TUTORIAL)
    db.run()
    rows = [db.rank(2, seed=seed).iloc[1] for seed in range(30)]
    gaps, stated, single = (np.array([row[key] for row in rows]) for key in ("gap_db", "gap_stderr_db", "stderr_db"))
    assert all(row.demodulator == "maxlog" and not row.tied for row in rows)
    assert 0.7 < stated.mean() / gaps.std(ddof=1) < 1.6 and (stated < single / 2).all()
    assert db.rank(2).gap_stderr_db[1] < stated.mean() / 2
    choices = db.recommend(2, 4, seed=0)
    assert not choices.tied.any() and choices.demodulator[0] == "mmse"


def test_without_pairing_the_errors_are_independent(db):
    def is_independent(rows):
        return rows.gap_stderr_db[1] == pytest.approx(np.hypot(*rows.stderr_db))

    db.enqueue(demod="mmse,maxlog", **TUTORIAL)
    db.enqueue(demod="zf", seed=2, **TUTORIAL)
    db.run()
    assert not is_independent(db.rank(2, demod="mmse,maxlog")) and is_independent(db.rank(2, demod="mmse,zf"))
    execute(db, "DELETE FROM sketches WHERE point_id IN (SELECT point_id FROM capacity_results WHERE snr_db = 0)")
    assert is_independent(db.rank(2, demod="mmse,maxlog"))


def cycle_gaps(db, seeds, **settings):
    """The gap between ZF and its hard decisions on a file of scalar channels, and its stated error, for each seed."""
    db.enqueue(tx=1, rx=1, demod="zf,zf-hard", snr="-6:1:1", seed=seeds, **settings)
    db.run()
    return np.array([db.rank(0.5, seed=seed).iloc[1][["gap_db", "gap_stderr_db"]] for seed in seeds], float).T


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
@pytest.mark.parametrize(
    ("matrices", "samples"),
    [(50, 25_000), (250, 25_000), pytest.param(250, 100_000, marks=pytest.mark.study), (1000, 25_000)],
)
def test_a_file_whose_cycle_divides_the_groups_has_honest_gaps(db, matrices, samples):
    h = complex_normal(np.random.default_rng(0), (matrices, 1, 1))
    gaps, stated = cycle_gaps(db, range(40), channel=h, samples=samples)
    assert 0.8 < stated.mean() / gaps.std(ddof=1) < 1.6


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
def test_unshuffled_blocks_of_such_a_file_get_independent_errors(db, monkeypatch):
    h = complex_normal(np.random.default_rng(0), (250, 1, 1))
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("mimodb.simulation.capacity.cycle_length", lambda link, assets: 0)
        cycle_gaps(db, [12345], channel=h, samples=25_000)
    rows = db.rank(0.5)
    assert rows.gap_stderr_db[1] == pytest.approx(np.hypot(*rows.stderr_db))
