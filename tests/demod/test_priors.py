"""Soft input: extrinsic LLRs against their definitions."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import Case, assert_llrs, cases

import mimodb
from mimodb.demod.base import Observation
from mimodb.demod.numerics.sphere import searched_llrs

SOFT_INPUT = ["map", "maxlog", "lsd", "kbest", "mmse-pic", "softic", "ep"]
SIZES = st.sampled_from([0.01, 3.0, 50.0])


def priors(case, size=3.0, known=0.0):
    """Some are wrong, and the share `known` of them is infinite."""
    rng = np.random.default_rng(case.seed)
    llrs = size * (case.bits - 0.5 + rng.normal(size=case.bits.shape))
    return np.where(rng.random(llrs.shape) < known, np.copysign(np.inf, llrs), llrs)


def each(case, prior, oracle):
    return np.array([oracle(y, h, own) for y, h, own in zip(case.y, case.h, prior, strict=True)])


def brute_force(case, prior, exact):
    return each(case, prior, lambda y, h, own: oracles.extrinsic_llrs(*oracles.table(case, y, h), own, exact))


@given(cases(top_snr=60), SIZES, st.sampled_from([0, 0.4, 1]))
def test_map_and_maxlog_equal_brute_force(case, size, known):
    prior = priors(case, size, known)
    assert_llrs(case.run("map", prior=prior), brute_force(case, prior, True), 5e-6)
    expected = brute_force(case, prior, False)
    assert_llrs(case.run("maxlog", prior=prior), expected)
    alphabet = mimodb.constellation(case.modulation, case.labeling).per_layer(case.tx)
    seen = Observation(case.y[:, None], case.h, np.full(case.n, case.noise_var), alphabet)
    assert_llrs(searched_llrs(seen, prior=seen.clipped_prior(prior[:, None]))[:, 0], expected)


def test_maxlog_on_a_link_that_it_searches():
    case = Case(3, 3, "64qam", 15, n=1)
    prior = priors(case, known=0.3)
    assert_llrs(case.run("maxlog", prior=prior), brute_force(case, prior, False))


@pytest.mark.parametrize(("name", "tx"), [("map", 3), ("maxlog", 3), ("maxlog", 5), ("mmse-pic:iterations=1", 3)])
def test_a_bits_own_prior_does_not_move_its_llr(name, tx):
    case = Case(tx, 4, "16qam", 12, "sp")
    prior = priors(case)
    usual = case.run(name, prior=prior)
    for j, own in enumerate([0, 40, -1e4, 1e30, -1e300, np.inf, -np.inf]):
        changed = prior.copy()
        changed[:, j] = own
        llrs = case.run(name, prior=changed)
        np.testing.assert_allclose(llrs[:, j], usual[:, j], rtol=1e-5, atol=1e-5)
        assert not np.allclose(llrs, usual, atol=0.01)


@given(cases(tall=True, top_snr=15, modulations=("4qam", "8psk", "16qam")), st.integers(1, 3))
def test_cancellation_and_ep_equal_their_definitions(case, iterations):
    prior = priors(case, 1.5)
    oracles_by_name = {
        "mmse-pic": lambda y, h, own: oracles.cancel_in_parallel(case, y, h, None, iterations, True, own),
        "softic": lambda y, h, own: oracles.cancel_in_parallel(case, y, h, False, iterations, False, own),
        "ep": lambda y, h, own: oracles.expectation_propagation(case, y, h, iterations, 0.9, own),
    }
    for name, oracle in oracles_by_name.items():
        assert_llrs(case.run(f"{name}:iterations={iterations}", prior=prior), each(case, prior, oracle), 2e-4)


def test_a_list_holds_the_likeliest_candidates_given_the_priors():
    case = Case(3, 3, "16qam", 10)
    prior = priors(case)

    def listed(y, h, own):
        metrics, bits = oracles.table(case, y, h)
        kept = np.argsort(metrics := metrics - bits @ own)[:12]
        return oracles.bit_llrs(metrics[kept], bits[kept]) - own

    expected, llrs = each(case, prior, listed), case.run("lsd:size=12", prior=prior)
    is_found = np.isfinite(expected)
    assert 0.2 < is_found.mean() < 0.8
    np.testing.assert_allclose(llrs[is_found], expected[is_found], atol=1e-4)
    assert (llrs * np.sign(expected) <= 20)[~is_found].all()
    for whole in ("lsd:size=4096", "kbest:k=4096"):
        assert_llrs(case.run(whole, prior=prior), brute_force(case, prior, False))


def test_kbest_in_two_steps_keeps_the_paths_of_one_step():
    """The same points in another place are no longer taken for Gray QAM, and turning the channel back undoes that."""
    case = Case(3, 4, "64qam", 14)
    prior = priors(case)
    turned = mimodb.demodulate("kbest:k=6", case.y, case.h / 1j, case.noise_var, case.points * 1j, prior=prior)
    assert_llrs(case.run("kbest:k=6", prior=prior), turned, 1e-5)


@pytest.mark.parametrize("name", ["lsd:size=2,clip=1e5", "kbest:k=2,clip=1e5", "mmse-pic", "softic", "ep"])
def test_with_all_other_bits_known_every_demodulator_is_optimal(name):
    case = Case(3, 4, "16qam", 9, "sp")
    prior = np.where(case.bits, np.inf, -np.inf)
    assert_llrs(case.run(name, prior=prior), brute_force(case, prior, True), 1e-4)


@pytest.mark.parametrize("name", SOFT_INPUT)
def test_zero_priors_give_the_plain_llrs_and_tiny_ones_nearly(name):
    case = Case(3, 4, "16qam", 12)
    prior, plain = priors(case, 1e-9), case.run(name)
    prior[::2] = 0
    llrs = case.run(name, prior=prior)
    assert np.array_equal(llrs[::2], plain[::2])
    assert_llrs(llrs, plain, 1e-4)


@pytest.mark.parametrize("name", SOFT_INPUT)
@pytest.mark.parametrize("snr_db", [-200, 10, 200])
def test_any_prior_gives_finite_llrs(name, snr_db):
    case = Case(3, 3, "16qam", snr_db)
    case.h[:3, :, 1], case.h[3] = case.h[:3, :, 0], 0
    sizes = np.random.default_rng(0).choice([0, 1e-300, 5, 1e30, 1e308, np.inf], case.bits.shape)
    assert np.isfinite(case.run(name, prior=np.copysign(sizes, priors(case)))).all()


def test_the_listing_says_who_takes_priors_and_the_others_say_why_not(db, cli):
    table, case = db.demodulators(), Case(2, 2)
    assert sorted(table.name[table.priors]) == sorted(SOFT_INPUT)
    assert cli("demodulators").stdout.count("takes priors") == len(SOFT_INPUT)
    for name in table.name[~table.priors]:
        with pytest.raises(mimodb.MimodbError, match="takes no priors, since"):
            case.run(name, prior=np.zeros(case.bits.shape))


@pytest.mark.parametrize(
    "prior", [np.zeros(4), np.zeros((21, 2, 2)), np.full((21, 4), np.nan), np.ones((21, 4)) * 1j, "a"]
)
def test_bad_priors_are_refused(prior):
    with pytest.raises(mimodb.MimodbError, match="prior must"):
        Case(2, 2).run("map", prior=prior)


def test_a_plugin_gets_finite_priors_or_zeros_and_a_numeric_prior_stays_a_parameter():
    @mimodb.demodulator
    def echo(y, h, noise_var, constellation, prior, shift=0.0):
        return prior + shift

    @mimodb.demodulator
    def level(y, h, noise_var, constellation, prior=0.5):
        return np.full((len(y), 4), prior)

    case = Case(2, 2, n=3000)
    prior = priors(case, known=0.1)
    llrs, is_finite = case.run("echo:shift=1", prior=prior), np.isfinite(prior)
    np.testing.assert_allclose(llrs[is_finite], prior[is_finite] + 1, atol=1e-5)
    assert (abs(llrs[~is_finite]) < 1e6).all() and not case.run("echo").any()
    assert (case.run("level:prior=2") == 2).all()
    with pytest.raises(mimodb.MimodbError, match="no argument `prior`"):
        case.run("level", prior=prior)
