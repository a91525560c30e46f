import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import Case
from scipy.optimize import minimize_scalar
from scipy.special import expit
from scipy.stats import entropy, norm
from support import gaussian_llr_capacity, gaussian_llrs

from mimodb.files.packing import pack, unpack
from mimodb.measure import capacity as estimators
from mimodb.measure import symptoms
from mimodb.measure.bins import edges
from mimodb.measure.correction import Correction
from mimodb.measure.histogram import Histogram
from mimodb.measure.intervals import error_rates
from mimodb.measure.outage import Distribution
from mimodb.measure.per_channel import channel_rates
from mimodb.measure.posterior import posterior_rates
from mimodb.measure.quantiser import best_quantiser


def stderr(histogram):
    return estimators.capacity_with_error(histogram)[1]


@pytest.mark.parametrize("mean", [0.05, 2, 12])
@pytest.mark.parametrize("scale", [1e-20, 0.01, 1, 100, 1e20])
def test_capacity_and_gmi_of_gaussian_llrs_at_any_scale(mean, scale):
    bits, llrs = gaussian_llrs((200_000, 2), mean)
    histogram = Histogram.of(llrs * np.float32(scale), bits)
    on_these_samples = 2 - np.logaddexp(0, llrs * (1 - 2.0 * bits)).sum(axis=1).mean() / np.log(2)
    assert estimators.capacity(histogram) == pytest.approx(on_these_samples, abs=1e-3)
    assert estimators.gmi(histogram) == pytest.approx(on_these_samples, abs=1e-3)
    assert abs(estimators.capacity(histogram) - 2 * gaussian_llr_capacity(mean)) < 3 * stderr(histogram)


@pytest.mark.parametrize("name", ["map", "zf"])
@pytest.mark.parametrize("snr_db", [-6, 6, 20])
def test_scaling_mimo_llrs_changes_nothing(name, snr_db):
    case = Case(4, 4, snr_db=snr_db, n=100_000)
    llrs, bits = case.run(name), case.bits.astype(np.uint8)
    found = [estimators.capacity(Histogram.of(llrs * np.float32(scale), bits)) for scale in (1, 100, 0.01)]
    assert np.ptp(found) < 0.003


def test_the_papers_estimator_exactly():
    bits, llrs = gaussian_llrs((50_000, 3), 3)
    llrs[:6, 0] = [0, -0.0, np.inf, -np.inf, 1e-40, -1e-10]
    expected = 3.0
    for column, sent in zip(llrs.T.astype(float), bits.T, strict=True):
        shares = np.array([np.histogram(expit(column[sent == b]), 256, (0, 1))[0] / (sent == b).sum() for b in (0, 1)])
        b, k = np.nonzero(shares)
        expected -= (shares[b, k] / 2 * np.log2(shares.sum(axis=0)[k] / shares[b, k])).sum()
    assert estimators.capacity_paper(Histogram.of(llrs, bits)) == pytest.approx(expected, abs=1e-12)


def test_gmi_sees_what_capacity_cannot():
    bits, llrs = gaussian_llrs((100_000, 1), 3)
    flipped, cubed = Histogram.of(-llrs, bits), Histogram.of(llrs**3, bits)
    direct = minimize_scalar(lambda s: np.logaddexp(0, s * llrs**3 * (1 - 2.0 * bits)).mean(), bounds=(0, 2))
    assert estimators.gmi(flipped) == 0 and symptoms.has_opposite_sign(flipped)
    assert estimators.gmi(cubed) == pytest.approx(1 - direct.fun / np.log(2), abs=1e-3)
    for histogram in (flipped, cubed):
        assert estimators.capacity(histogram) == pytest.approx(gaussian_llr_capacity(3), abs=0.008)


def test_hard_decisions_with_unequally_likely_bits():
    rng = np.random.default_rng(0)
    bits = (rng.random((400_000, 1)) < 0.2).astype(np.uint8)
    llrs = np.where(bits ^ (rng.random(bits.shape) < 0.1), 1, -1).astype(np.float32)
    assert estimators.capacity(Histogram.of(llrs, bits)) == pytest.approx(1 - entropy([0.1, 0.9], base=2), abs=0.005)


