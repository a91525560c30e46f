"""The baselines of large links against their definitions and AMP's state evolution, and the largest links."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Case, assert_llrs
from scipy.special import roots_hermitenorm, softmax
from scipy.stats import norm

import mimodb

LINKS = st.builds(
    Case,
    tx=st.integers(5, 9),
    rx=st.integers(12, 20),
    modulation=st.sampled_from(["bpsk", "4qam", "8psk", "16qam", "64qam"]),
    snr_db=st.integers(-10, 15),
    n=st.just(5),
    seed=st.integers(0, 1000),
)


@given(LINKS, st.integers(1, 4))
def test_each_baseline_follows_its_definition(case, iterations):
    for name, oracle in [("amp", oracles.lama), ("oamp", oracles.orthogonal_amp), ("mmse-cg", oracles.krylov_mmse)]:
        assert_llrs(case.run(f"{name}:iterations={iterations}"), case.each(oracle, iterations), 1e-4)


@pytest.mark.parametrize("link", [(33, 64, "16qam", 14), (64, 256, "256qam", 22)])
def test_the_largest_links(link):
    case = Case(*link, n=2)
    assert_llrs(case.run("zf"), case.each(oracles.linear, False))
    assert_llrs(case.run("mmse"), case.each(oracles.linear, True))
    assert_llrs(case.run("ep:iterations=3"), case.each(oracles.expectation_propagation, 3, 0.9), 1e-4)
    assert_llrs(case.run("amp"), case.each(oracles.lama, 10), 1e-4)


@pytest.mark.parametrize(("tx", "rx"), [(65, 65), (1, 257)])
def test_larger_links_are_refused(tx, rx):
    with pytest.raises(mimodb.MimodbError, match="64 transmit and 1 to 256 receive"):
        mimodb.demodulate("mmse", np.ones((1, rx)), np.ones((1, rx, tx)), 1.0)


def state_evolution(load, noise, iterations):
    """The error variance of AMP's estimate of a 16-QAM symbol of unit energy, in the limit of a large link."""
    levels, (nodes, weights) = np.array([-3, -1, 1, 3]) / np.sqrt(10), roots_hermitenorm(80)
    variance = noise + load
    for _ in range(iterations - 1):
        seen = levels[:, None] + np.sqrt(variance / 2) * nodes
        means = softmax(-((seen[..., None] - levels) ** 2) / variance, axis=2) @ levels
        variance = noise + load * 2 * np.mean((means - levels[:, None]) ** 2 @ weights / weights.sum())
    return variance


@pytest.mark.parametrize("iterations", [1, 2, 3, 10])
def test_amp_follows_its_state_evolution(iterations):
    """The predicted SERs of these numbers of iterations differ by a factor of 1.4 or more."""
    case = Case(64, 256, "16qam", 7, n=400)
    variance = state_evolution(64 / 256, case.noise_var * 64 / 256, iterations)
    predicted = 1 - (1 - 1.5 * norm.sf(np.sqrt(1 / (5 * variance)))) ** 2
    is_wrong = (case.run(f"amp:iterations={iterations}") > 0) != case.bits
    assert is_wrong.reshape(-1, 4).any(axis=1).mean() == pytest.approx(predicted, rel=0.1)


def test_diverging_amp_stays_finite_where_oamp_is_right():
    case = Case(32, 64, "16qam", 40)
    case.h = case.h @ np.linalg.cholesky(0.7 ** abs(np.subtract.outer(range(32), range(32)))).T
    llrs = case.run("amp:iterations=1000")
    assert np.isfinite(llrs).all() and np.mean((llrs > 0) != case.bits) > 0.2
    np.testing.assert_array_equal(case.run("oamp") > 0, case.bits)


@pytest.mark.parametrize(("link", "correlation"), [((32, 64, "16qam", 20), 0.5), ((4, 4, "16qam", 50), 0)])
def test_conjugate_gradients_approach_the_decisions_of_mmse(link, correlation):
    case = Case(*link, n=200)
    distances = abs(np.subtract.outer(range(case.tx), range(case.tx)))
    case.h = case.h @ np.linalg.cholesky(float(correlation) ** distances).T
    exact = case.run("mmse") > 0
    errors = [np.mean((case.run(f"mmse-cg:iterations={count}") > 0) != exact) for count in (1, 3, 200)]
    assert errors == sorted(errors, reverse=True) and errors[-1] < 0.001


@pytest.mark.parametrize("name", ["amp", "oamp", "mmse-cg"])
def test_a_link_without_noise(name):
    case = Case(8, 64, "16qam", 500)
    np.testing.assert_array_equal(case.run(f"{name}:iterations=10") > 0, case.bits)


def test_compare_finds_the_peak_of_a_curve_that_falls(db):
    """On a correlated channel, AMP works only while the noise is strong."""
    link = {"tx": 16, "rx": 32, "modulation": "16qam", "channel": "kronecker:tx=0.5,rx=0.5", "demod": "amp"}
    ceiling = float(db.compare(24, precision=0.3, **link).note[0].split()[1])
    snr_db = db.compare(4, precision=0.3, **link).snr_db[0]
    db.enqueue(snr=[snr_db, *range(-8, 1)], samples=1, seed=2, **link)
    db.run(1)
    rates = db.sql("SELECT * FROM capacity_results WHERE seed = 2").set_index("snr_db").capacity
    assert ceiling == pytest.approx(rates.max(), rel=0.08) and ceiling > 1.5 * rates[0]
    assert rates.iloc[abs(rates.index - snr_db).argmin()] == pytest.approx(4, rel=0.08)
