"""Predicting the SNR that a transport block needs with a demodulator, from stored capacities and a calibration.

A calibration is the information per code bit that the code was measured to need on a reference link. The model, in
`Calibration.required_information`, adjusts it for the variances of the demodulator's LLRs. The prediction is the SNR at
which the demodulator's capacity provides that information.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from mimodb.analysis.nr.band import FrequencySelectivity
from mimodb.analysis.nr.calibration import Calibration, LlrInformation, code_block_quantile
from mimodb.analysis.results.curves import UNKNOWN, Measured, RequiredSnr, Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.llrs import histogram_of
from mimodb.analysis.results.pooling import best_run_per_seed, pooled_outage
from mimodb.chain.link import Link
from mimodb.measure.capacity import position_capacities
from mimodb.measure.outage import Distribution
from mimodb.options.limits import MAX_SNR
from mimodb.store.catalog import asset_data

# The model's standard error is _MODEL_ERROR · √(R (1 − R)) bits per code bit at the code rate R, and block fading adds
# an error in dB. Both were chosen from the differences between predicted and simulated SNRs. docs/methods-nr.md
# gives the measured coverage, and the bias on transport blocks of 1 or 2 PRBs, which these errors do not cover.
_MODEL_ERROR = {"soft": 0.006, "hard": 0.012}
_BLOCK_FADING_ERROR_DB = 0.15
_MAX_MODEL_ERROR_DB = 0.4  # With a larger standard error, a check by decoding would let errors of over 1 dB pass.
_FIXED_POINT_STEPS = 4
_DRAWS = 8  # the random draws of each code block's required information, for each sampled fading block
_QUANTILES = 128  # the number of quantiles that summarise what the worst code block requires


@dataclass(frozen=True)
class Prediction:
    """The capacity that a code needs for a target BLER, and the SNR at which a demodulator provides it."""

    rate: float  # the required ergodic capacity or ε-capacity, in bpcu
    required_snr: RequiredSnr | None = None  # None if the capacity curve is not stored
    calibration_stderr: float = 0.0  # the error of `rate` that is due to the calibration, in bpcu
    model_stderr: float = 0.0  # the error of `rate` that is due to the model, in bpcu
    # The standard deviation across frames, in bpcu, of the information that a frame gets minus what it needs.
    margin_deviation: float = 0.0
    channels: int = 0  # under block fading, the number of fading blocks that the prediction is based on

    @property
    def db_per_bpcu(self) -> float:
        """The inverse slope of the capacity curve at the predicted SNR, or 0 if that SNR is unknown."""
        return sum(self.required_snr.weights.values()) if self.required_snr else 0.0

    @property
    def db_per_probit(self) -> float:
        """The predicted inverse slope of the waterfall, with the BLER in probits, Φ⁻¹(BLER)."""
        return self.margin_deviation * self.db_per_bpcu

    @property
    def calibration_error_db(self) -> float:
        """The standard error of the predicted SNR that is due to the calibration."""
        return self.db_per_bpcu * self.calibration_stderr

    @property
    def model_error_db(self) -> float:
        """The standard error of the predicted SNR that is due to the model of the required information."""
        return self.db_per_bpcu * self.model_stderr

    @property
    def block_fading_error_db(self) -> float:
        """The standard error of the predicted SNR that is due to the model of block fading, or 0 under fast fading."""
        return _BLOCK_FADING_ERROR_DB if self.channels else 0.0

    @property
    def code_error_db(self) -> float:
        """The standard error of the predicted SNR that is not due to the capacity curve."""
        return hypot(self.calibration_error_db, self.model_error_db, self.block_fading_error_db)

    @property
    def is_too_uncertain(self) -> bool:
        """Whether the capacity rises so slowly at the predicted SNR that a simulation should replace the prediction."""
        return self.db_per_bpcu * hypot(self.calibration_stderr, self.model_stderr) > _MAX_MODEL_ERROR_DB

    @property
    def is_above_ceiling(self) -> bool:
        """Whether the demodulator's capacity stays below the required rate up to MAX_SNR."""
        series = self.required_snr.series if self.required_snr else None
        return series is not None and series.snrs[-1] >= MAX_SNR and max(series.values) < self.rate

    @property
    def snr(self) -> Measured:
        """The predicted SNR in dB. Its standard error includes the capacity curve, the calibration and the model."""
        snr = self.required_snr.snr if self.required_snr else UNKNOWN
        return Measured(snr.value, hypot(snr.stderr, self.code_error_db))


