"""Finding, from a few small trials, about where a curve reaches a rate."""

from dataclasses import dataclass, field
from math import ceil, log, log10

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.trials import Trials, ergodic_rate, iterative_rate, outage_tally
from mimodb.spec.curves import Curve

_USUAL_SLOPE = 0.25  # of the logit of C / R0, for each dB
_LONGEST_STEP, _CLOSE_ENOUGH, _MOST_TRIALS = 10.0, 0.7, 30
_LEAST_VECTORS, _LEAST_CHANNELS, _MOST_CHANNELS, _OUTAGES = 250, 200, 1000, 5
_LEAST_EPSILON = _OUTAGES / _MOST_CHANNELS


@dataclass
class SnrBracketer:
    """For one demodulator on one link. Every trial has the same samples, so the curve that it sees is smooth."""

    trials: Trials
    demodulator: Demodulator
    link: Link
    share: float  # of a block's vectors, for one ergodic trial
    seed: int = 0
    limit: float | None = None  # the seconds that a trial may take
    with_feedback: bool = False  # so that its ergodic rate is the iterative one
    ergodic: dict[float, tuple[float, float]] = field(default_factory=dict)  # rates with their errors, by SNR
    highest: float = 0.0  # the highest rate of the last search

    @property
    def vectors(self) -> int:
        return max(round(self.share * self.link.block_vectors), _LEAST_VECTORS)

    def vectors_for(self, epsilon: float | None) -> int:
        return self.vectors if epsilon is None else _channels(epsilon) * RUN

    def rate_at(self, snr_db: float, epsilon: float | None = None) -> float:
        own = self.demodulator, self.link, snr_db
        if epsilon is None:
            if snr_db not in self.ergodic:
                trial = iterative_rate if self.with_feedback else ergodic_rate
                self.ergodic[snr_db] = self.trials(trial, *own, self.vectors, seed=self.seed, limit=self.limit)
            return self.ergodic[snr_db][0]
        curve = Curve("outage", self.link, "", "", self.seed, "", self.demodulator.output, channel_samples=RUN)
        tally = self.trials(outage_tally, *own, curve, _channels(epsilon), seed=self.seed, limit=self.limit)
        return float(np.quantile(tally.rates, epsilon))

    def snr_for(self, rate: float, epsilon: float | None = None) -> float | None:
        """None if it stays below the rate. Outages rarer than a trial shows are extrapolated from the decade above."""
        if epsilon is None or epsilon >= _LEAST_EPSILON:
            return self._search(rate, epsilon)
        commoner, rarer = self._search(rate, 10 * _LEAST_EPSILON), self._search(rate, _LEAST_EPSILON)
        if commoner is None or rarer is None:
            return None
        return min(rarer + np.clip(rarer - commoner, 0, 10) * log10(_LEAST_EPSILON / epsilon), MAX_SNR)

    def _search(self, rate: float, epsilon: float | None) -> float | None:
        """By secants, from a little above what Gaussian inputs need."""
        layers, goal = min(self.link.tx, self.link.rx), self._logit(rate)
        snr_db = 10 * log10(max(2 ** (rate / layers) - 1, 1e-9) * layers / self.link.rx) + 4
        below, above, last, self.highest = -np.inf, np.inf, None, 0.0
        for _ in range(_MOST_TRIALS):
            snr_db = round(float(np.clip(snr_db, MIN_SNR, MAX_SNR)), 1)
            found = self.rate_at(snr_db, epsilon)
            height, self.highest = self._logit(found), max(self.highest, found)
            below, above = (snr_db, above) if found < rate else (below, snr_db)
            if below >= MAX_SNR or above <= MIN_SNR:
                return None if found < rate else snr_db
            slope = _USUAL_SLOPE if last is None or last[0] == snr_db else (height - last[1]) / (snr_db - last[0])
            step = float(np.clip((goal - height) / max(slope, 1e-9), -_LONGEST_STEP, _LONGEST_STEP))
            following = snr_db + step if below <= snr_db + step <= above else (below + above) / 2
            if last is not None and abs(following - snr_db) < _CLOSE_ENOUGH:
                return following
            last, snr_db = (snr_db, height), following + (np.copysign(1, step) if abs(step) < _CLOSE_ENOUGH else 0)
        return snr_db

    def _logit(self, rate: float) -> float:
        share = min(max(rate / self.link.bits_per_vector, 1e-4), 1 - 1e-4)
        return log(share / (1 - share))


def _channels(epsilon: float) -> int:
    return min(max(ceil(_OUTAGES / min(epsilon, 1 - epsilon)), _LEAST_CHANNELS), _MOST_CHANNELS)
