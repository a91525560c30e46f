"""Finding the approximate SNR at which a curve reaches a rate, from a few small trials.

A trial is a small simulation that is not stored. C is the capacity, and R0 the number of code bits in a vector. The
ε-capacity is the rate whose outage probability is ε.
"""

from dataclasses import dataclass, field
from math import ceil, log, log10

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.trials import Trials, ergodic_rate, iterative_rate, outage_tally
from mimodb.spec.curves import Curve

_USUAL_SLOPE = 0.25  # the typical slope of logit(C / R0), per dB
_MAX_STEP_DB = 10.0
_TOLERANCE_DB = 0.7
_MOST_TRIALS = 30
_LEAST_VECTORS = 250
_LEAST_CHANNELS, _MOST_CHANNELS = 200, 1000
_OUTAGES = 5  # A trial should have this many channels beyond the ε-quantile.
_LEAST_EPSILON = _OUTAGES / _MOST_CHANNELS


@dataclass
class SnrBracketer:
    """A search for the SNR at which one demodulator on one link reaches a rate.

    All trials use the same samples, so the estimated curve is smooth. In the methods, `epsilon` selects the ε-capacity,
    and None selects the ergodic capacity.
    """

    trials: Trials
    demodulator: Demodulator
    link: Link
    share: float  # the size of one ergodic trial, as a share of the link's usual batch of vectors
    seed: int = 0
    limit: float | None = None  # the seconds that a trial may take
    with_feedback: bool = False  # If true, the ergodic rate is that of an iterative receiver.
    ergodic: dict[float, tuple[float, float]] = field(default_factory=dict)  # (rate, standard error) by SNR in dB
    highest_rate: float = 0.0  # the highest rate in the trials of the last search, in bpcu

    @property
    def vectors(self) -> int:
        """The number of vectors in one ergodic trial."""
        return max(round(self.share * self.link.block_vectors), _LEAST_VECTORS)

    def vectors_for(self, epsilon: float | None) -> int:
        """Return the number of vectors in one trial for the ε-capacity, or for the ergodic capacity."""
        return self.vectors if epsilon is None else _channels(epsilon) * RUN

    def rate_at(self, snr_db: float, epsilon: float | None = None) -> float:
        """Return a trial's estimate of the ε-capacity or the ergodic capacity, in bpcu."""
        arguments = self.demodulator, self.link, snr_db
        if epsilon is None:
            if snr_db not in self.ergodic:
                trial = iterative_rate if self.with_feedback else ergodic_rate
                self.ergodic[snr_db] = self.trials(trial, *arguments, self.vectors, seed=self.seed, limit=self.limit)
            return self.ergodic[snr_db][0]
        curve = Curve("outage", self.link, "", "", self.seed, "", self.demodulator.output, channel_samples=RUN)
        tally = self.trials(outage_tally, *arguments, curve, _channels(epsilon), seed=self.seed, limit=self.limit)
        return float(np.quantile(tally.rates, epsilon))

    def snr_for(self, rate: float, epsilon: float | None = None) -> float | None:
        """Return the approximate SNR in dB for a rate in bpcu, or None if the curve stays below the rate.

        For an ε that is too small for a trial, the SNR is extrapolated from the smallest decade of ε that a trial
        shows.
        """
        if epsilon is None or epsilon >= _LEAST_EPSILON:
            return self._search(rate, epsilon)
        common_snr = self._search(rate, 10 * _LEAST_EPSILON)
        rare_snr = self._search(rate, _LEAST_EPSILON)
        if common_snr is None or rare_snr is None:
            return None
        return min(rare_snr + np.clip(rare_snr - common_snr, 0, 10) * log10(_LEAST_EPSILON / epsilon), MAX_SNR)

    def _search(self, rate: float, epsilon: float | None) -> float | None:
        """Find the SNR by the secant method on logit(C / R0), starting a little above what Gaussian inputs need."""
        layers = min(self.link.layers, self.link.rx)
        target_logit = self._logit(rate)
        snr_db = 10 * log10(max(2 ** (rate / layers) - 1, 1e-9) * layers / self.link.rx) + 4
        below, above = -np.inf, np.inf
        last = None
        self.highest_rate = 0.0
        for _ in range(_MOST_TRIALS):
            snr_db = round(float(np.clip(snr_db, MIN_SNR, MAX_SNR)), 1)
            trial_rate = self.rate_at(snr_db, epsilon)
            logit = self._logit(trial_rate)
            self.highest_rate = max(self.highest_rate, trial_rate)
            below, above = (snr_db, above) if trial_rate < rate else (below, snr_db)
            if below >= MAX_SNR or above <= MIN_SNR:
                return None if trial_rate < rate else snr_db
            slope = _USUAL_SLOPE if last is None or last[0] == snr_db else (logit - last[1]) / (snr_db - last[0])
            step = float(np.clip((target_logit - logit) / max(slope, 1e-9), -_MAX_STEP_DB, _MAX_STEP_DB))
            next_snr_db = snr_db + step if below <= snr_db + step <= above else (below + above) / 2
            if last is not None and abs(next_snr_db - snr_db) < _TOLERANCE_DB:
                return next_snr_db
            last = (snr_db, logit)
            # A tiny step would give a noisy slope, so it is lengthened by 1 dB.
            snr_db = next_snr_db + (np.copysign(1, step) if abs(step) < _TOLERANCE_DB else 0)
        return snr_db

    def _logit(self, rate: float) -> float:
        """Return logit(rate / R0), limited so that it stays finite."""
        share = min(max(rate / self.link.bits_per_vector, 1e-4), 1 - 1e-4)
        return log(share / (1 - share))


def _channels(epsilon: float) -> int:
    """Return the number of channels in a trial for the ε-capacity."""
    return min(max(ceil(_OUTAGES / min(epsilon, 1 - epsilon)), _LEAST_CHANNELS), _MOST_CHANNELS)
