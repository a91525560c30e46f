"""Each demodulator against its definition, and the identities between them."""

import numba
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Case, assert_enumerated, assert_llrs, cases

import mimodb
from mimodb.demod.algorithms import sdr
from mimodb.demod.algorithms.lattice import reduce_basis
from mimodb.demod.base import Observation
from mimodb.demod.numerics.sphere import searched_llrs
from mimodb.simd import LANES, gather, scatter


@given(cases(top_snr=100))
def test_map_and_maxlog(case):
    assert_enumerated(case, case.run("map"), case.each(oracles.brute_force, True))
    assert_enumerated(case, case.run("maxlog"), case.each(oracles.brute_force, False))


@pytest.mark.parametrize("link", [(4, 4, "16qam", 10), (3, 3, "64qam", 15)])
def test_large_searches(link):
    case = Case(*link, n=3)
    assert_enumerated(case, case.run("map"), case.each(oracles.brute_force, True))
    assert_enumerated(case, case.run("maxlog"), case.each(oracles.brute_force, False))
    np.testing.assert_array_equal(case.run("ml"), case.each(oracles.best_list, 1, 1.0))


@given(cases(tall=True))
def test_linear(case):
    for name, mmse in [("zf", False), ("mmse", True)]:
        expected = case.each(oracles.linear, mmse)
        assert_llrs(case.run(name), expected)
        np.testing.assert_array_equal(case.run(f"{name}-hard"), np.sign(expected))


def test_mmse_with_more_transmit_than_receive_antennas():
    case = Case(5, 2, "16qam")
    assert_llrs(case.run("mmse"), case.each(oracles.linear, True))


def test_single_precision_strided_input_and_noise_per_vector():
    case = Case(3, 4, "16qam")
    factors = np.arange(1.0, case.n + 1)
    y, h = case.y.astype(np.complex64), np.asfortranarray(case.h, np.complex64)
    llrs = mimodb.demodulate("zf", y, h, case.noise_var * factors, "16qam")
    assert_llrs(llrs * factors[:, None], case.each(oracles.linear, False), 1e-5)


@given(cases(top_snr=60))
def test_tree_search_equals_enumeration(case):
    alphabet = mimodb.constellation(case.modulation, case.labeling).per_layer(case.tx)
    seen = Observation(case.y[:, None].copy(), case.h, np.full(case.n, case.noise_var), alphabet)
    assert_llrs(searched_llrs(seen)[:, 0], case.each(oracles.brute_force, False))
    assert_enumerated(case, case.run("maxlog"), searched_llrs(seen)[:, 0])


def test_ml_picks_one_whole_vector_when_two_tie():
    llrs = mimodb.demodulate("ml", [[0.0]], [[[1.0, 1.0]]], 1.0, "bpsk")
    assert sorted(llrs[0]) == [-1, 1]


@given(cases(), st.integers(1, 40))
def test_lsd_holds_the_best_candidates(case, size):
    assert_llrs(case.run(f"lsd:size={size},clip=7"), case.each(oracles.best_list, size, 7.0))


@given(cases())
def test_identities(case):
    width = case.bits.shape[1]
    maxlog = case.each(oracles.brute_force, False)
    np.testing.assert_array_equal(case.run("lsd:size=1,clip=1"), case.run("ml"))
    np.testing.assert_array_equal(case.run("flip:start=ml,distance=0"), case.run("ml"))
    np.testing.assert_array_equal(case.run("mmse-pic:iterations=1"), case.run("mmse"))
    for name in (f"lsd:size={2**width}", f"flip:distance={width}", f"kbest:k={2**width}"):
        assert_llrs(case.run(name), maxlog)


@given(cases(), st.integers(1, 3))
def test_flip(case, distance):
    assert_llrs(case.run(f"flip:distance={distance}"), case.each(oracles.flip_from_mmse, distance))


@given(cases(tall=True), st.integers(1, 9))
def test_kbest(case, k):
    assert_llrs(case.run(f"kbest:k={k}"), case.each(oracles.k_best, k))


@given(cases())
def test_sic(case):
    np.testing.assert_array_equal(case.run("sic"), case.each(oracles.v_blast))