class Predictor:
    """Predict SNRs for one target BLER, from the capacity curves and outage results of a dataset.

    Its methods identify a curve by its `link` and by the `label` of its demodulator.
    """

    def __init__(self, dataset: Dataset, bler: float) -> None:
        self._dataset = dataset
        self._bler = bler
        self._ergodic = {(series.spec.link, series.label): series for series in dataset.ergodic}
        self._variances = dataset.capacity.set_index("point_id")[["bit_variance", "vector_variance"]].to_dict("index")
        self._selectivities: dict[tuple[Link, int], FrequencySelectivity] = {}

    @cached_property
    def _quasi_static(self) -> dict[tuple[Link, str], Series]:
        """The ε-capacity curves at ε = BLER, by link and label."""
        return {(series.spec.link, series.label): series for series in self._dataset.epsilon_capacity(self._bler)}

    @cached_property
    def _distributions(self) -> dict[int, Distribution]:
        """The distributions of R_H, the system capacity of one fading block, by point id."""
        table = pooled_outage(best_run_per_seed(self._dataset.outage, "aim_epsilons", self._bler))
        return dict(zip(table.point_id, table.distribution, strict=True))

    def under_fast_fading(self, calibration: Calibration, link: Link, label: str) -> Prediction:
        """Predict the SNR at which the ergodic capacity reaches the rate that the code needs.

        That rate depends a little on the LLRs' variances, which depend on the SNR. A fixed-point iteration finds it.
        """
        rate = calibration.information.mean * link.bits_per_vector
        series = self._ergodic.get((link, label))
        if series is None:
            return Prediction(rate)
        for _ in range(_FIXED_POINT_STEPS):
            mean, deviation = calibration.required_information(self._llr_information(series, rate))
            information = mean + code_block_quantile(calibration.code, self._bler) * deviation
            # The step is damped, since the iteration can oscillate near the curve's ceiling.
            rate = (rate + 2 * information * link.bits_per_vector) / 3
        return _prediction(calibration, series, rate, deviation * link.bits_per_vector)

    def under_block_fading(self, calibration: Calibration, link: Link, label: str) -> Prediction:
        """Predict the SNR by averaging the probability of a frame error over the distribution of R_H.

        R_H is the system capacity of one fading block. The LLRs' variances are taken from the ergodic curve.
        """
        rate = calibration.information.mean * link.bits_per_vector
        bits_per_vector = link.bits_per_vector
        ergodic = self._ergodic.get((link, label))
        series = self._quasi_static.get((link, label))
        if ergodic is None or series is None:
            return Prediction(rate)
        mean, deviation = calibration.required_information(self._llr_information(ergodic, rate))
        weights = _interpolation_weights(series, rate)
        offsets = self._selectivity(link, series.snrs[min(weights)]).offsets(calibration.code)
        required_rates = bits_per_vector * np.random.default_rng(0).normal(mean, deviation, (_DRAWS, *offsets.shape))
        distributions = {k: self._distributions[series.point_ids[k]] for k in weights}
        rate = sum(
            weight * (series.values[k] + self._rate_shift(distributions[k], required_rates, offsets))
            for k, weight in weights.items()
        )
        least_sampled = min(distributions.values(), key=lambda distribution: distribution.channels)
        margin_deviation = hypot(_lower_tail_deviation(least_sampled), deviation * bits_per_vector)
        return replace(_prediction(calibration, series, rate, margin_deviation), channels=least_sampled.channels)

    def layer_imbalance(self, link: Link, label: str, rate: float) -> float:
        """Return the range of the layers' information per code bit, near the SNR where the capacity is `rate` bpcu."""
        series = self._ergodic[link, label]
        histogram = histogram_of(self._dataset.store, [series.point_ids[min(_interpolation_weights(series, rate))]])
        return float(np.ptp(position_capacities(histogram).reshape(link.layers, -1).mean(axis=1)))

    def _selectivity(self, link: Link, snr_db: float) -> FrequencySelectivity:
        """Return the link's frequency selectivity at the nearest multiple of 10 dB. The result is cached."""
        if (key := (link, 10 * round(snr_db / 10))) not in self._selectivities:
            assets = {digest: asset_data(self._dataset.store, digest) for digest in link.digests}
            self._selectivities[key] = FrequencySelectivity(*key, assets)
        return self._selectivities[key]

    def _rate_shift(self, distribution: Distribution, required_rates: np.ndarray, offsets: np.ndarray) -> float:
        """Return the bpcu by which the capacity R_H of every channel must rise to meet the target BLER.

        `required_rates` holds random draws of what each code block needs, in bpcu and of shape (draws, fading blocks,
        code blocks). `offsets`, of shape (fading blocks, code blocks), says how much more information each code block
        gets than the mean over the band, in standard deviations of R_H.
        """
        rates = distribution.rates[0].astype(float)
        cdf = distribution.ranks / (distribution.channels + 1)
        worst = np.quantile(
            (required_rates - _lower_tail_deviation(distribution) * offsets).max(axis=2),
            (np.arange(_QUANTILES) + 0.5) / _QUANTILES,
        )

        def excess_bler(shift: float) -> float:
            return float(np.interp(worst - shift, rates, cdf, 0, 1).mean()) - self._bler

        return brentq(excess_bler, worst[0] - rates[-1] - 1, worst[-1] - rates[0] + 1, xtol=1e-4)

    def _llr_information(self, series: Series, rate: float) -> LlrInformation:
        """Return the information in the LLRs where an ergodic curve reaches `rate` bpcu.

        The logarithms of the variances are interpolated between the stored points.
        """
        weights = _interpolation_weights(series, rate)
        bits_per_vector = series.spec.link.bits_per_vector
        bit_variance, vector_variance = (
            float(np.prod([max(self._variances[series.point_ids[k]][name], 1e-6) ** w for k, w in weights.items()]))
            for name in ("bit_variance", "vector_variance")
        )
        return LlrInformation(rate / bits_per_vector, bit_variance, vector_variance / bits_per_vector)


