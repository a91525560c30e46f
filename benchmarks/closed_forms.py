"""Exact values for the coverage study, in plain NumPy and SciPy."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import j0, roots_hermitenorm
from scipy.stats import entropy, gamma, norm

_GAINS_DB = np.arange(-70, 60.01, 0.25)
_NODES = np.linspace(-9, 9, 1441)


def bit_information(given_zero: np.ndarray, given_one: np.ndarray) -> float:
    """I(c; Λ) for an even bit, from the probabilities of Λ's values."""
    conditional = (entropy(given_zero, base=2) + entropy(given_one, base=2)) / 2
    return float(entropy(given_zero + given_one, base=2) - conditional)


def gaussian_llr_information(mean: float) -> float:
    """For Λ that is normal with this mean and twice that variance."""
    nodes, weights = roots_hermitenorm(150)
    return float(1 - weights @ np.logaddexp(0, -mean - np.sqrt(2 * mean) * nodes) / weights.sum() / np.log(2))


def quantised_llr_information(mean: float, thresholds: np.ndarray) -> float:
    edges = np.r_[-np.inf, thresholds, np.inf]
    given = [np.diff(norm.cdf(edges, centre, np.sqrt(2 * mean))) for centre in (-mean, mean)]
    return bit_information(*given)


@cache
def _qpsk(hard: bool) -> CubicSpline:
    """The rate of one 4-QAM symbol against its SNR in dB."""
    snr = 10 ** (_GAINS_DB / 10)
    if hard:
        wrong = norm.sf(np.sqrt(snr))
        return CubicSpline(_GAINS_DB, 2 - 2 * entropy([wrong, 1 - wrong], base=2))
    weights, llrs = norm.pdf(_NODES) / norm.pdf(_NODES).sum(), 2 * snr[:, None] + 2 * np.sqrt(snr)[:, None] * _NODES
    return CubicSpline(_GAINS_DB, 2 - 2 * np.logaddexp(0, -llrs) @ weights / np.log(2))


def qpsk_rate(snr: np.ndarray, hard: bool = False) -> np.ndarray:
    return _qpsk(hard)(np.clip(10 * np.log10(snr), _GAINS_DB[0], _GAINS_DB[-1]))


