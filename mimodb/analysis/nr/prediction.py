"""The SNR that a transport block needs behind a demodulator, from stored capacities and the code's calibration."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from mimodb.analysis.nr.band import Band
from mimodb.analysis.nr.calibration import Calibration, Information, probits
from mimodb.analysis.results.curves import UNKNOWN, Measured, RequiredSnr, Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.llrs import histogram_of
from mimodb.analysis.results.pooling import answering_runs, pooled_outage
from mimodb.chain.link import Link
from mimodb.measure.capacity import position_capacities
from mimodb.measure.outage import Distribution
from mimodb.options.limits import MAX_SNR
from mimodb.store.catalog import asset_data

# The model's standard error in information, times √(R (1 − R)), and what block fading adds to it in dB. They were
# chosen from the differences between predicted and simulated SNRs. docs/nr.md gives the coverage that they lead to.
_MODEL_ERROR = {"soft": 0.006, "hard": 0.012}
_BLOCK_FADING_ERROR_DB = 0.15
_VAGUE_DB = 0.4  # of the model's error, beyond which a check would let errors of over 1 dB pass
_STEPS = 4
_DRAWS, _QUANTILES = 8, 128


@dataclass(frozen=True)
class Prediction:
    rate: float  # the capacity or ε-capacity that it takes, in bpcu
    required_snr: RequiredSnr | None = None
    doubt: float = 0.0  # of that rate: the calibration's error and the model's
    spread: float = 0.0  # in bpcu: the standard deviation, from frame to frame, of what a frame has less what it needs
    channels: int = 0  # under block fading, how many it rests on

    @property
    def decibels_a_bpcu(self) -> float:
        return sum(self.required_snr.weights.values()) if self.required_snr else 0.0

    @property
    def width(self) -> float:
        """The dB for a probit of the block error rate."""
        return self.spread * self.decibels_a_bpcu

    @property
    def is_vague(self) -> bool:
        """Whether the capacity rises so slowly here that a simulation is the better way to the SNR."""
        return self.decibels_a_bpcu * self.doubt > _VAGUE_DB

    @property
    def is_above_ceiling(self) -> bool:
        """Whether the demodulator stays below the rate up to the highest SNR that there is."""
        series = self.required_snr.series if self.required_snr else None
        return series is not None and series.snrs[-1] >= MAX_SNR and max(series.values) < self.rate

    @property
    def snr(self) -> Measured:
        snr = self.required_snr.snr if self.required_snr else UNKNOWN
        of_block_fading = _BLOCK_FADING_ERROR_DB if self.channels else 0.0
        return Measured(snr.value, hypot(snr.stderr, self.decibels_a_bpcu * self.doubt, of_block_fading))


class Predictor:
    def __init__(self, dataset: Dataset, bler: float) -> None:
        self._dataset, self._bler = dataset, bler
        self._ergodic = {(each.spec.link, each.label): each for each in dataset.ergodic}
        self._variances = dataset.capacity.set_index("point_id")[["bit_variance", "vector_variance"]].to_dict("index")
        self._bands: dict[tuple[Link, int], Band] = {}

    @cached_property
    def _quasi_static(self) -> dict[tuple[Link, str], Series]:
        return {(each.spec.link, each.label): each for each in self._dataset.epsilon_capacity(self._bler)}

    @cached_property
    def _distributions(self) -> dict[int, Distribution]:
        table = pooled_outage(answering_runs(self._dataset.outage, "aim_epsilons", self._bler))
        return dict(zip(table.point_id, table.distribution, strict=True))

    def under_fast_fading(self, calibration: Calibration, link: Link, label: str) -> Prediction:
        """What the code needs depends a little on the LLRs, and they depend on the SNR, so it takes a few steps."""
        rate, series = calibration.information.mean * link.bits_per_vector, self._ergodic.get((link, label))
        if series is None:
            return Prediction(rate)
        for _ in range(_STEPS):
            mean, deviation = calibration.block_need(self._llrs(series, rate))
            needed = mean + probits(calibration.code, self._bler) * deviation
            rate = (rate + 2 * needed * link.bits_per_vector) / 3  # damped, since it can swing near the ceiling
        return _prediction(calibration, series, rate, deviation * link.bits_per_vector)

    def under_block_fading(self, calibration: Calibration, link: Link, label: str) -> Prediction:
        """Averages the chance of a loss over the distribution of R_H. The LLRs' variances are the ergodic ones."""
        rate, width = calibration.information.mean * link.bits_per_vector, link.bits_per_vector
        ergodic, series = self._ergodic.get((link, label)), self._quasi_static.get((link, label))
        if ergodic is None or series is None:
            return Prediction(rate)
        mean, deviation = calibration.block_need(self._llrs(ergodic, rate))
        places = _places(series, rate)
        offsets = self._band(link, series.snrs[min(places)]).offsets(calibration.code)
        needs = width * np.random.default_rng(0).normal(mean, deviation, (_DRAWS, *offsets.shape))
        stored = {k: self._distributions[series.point_ids[k]] for k in places}
        rate = sum(weight * (series.values[k] + self._shift(stored[k], needs, offsets)) for k, weight in places.items())
        fewest = min(stored.values(), key=lambda each: each.channels)
        spread = hypot(_spread(fewest), deviation * width)
        return replace(_prediction(calibration, series, rate, spread), channels=fewest.channels)

    def layer_imbalance(self, link: Link, label: str, rate: float) -> float:
        """Return the information in a code bit of the best layer less that of the worst, near an ergodic rate."""
        series = self._ergodic[link, label]
        histogram = histogram_of(self._dataset.store, [series.point_ids[min(_places(series, rate))]])
        return float(np.ptp(position_capacities(histogram).reshape(link.tx, -1).mean(axis=1)))

    def _band(self, link: Link, snr_db: float) -> Band:
        if (key := (link, 10 * round(snr_db / 10))) not in self._bands:
            self._bands[key] = Band(*key, {digest: asset_data(self._dataset.store, digest) for digest in link.digests})
        return self._bands[key]

    def _shift(self, distribution: Distribution, needs: np.ndarray, offsets: np.ndarray) -> float:
        """By how much every R_H of a point must rise to meet the BLER, given samples of what the code blocks need."""
        rates, shares = distribution.rates[0].astype(float), distribution.ranks / (distribution.channels + 1)
        worst = np.quantile(
            (needs - _spread(distribution) * offsets).max(axis=2), (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        )

        def excess(shift: float) -> float:
            return float(np.interp(worst - shift, rates, shares, 0, 1).mean()) - self._bler

        return brentq(excess, worst[0] - rates[-1] - 1, worst[-1] - rates[0] + 1, xtol=1e-4)

    def _llrs(self, series: Series, rate: float) -> Information:
        """Where the curve has this rate."""
        places, width = _places(series, rate), series.spec.link.bits_per_vector
        of_bit, of_vector = (
            float(np.prod([max(self._variances[series.point_ids[k]][name], 1e-6) ** w for k, w in places.items()]))
            for name in ("bit_variance", "vector_variance")
        )
        return Information(rate / width, of_bit, of_vector / width)


def _spread(distribution: Distribution) -> float:
    """The standard deviation of a normal distribution with the same lower flank."""
    low, high = np.interp(ndtr([-1.75, -0.75]) * distribution.channels, distribution.ranks, distribution.rates[0])
    return float(high - low)


def _places(series: Series, rate: float) -> dict[int, float]:
    """The points between which a curve has this rate, with their weights; or else the one that comes closest."""
    if (solution := series.required_snr(rate).solution) is None:
        return {int(np.abs(np.subtract(series.values, rate)).argmin()): 1.0}
    low, high = solution.weights
    place = (solution.snr_db - series.snrs[low]) / (series.snrs[high] - series.snrs[low])
    return {low: 1 - place, high: place}


def _prediction(calibration: Calibration, series: Series, rate: float, spread: float) -> Prediction:
    code_rate = calibration.code.rate
    doubt = hypot(calibration.stderr, _MODEL_ERROR[series.spec.output] * sqrt(code_rate * (1 - code_rate)))
    return Prediction(rate, series.required_snr(rate), doubt * series.spec.link.bits_per_vector, spread)