def _lower_tail_deviation(distribution: Distribution) -> float:
    """Return the standard deviation, in bpcu, of the normal distribution that matches the 4% and 23% quantiles."""
    # These quantiles are one standard deviation apart.
    low, high = np.interp(ndtr([-1.75, -0.75]) * distribution.channels, distribution.ranks, distribution.rates[0])
    return float(high - low)


def _interpolation_weights(series: Series, rate: float) -> dict[int, float]:
    """Return the interpolation weights, by index, of the two points between which a curve reaches `rate` bpcu.

    If no two points enclose the rate, the point with the closest rate gets the weight 1.
    """
    if (solution := series.required_snr(rate).solution) is None:
        return {int(np.abs(np.subtract(series.values, rate)).argmin()): 1.0}
    low, high = solution.weights
    fraction = (solution.snr_db - series.snrs[low]) / (series.snrs[high] - series.snrs[low])
    return {low: 1 - fraction, high: fraction}


def _prediction(calibration: Calibration, series: Series, rate: float, margin_deviation: float) -> Prediction:
    """Return the prediction that a curve must reach `rate` bpcu, with the errors of the calibration and the model."""
    code_rate = calibration.code.rate
    bits_per_vector = series.spec.link.bits_per_vector
    calibration_stderr = bits_per_vector * calibration.stderr
    model_stderr = bits_per_vector * _MODEL_ERROR[series.spec.decoder_input] * sqrt(code_rate * (1 - code_rate))
    return Prediction(rate, series.required_snr(rate), calibration_stderr, model_stderr, margin_deviation)