def _zf_snrs(tx: int, rx: int, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities and values of a layer's SNR on Rayleigh fading. Its gain has the law Gamma(rx − tx + 1) / tx."""
    gains = np.geomspace(1e-9, 4 * rx + 40, 20_000)
    weights = gamma.pdf(gains, rx - tx + 1) * gains
    return weights / weights.sum(), gains * 10 ** (snr_db / 10) / tx


def zf_error_rates(tx: int, rx: int, snr_db: float) -> dict[str, float]:
    """The uncoded bit and symbol error rates of 4-QAM on Rayleigh fading."""
    weights, snrs = _zf_snrs(tx, rx, snr_db)
    wrong = norm.sf(np.sqrt(snrs))
    return {"ber": float(weights @ wrong), "ser": float(weights @ (wrong * (2 - wrong)))}


def zf_capacity(tx: int, rx: int, snr_db: float, hard: bool = False) -> float:
    """The ergodic capacity of 4-QAM on Rayleigh fading."""
    weights, snrs = _zf_snrs(tx, rx, snr_db)
    if hard:
        wrong = weights @ norm.sf(np.sqrt(snrs))
        return float(2 * tx * (1 - entropy([wrong, 1 - wrong], base=2)))
    return float(tx * weights @ qpsk_rate(snrs))


@cache
def zf_required_snr(tx: int, rx: int, rate: float, hard: bool = False) -> float:
    return brentq(lambda snr_db: zf_capacity(tx, rx, snr_db, hard) - rate, -60, 60, xtol=1e-5)


@cache
def _zf_gains(tx: int, rx: int, channels: int) -> np.ndarray:
    """1 / [(HᴴH)⁻¹]ₖₖ, with HᴴH drawn by Bartlett's decomposition."""
    rng, parts = np.random.default_rng(0), []
    for _ in range(channels // 10_000):
        factor = np.triu(rng.normal(size=(10_000, tx, tx, 2)) @ [1, 1j] / np.sqrt(2), 1)
        factor[:, range(tx), range(tx)] = np.sqrt(rng.gamma(rx - np.arange(tx), size=(10_000, tx)))
        parts.append(1 / (np.abs(np.linalg.inv(factor)) ** 2).sum(axis=2))
    return np.concatenate(parts)


@cache
def zf_outage_snr(tx: int, rx: int, rate: float, epsilon: float, hard: bool = False) -> float:
    """The SNR at which this share of the channels cannot carry the rate."""
    return brentq(lambda snr: np.quantile(zf_channel_rates(tx, rx, snr, hard), epsilon) - rate, -30, 50, xtol=1e-4)


def zf_channel_rates(tx: int, rx: int, snr_db: float, hard: bool = False, channels: int = 400_000) -> np.ndarray:
    """R_H for 4-QAM, exact for each of many Rayleigh channels."""
    return qpsk_rate(_zf_gains(tx, rx, channels) * 10 ** (snr_db / 10) / tx, hard).sum(axis=1)


def _gamma_quantiles(shape: float, count: int) -> np.ndarray:
    return gamma.ppf((np.arange(count) + 0.5) / count, shape)


def optimum_combining_rates(rx: int, snr_db: float, inr_db: float) -> np.ndarray:
    """Equally likely rates of one layer of 4-QAM behind optimum combining, with one interferer on Rayleigh fading.

    The signal's power is Γ(rx − 1) orthogonal to the interferer g, and Γ(1) along it, where the noise is higher by
    the factor 1 + INR ‖g‖².
    """
    across, along, interferer = np.ix_(_gamma_quantiles(rx - 1, 400), _gamma_quantiles(1, 40), _gamma_quantiles(rx, 40))
    return qpsk_rate(10 ** (snr_db / 10) * (across + along / (1 + 10 ** (inr_db / 10) * interferer))).ravel()


def slot_covariance(delays: np.ndarray, powers: np.ndarray, doppler: float, subcarriers: int) -> np.ndarray:
    """The covariance of all resource elements of a slot at 30 kHz, with Jakes's spectrum and delays in seconds."""
    symbol, subcarrier = np.divmod(np.arange(14 * subcarriers), subcarriers)
    in_frequency = np.exp(-2j * np.pi * 30e3 * np.subtract.outer(subcarrier, subcarrier)[..., None] * delays) @ powers
    return j0(2 * np.pi * doppler * np.subtract.outer(symbol, symbol) * 0.5e-3 / 14) * in_frequency


def wiener_errors(covariance: np.ndarray, symbols: list[int], snr_db: float) -> np.ndarray:
    """The mean square error of the Wiener filter at each data element, for one layer with DMRS in these symbols."""
    symbol, subcarrier = np.divmod(np.arange(len(covariance)), len(covariance) // 14)
    is_pilot = np.isin(symbol, symbols) & (subcarrier % 2 == 0)
    cross = covariance[~np.isin(symbol, symbols)][:, is_pilot]
    received = covariance[is_pilot][:, is_pilot] + 10 ** (-snr_db / 10) / 2 * np.eye(is_pilot.sum())
    return 1 - np.einsum("ep,pe->e", cross, np.linalg.solve(received, cross.conj().T)).real


def wiener_capacity(errors: np.ndarray, rx: int, snr_db: float) -> float:
    """The capacity of one layer of 4-QAM with those errors. They act as Gaussian noise, since |x| is constant."""
    sinr = (1 - errors) / (10 ** (-snr_db / 10) + errors)
    return float(qpsk_rate(np.outer(sinr, _gamma_quantiles(rx, 2000))).mean())