@given(cases(tall=True, top_snr=15))
def test_parallel_cancellation(case):
    assert_llrs(case.run("softic:iterations=2"), case.each(oracles.cancel_in_parallel, False, 2, False), 1e-4)
    assert_llrs(case.run("mmse-pic"), case.each(oracles.cancel_in_parallel, True, 2, True), 1e-4)


@given(cases(tall=True, top_snr=12, modulations=["4qam", "16qam", "64qam"]))
def test_ep(case):
    expected = case.each(oracles.expectation_propagation, 4, 0.8)
    assert_llrs(case.run("ep:iterations=4,damping=0.8"), expected, 1e-3)


@pytest.mark.parametrize("link", [(2, 4, "16qam"), (3, 4, "4qam"), (3, 4, "8psk")])
@pytest.mark.parametrize(("qr", "mode"), [("thin", "reduced"), ("full", "complete")])
def test_linf_chooses_among_the_ties(qr, mode, link):
    case = Case(*link, 5, n=40)
    if qr == "full":  # the noise-only rows depend on a choice of basis, which libraries share only for real H
        case.h = case.h.real + 0j
    hard, soft = case.run(f"linf-hard:qr={qr}"), case.run(f"linf:qr={qr}")
    for n, (y, h) in enumerate(zip(case.y, case.h, strict=True)):
        norms, (metrics, bits) = oracles.infinity_norms(case, y, h, mode), oracles.table(case, y, h)
        assert norms[(bits == (hard[n] > 0)).all(axis=1)] == pytest.approx(norms.min())
        for j, column in enumerate(bits.T):
            zero, one = (metrics[(column == b) & np.isclose(norms, norms[column == b].min())] for b in (0, 1))
            assert np.isclose(zero[:, None] - one, soft[n, j], atol=1e-4).any()


def test_linf_breaks_ties_evenly():
    y = np.random.default_rng(0).normal(size=(4000, 2)) + np.array([0, 100])
    decisions = mimodb.demodulate("linf-hard:qr=full", y, np.tile([[1.0], [0.0]], (4000, 1, 1)), 1.0)
    assert abs(np.unique(decisions, axis=0, return_counts=True)[1] - 1000).max() < 100


@given(st.integers(2, 12), st.integers(0, 2**31))
def test_lll_conditions(size, seed):
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[1]
    r, t = basis.copy(), np.empty((size, size))
    reduce_basis(r, t)
    assert (t == t.round()).all() and abs(np.linalg.det(t)) == pytest.approx(1)
    np.testing.assert_allclose(r.T @ r, (basis @ t).T @ (basis @ t), atol=1e-8)
    assert (abs(np.triu(r, 1)) <= abs(np.diag(r))[:, None] / 2 + 1e-9).all() and not np.tril(r, -1).any()
    assert (0.75 * np.diag(r)[:-1] ** 2 <= np.diag(r)[1:] ** 2 + np.diag(r, 1) ** 2 + 1e-9).all()


def test_lattice_reduction_gains_diversity():
    case = Case(4, 4, "16qam", 28, n=20_000)
    errors = {name: ((case.run(name) > 0) != case.bits).sum() for name in ("lr-mmse-hard", "mmse-hard")}
    assert errors["lr-mmse-hard"] < errors["mmse-hard"] / 5


@pytest.mark.parametrize(("modulation", "labeling"), [("bpsk", "gray"), ("4qam", "gray"), ("4qam", "sp")])
def test_sdr_nearly_always_finds_the_maxlog_candidates(modulation, labeling):
    case = Case(4, 4, modulation, 5, labeling, n=500)
    assert np.isclose(case.run("sdr"), case.run("maxlog"), atol=1e-3).mean() > 0.95
    assert (case.run("sdr-hard") == case.run("ml")).mean() > 0.98


@numba.njit(error_model="numpy")
def solve_relaxations(costs, start, out):
    size, rank = start.shape
    problem = sdr.new_relaxation(size, rank)
    for i in range(size):
        for j in range(size):
            problem.cost[i, j] = gather(costs, (0, i, j))
    sdr.mix(problem, start)
    for i in range(size):
        for d in range(rank):
            scatter(out, (0, i, d), problem.vectors[i, d])