def test_stderr_covers_although_a_vectors_bits_are_correlated():
    scores = []
    for seed in range(300):
        bits, llrs = gaussian_llrs((10_000, 1), 2, seed)
        histogram = Histogram.of(llrs.repeat(4, axis=1), bits.repeat(4, axis=1))
        scores.append((estimators.capacity(histogram) - 4 * gaussian_llr_capacity(2)) / stderr(histogram))
    assert 0.92 <= np.mean(np.abs(scores) < 1.96) <= 0.98


@given(arrays(np.float32, (40, 2), elements=st.floats(width=32, allow_nan=False)), st.integers(2, 38))
def test_histograms_add_and_survive_packing(llrs, cut):
    bits = (np.arange(80).reshape(40, 2) // 2 % 2).astype(np.uint8)
    whole, parts = (
        Histogram.of(llrs, bits),
        [Histogram.of(llrs[:cut], bits[:cut]), Histogram.of(llrs[cut:], bits[cut:])],
    )
    total = unpack(Histogram, pack(parts[0])) + parts[1]
    for name in ("bins", "counts", "paper_counts"):
        np.testing.assert_array_equal(getattr(total, name), getattr(whole, name))
    assert np.load(io.BytesIO(pack(whole)))["counts"].sum() == 80
    assert np.isfinite([estimators.capacity(total), estimators.gmi(total), stderr(total)]).all()
    inner, outer = abs(np.array(edges(whole.bins)))
    usual = abs(llrs[(abs(llrs) > 1e-37) & np.isfinite(llrs)])[:, None]
    assert ((inner <= usual) & (usual < outer)).any(axis=1).all()


def test_correction_recovers_true_llrs_and_the_crossover_odds():
    bits, llrs = gaussian_llrs((400_000, 2), 2)
    distorted = np.column_stack([llrs[:, 0] ** 3, np.sign(llrs[:, 1])])
    corrected = Correction(Histogram.of(distorted, bits))(distorted)
    assert abs(corrected - llrs)[abs(llrs[:, 0]) < 4, 0].mean() < 0.05
    np.testing.assert_allclose(abs(corrected[:, 1]), np.log(norm.cdf(1) / norm.cdf(-1)), atol=0.02)


@pytest.mark.parametrize("width", [1, 2, 3, 5, 7, 8])
def test_quantised_capacity_matches_quadrature(width):
    def exact(step):
        thresholds = np.r_[-np.inf, step * np.arange(1 - 2 ** (width - 1), 2 ** (width - 1)), np.inf]
        given_one = np.diff(norm.cdf(thresholds, 2, 2))
        return entropy(given_one + given_one[::-1], base=2) - entropy(given_one, base=2)

    bits, llrs = gaussian_llrs((1_000_000, 1), 2)
    quantiser, loss = best_quantiser(Histogram.of(llrs * np.float32(50), bits), width)
    best = max(map(exact, np.geomspace(0.02, 4, 200)))
    assert loss == pytest.approx(gaussian_llr_capacity(2) - best, rel=0.3 if width > 3 else 0.05)
    assert exact(quantiser.step / 50) == pytest.approx(best, abs=0.3 * loss)
    assert len(np.unique(quantiser(np.linspace(-2e3, 2e3, 10**5, dtype=np.float32)))) == 2**width


@pytest.mark.parametrize("vectors", [64, 256, 4096])
def test_a_channels_rate_is_nearly_unbiased_from_few_vectors(vectors):
    bits, llrs = gaussian_llrs((400_000 // vectors, 8, vectors), 2)
    rates, stderrs = channel_rates(llrs, bits)
    assert abs(rates.mean() - 8 * gaussian_llr_capacity(2)) < 0.3 * stderrs.mean()
    assert rates.std() == pytest.approx(stderrs.mean(), rel=0.2)


@pytest.mark.parametrize("mean", [0.05, 2, 12, 1e4])
def test_true_log_odds_give_the_rate_without_bias_and_with_less_scatter(mean):
    bits, llrs = gaussian_llrs((2000, 8, 64), mean)
    rates, stderrs = posterior_rates(llrs)
    assert rates.mean() == pytest.approx(8 * gaussian_llr_capacity(mean), abs=4 * rates.std() / 2000**0.5 + 1e-5)
    assert rates.std() == pytest.approx(np.sqrt(np.mean(stderrs**2)), rel=0.1, abs=1e-6)
    assert rates.std() <= channel_rates(llrs, bits)[0].std()


def test_counting_signs_is_the_same_as_binning_hard_decisions():
    bits, llrs = gaussian_llrs((50, 3, 192), 3)
    np.testing.assert_array_equal(channel_rates(llrs, bits, signs_only=True), channel_rates(np.sign(llrs), bits))


def test_noise_in_the_rates_does_not_inflate_small_outages():
    rng, count = np.random.default_rng(0), 400_000
    noisy = rng.normal(5, 0.6, count) + rng.normal(0, 0.25, count)
    rate, distribution = norm.ppf(0.01, 5, 0.6), Distribution.of(noisy, np.full(count, 0.25), np.full(count, 1 / 64))
    assert np.mean(noisy < rate) > 0.015
    assert distribution.outage(rate).value == pytest.approx(0.01, rel=0.15)
    assert distribution.outage(rate).ci_low < 0.01 < distribution.outage(rate).ci_high
    assert distribution.capacity(0.01).ci_low < rate < distribution.capacity(0.01).ci_high


def test_ber_interval_respects_that_errors_come_in_frames():
    rng, hits = np.random.default_rng(0), 0
    for _ in range(500):
        errors = (rng.random(200) < 0.05) * rng.geometric(1 / 80, 200)
        found = error_rates(4000, 200, np.count_nonzero(errors), errors.sum(), errors @ errors, errors.max())
        hits += found["ber_ci_low"] <= 0.05 * 80 / 4000 <= found["ber_ci_high"]
    assert 0.93 <= hits / 500 < 1


DISTORTIONS = {
    "none": lambda llrs, rng, size: llrs,
    "clipped": lambda llrs, rng, size: llrs.clip(-size, size),
    "rounded": lambda llrs, rng, size: (llrs / size).round(),
    "saturated": lambda llrs, rng, size: np.where(abs(llrs) > size, 127 * np.sign(llrs), llrs),
    "erased": lambda llrs, rng, size: np.where(
        rng.random(llrs.shape) < size / 9, rng.normal(size=llrs.shape), 50 * llrs
    ),
    "shifted": lambda llrs, rng, size: llrs + size,
}


@settings(max_examples=150)
@given(st.sampled_from(list(DISTORTIONS)), st.floats(-2, 2.5), st.floats(0.1, 8), st.integers(7, 15), st.booleans())
def test_capacity_is_not_below_gmi_by_more_than_their_noise(kind, log_mean, size, log_samples, fine):
    bits, llrs = gaussian_llrs((2**log_samples, 3), 10**log_mean, log_samples)
    distorted = DISTORTIONS[kind](llrs, np.random.default_rng(1), size).astype(np.float32)
    histogram = Histogram.of(distorted, bits, fine)
    assert estimators.capacity(histogram) > estimators.gmi(histogram) - 2 * stderr(histogram)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.999])
@pytest.mark.parametrize("jitter", [0, 0.5])
def test_noise_does_not_swallow_the_reliable_llrs_beside_it(share, jitter):
    rng = np.random.default_rng(0)
    bits, is_reliable = rng.integers(0, 2, (10_000, 20), np.uint8), rng.random((10_000, 20)) < share
    sure = (2.0 * bits - 1) * 127 * (1 + jitter * rng.random(bits.shape))
    llrs = np.where(is_reliable, sure, rng.normal(size=bits.shape)).astype(np.float32)
    assert estimators.capacity(Histogram.of(llrs, bits)) / 20 == pytest.approx(is_reliable.mean(), abs=6e-4)
    rates, _ = channel_rates(llrs.reshape(10, 20, 1000), bits.reshape(10, 20, 1000))
    assert rates.mean() / 20 == pytest.approx(is_reliable.mean(), abs=8 / 1000)  # a few bits at the sharp edge


@pytest.mark.parametrize("mean", [6, 12, 20])
def test_rare_errors_leave_no_bias_that_a_large_link_would_add_up(mean):
    bits, llrs = gaussian_llrs((4000, 400), mean)
    on_these_samples = 400 - np.logaddexp(0, llrs * (1 - 2.0 * bits)).sum(axis=1).mean() / np.log(2)
    assert abs(estimators.capacity(Histogram.of(llrs, bits)) - on_these_samples) < 1.6 * 400 / 4000


@pytest.mark.parametrize("offset", [3, -100, 30_000])
def test_an_offset_costs_neither_information_nor_its_correction(offset):
    bits, llrs = gaussian_llrs((200_000, 2), 2)
    shifted = llrs + np.float32([offset, 2 * offset])
    assert symptoms.needs_finer_bins(Histogram.of(shifted, bits))
    assert not symptoms.needs_finer_bins(Histogram.of(llrs, bits))
    halves = [unpack(Histogram, pack(Histogram.of(shifted[i::2].copy(), bits[i::2].copy(), True))) for i in (0, 1)]
    histogram, expected = halves[0] + halves[1], estimators.capacity(Histogram.of(llrs, bits))
    assert estimators.capacity(histogram) == pytest.approx(expected, abs=5e-4) and not symptoms.is_blurred(histogram)
    assert symptoms.is_blurred(Histogram.of(shifted, bits)) == (offset != 3)
    assert abs(Correction(histogram)(shifted) - llrs)[abs(llrs) < 4].mean() < 0.07
    rates, _ = channel_rates(shifted.reshape(-1, 1000, 2).mT, bits.reshape(-1, 1000, 2).mT, any_offset=True)
    assert rates.mean() == pytest.approx(expected, abs=0.007)


def test_uneven_bits_widen_the_error_as_they_should():
    scores = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        bits = (rng.random((10_000, 1)) < 0.05).astype(np.uint8)
        histogram = Histogram.of((4.0 * bits - 2 + 2 * rng.normal(size=bits.shape)).astype(np.float32), bits)
        scores.append((estimators.capacity(histogram) - gaussian_llr_capacity(2)) / stderr(histogram))
    assert 0.9 <= np.mean(np.abs(scores) < 1.96) <= 0.99


@pytest.mark.parametrize("spread", [0, 0.05, 0.2])
def test_noise_that_is_all_of_the_spread_is_taken_out_too(spread):
    rng, count = np.random.default_rng(0), 20_000
    noisy = rng.normal(5, np.hypot(spread, 0.1), count)
    found = Distribution.of(noisy, np.full(count, 0.1), np.full(count, 0.002)).capacity(0.02)
    truth = 5 + spread * norm.ppf(0.02)
    assert found.ci_low < truth < found.ci_high
    assert abs(found.value - truth) < abs(np.quantile(noisy, 0.02) - truth) / 2.5


def test_pooled_runs_are_one_run():
    rates, exact = np.random.default_rng(0).exponential(size=30_000), np.zeros(30_000)
    whole = Distribution.of(rates, exact, exact)
    parts = [Distribution.of(rates[part], exact[part], exact[part]) for part in (slice(1000), slice(1000, None))]
    pooled = Distribution.pooled(parts)
    assert pooled.trials == 30_000 and whole.outage(0.001).value == np.mean(rates < 0.001)
    for rate in (0.001, 0.05, 1):
        assert pooled.outage(rate) == pytest.approx(whole.outage(rate), abs=7e-4 * rate**0.5 + 4e-5)
    same_file = [Distribution.of(rates, exact, exact, population=500)] * 3
    assert Distribution.pooled(same_file).trials == 500


@pytest.mark.parametrize(
    ("shape", "fine"), [((2000, 64), False), ((500, 160), False), ((20_000, 1), True), ((300, 2), True)]
)
def test_centred_llrs_are_not_said_to_read_low(shape, fine):
    samples = [gaussian_llrs(shape, mean, seed) for mean in (0.01, 0.1, 0.6, 3) for seed in range(30)]
    assert not any(symptoms.is_blurred(Histogram.of(llrs, bits, fine)) for bits, llrs in samples)
