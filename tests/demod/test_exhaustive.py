"""Every kernel behind `map` and `maxlog` against brute force, inside its range and beyond it."""

from dataclasses import replace
from functools import partial

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Case, assert_enumerated, assert_llrs, cases
from scipy.special import logsumexp

import mimodb
from mimodb.demod.base import Observation
from mimodb.demod.numerics.elimination import eliminated
from mimodb.demod.numerics.exhaustive import exhaustive_llrs, log_evidence
from mimodb.demod.numerics.factoring import factored
from mimodb.demod.numerics.sphere import searched_llrs
from mimodb.demod.registry import parse
from mimodb.phy.constellation import from_points

by_products = partial(eliminated, exact=True, real=np.float32, by_products=True)


def observed(case, vectors=1):
    alphabet = mimodb.constellation(case.modulation, case.labeling).per_layer(case.tx)
    return Observation(case.y[:, None].repeat(vectors, axis=1), case.h, np.full(case.n, case.noise_var), alphabet)


def degenerate(case):
    case.h[0] = 0
    case.h[1, :, -1] = 0
    case.h[2, :, -1] = case.h[2, :, 0]
    case.h[3, :, 0] *= 1e-9
    return case


def evidence(case, y, h):
    return logsumexp(np.vdot(y, y).real / case.noise_var - oracles.table(case, y, h)[0])


@pytest.mark.parametrize("snr_db", [-30, 10, 22, 30, 80])
@pytest.mark.parametrize(
    ("tx", "rx", "modulation", "labeling"),
    [(2, 4, "256qam", "gray"), (2, 1, "64qam", "sp"), (3, 2, "16qam", "sp"), (4, 4, "16qam", "gray")],
)
def test_square_qam_at_any_snr_on_any_channel(tx, rx, modulation, labeling, snr_db):
    case = degenerate(Case(tx, rx, modulation, snr_db, labeling, n=7))
    assert_enumerated(case, case.run("map"), case.each(oracles.brute_force, True))
    assert_enumerated(case, case.run("maxlog"), case.each(oracles.brute_force, False))


def test_five_layers_take_passes_that_overlap():
    case = Case(5, 5, "16qam", 12, n=1)
    assert_enumerated(case, case.run("map"), case.each(oracles.brute_force, True))
    assert_enumerated(case, case.run("maxlog"), case.each(oracles.brute_force, False))


@pytest.mark.parametrize(
    ("kernel", "link", "snr_db"),
    [(by_products, (3, 4, "16qam"), 22), (factored, (4, 4, "4qam"), 21), (factored, (3, 3, "8psk"), 20)],
)
def test_products_are_exact_up_to_the_edge_of_their_range(kernel, link, snr_db):
    case = Case(*link, snr_db, n=300)
    llrs, total = kernel(observed(case))
    inside = np.isfinite(total[:, 0])
    assert 0.1 < inside.mean() < 0.9
    assert_enumerated(case, llrs[inside, 0], case.each(oracles.brute_force, True)[inside])


@given(cases(top_snr=100))
def test_vectors_that_share_a_channel(case):
    for exact in (True, False):
        assert_enumerated(case, exhaustive_llrs(observed(case, 2), exact)[:, -1], case.each(oracles.brute_force, exact))


@given(cases(top_snr=60), st.integers(1, 2))
def test_evidence(case, vectors):
    np.testing.assert_allclose(log_evidence(observed(case, vectors))[:, 0], case.each(evidence), rtol=1e-9, atol=1e-4)


@pytest.mark.parametrize("link", [(4, 4, "16qam", 0), (3, 2, "64qam", 25), (2, 4, "256qam", 90)])
def test_a_tree_for_each_layer_on_any_channel(link):
    case = degenerate(Case(*link, n=5))
    assert_llrs(searched_llrs(observed(case))[:, 0], case.each(oracles.brute_force, False), 1e-5)


@pytest.mark.parametrize(("tx", "modulation"), [(2, "4qam"), (2, "16qam"), (3, "16qam"), (2, "256qam")])
@pytest.mark.parametrize("vectors", [1, 2])
def test_ml_never_mixes_vectors_that_tie(tx, modulation, vectors):
    case = Case(tx, 4, modulation, 20, n=40)
    case.h[:, :, -1] = case.h[:, :, 0] * 1j
    seen = observed(case, vectors)
    x = seen.constellation.modulate((seen.llrs(parse("ml"))[:, -1] > 0).astype(int))
    found = np.linalg.norm(case.y - np.einsum("nrt,nt->nr", case.h, x), axis=1) ** 2 / case.noise_var
    np.testing.assert_allclose(found, case.each(lambda *given: oracles.table(*given)[0].min()), atol=1e-3)


@pytest.mark.parametrize("change", [lambda points: points.round(4), lambda points: points * np.exp(0.3j), np.flip])
def test_constellations_that_only_resemble_qam_are_taken_as_they_are(change):
    case = Case(2, 2, "16qam", 25)
    alphabet = from_points(change(mimodb.constellation("16qam").points))
    case.points, seen = alphabet.per_layer(2).points, replace(observed(case), constellation=alphabet.per_layer(2))
    assert_enumerated(case, seen.llrs(parse("map"))[:, 0], case.each(oracles.brute_force, True))
    assert_llrs(seen.llrs(parse("mmse"))[:, 0], case.each(oracles.linear, True))