@pytest.mark.parametrize("tx", [4, 16])
def test_sdr_optimum_has_a_dual_certificate(tx):
    case = Case(tx, tx, n=LANES)
    columns = np.concatenate([case.h, 1j * case.h, -np.sqrt(2 * tx) * case.y[..., None]], axis=2)
    costs = (columns.conj().mT @ columns).real * (1 - np.eye(2 * tx + 1))
    costs /= abs(costs).max(axis=(1, 2), keepdims=True)
    start = sdr.random_directions(2 * tx + 1, 1)[0]
    vectors = np.empty((LANES, *start.shape))
    solve_relaxations(costs.astype(np.float32), start, vectors)
    for cost, v in zip(costs, vectors, strict=True):
        np.testing.assert_allclose(np.linalg.norm(v, axis=1), 1, atol=1e-5)
        multipliers = np.diag(cost @ v @ v.T)
        dual = multipliers.sum() + len(cost) * np.linalg.eigvalsh(cost - np.diag(multipliers))[0]
        assert multipliers.sum() - dual < 0.01 * abs(dual)


@pytest.mark.parametrize(
    ("link", "k"), [((3, 4, "256qam", 22), 5), ((9, 9, "16qam", 12), 40), ((2, 2, "1024qam", 0), 70)]
)
def test_kbest_on_large_trees(link, k):
    case = Case(*link, n=2)
    assert_llrs(case.run(f"kbest:k={k}"), case.each(oracles.k_best, k))


@pytest.mark.parametrize("link", [(3, 2, "4qam"), (4, 3, "4qam"), (4, 2, "bpsk"), (3, 1, "4qam"), (2, 3, "16qam")])
def test_a_whole_list_gives_maxlog_on_singular_channels(link):
    case = Case(*link, snr_db=15, n=5)
    case.h[0, :, 0] = case.h[1, :, 1:] = case.h[2, 0] = case.h[3] = 0
    case.h[4, :, 1] = case.h[4, :, 0]
    assert_llrs(case.run("kbest:k=256"), case.each(oracles.brute_force, False))


def test_kbest_breaks_ties_by_the_lower_label():
    """With one receive antenna, the first level sees nothing, so its first four symbols survive."""
    llrs = mimodb.demodulate("kbest:k=4", [[0.1 + 0.2j]], [[[0.5, 1.0]]], 1.0, "16qam")
    assert llrs[0, 4:6].tolist() == [-20, -20]


@given(cases(top_snr=40), st.sampled_from([0.1, 2.0, 8.0, 1e3]), st.sampled_from([0, 0.5, 20]))
def test_clipping_inside_the_search_gives_the_clipped_llrs(case, clip, prior_size):
    prior = prior_size * np.random.default_rng(case.seed).normal(size=case.bits.shape)
    tables = case.each(lambda case, y, h: oracles.table(case, y, h)[0])
    exact = [
        oracles.extrinsic_llrs(table, case.candidates()[1], own, False)
        for table, own in zip(tables, prior, strict=True)
    ]
    alphabet = mimodb.constellation(case.modulation, case.labeling).per_layer(case.tx)
    seen = Observation(case.y[:, None].copy(), case.h, np.full(case.n, case.noise_var), alphabet)
    llrs = searched_llrs(seen, clip=clip, prior=prior[:, None] if prior_size else None)[:, 0]
    assert_llrs(llrs.clip(-clip, clip), np.clip(exact, -clip, clip))
    assert_enumerated(case, case.run(f"maxlog:clip={clip}", prior=prior), np.clip(exact, -clip, clip))


@pytest.mark.parametrize(
    "link", [(4, 4, "256qam", 28), (4, 4, "64qam", 20, "sp"), (7, 8, "8psk", 8), (3, 3, "1024qam", 35)]
)
def test_clipped_maxlog_on_links_that_it_searches(link):
    case = Case(*link)
    exact = case.run("maxlog")
    assert 0.1 < np.mean(abs(exact) > 8) < 0.95
    np.testing.assert_allclose(case.run("maxlog:clip=8"), exact.clip(-8, 8), atol=1e-5)
