"""One demodulator on one link in a comparison: what is known of it, and the orders for more."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from math import ceil

import pandas as pd

from mimodb.analysis.results.curves import Series
from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.errors import MimodbError
from mimodb.experiments.outage import most_channel_samples
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.measure.outage import channels_needed
from mimodb.options.limits import MAX_CHANNELS, MAX_SAMPLES
from mimodb.planning.receiver import Receiver
from mimodb.planning.snr_bracketing import SnrBracketer
from mimodb.search.precision import Budgets, Goal
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.trials import TrialFailed
from mimodb.spec.curves import Curve
from mimodb.spec.records import Order

_TRIAL_SHARE, _EQUAL_WITHIN = 0.2, 3
_FIRST_OUTAGES = 3  # times the fewest that an ε-capacity needs
_FINE_SAMPLES = 1024  # for each channel, where adaptive sampling is not precise enough


class CurveSearch:
    def __init__(self, receiver: Receiver, epsilon: float | None, stderr_db: float) -> None:
        self.link, self.name = receiver.link, str(receiver.demodulator)
        self.series: Series | None = None
        self.spent: dict[float, int] = {}  # by SNR, over all seeds
        self.obstacle: str | None = None  # why its blocks do not get done
        self.receiver, self._epsilon = receiver, epsilon
        self._own_spent, self._channel_samples = dict[float, int](), dict[float, int]()
        self._bracketer = SnrBracketer(
            receiver.trials,
            receiver.demodulator,
            self.link,
            _TRIAL_SHARE,
            receiver.seed,
            with_feedback=receiver.request.kind == "exit",
        )
        self._guesses: dict[float, float | None] = {}
        self._size, least, most = self.link.block_vectors, self.link.block_vectors, MAX_SAMPLES
        if epsilon is not None:
            key = digest_of(self.link.channel)  # a file has only so many channels
            most = min(receiver.library.with_data(key).dimension if key else MAX_CHANNELS, MAX_CHANNELS)
            self._size, least = block_channels(self.link), min(_FIRST_OUTAGES * channels_needed(epsilon), MAX_CHANNELS)
        self._goal = Goal(0.0, stderr_db, least, most)

    def learn(self, series: Series | None, runs: pd.DataFrame) -> None:
        """From its stored curve, and the `budget` of each of that curve's SNRs and seeds."""
        own = runs[runs.seed == self.receiver.seed].set_index("snr_db")
        self.series, self.spent = series, dict(runs.groupby("snr_db").budget.sum())
        self._own_spent, self._channel_samples = dict(own.budget), dict(own.channel_samples)

    def next_budgets(self, rate: float) -> Budgets:
        goal = replace(self._goal, rate=rate)
        budgets = goal.next_budgets(self.series, self.spent, partial(self._guess, rate))
        if self._epsilon is not None and self.series and (required_snr := self.series.required_snr(rate)).bracket:
            samples = max(self._channel_samples.get(snr_db, 0) for snr_db in required_snr.bracket)
            if goal.needs_finer_channels(required_snr):
                samples = max(4 * samples, _FINE_SAMPLES)
            if samples > most_channel_samples(self.receiver):
                return {}
            self._channel_samples |= dict.fromkeys(budgets, samples)
        return budgets

    def _guess(self, rate: float) -> float | None:
        if rate not in self._guesses:
            try:
                self._guesses[rate] = self._bracketer.snr_for(rate, self._epsilon)
            except TrialFailed as failure:
                raise MimodbError(f"{self.name} failed on {link_title(self.link)}: {failure}") from None
        return self._guesses[rate]

    def series_of_trials(self, spec: Curve) -> Series | None:
        """Better than nothing, if time runs out before a block is stored."""
        if not (found := self._bracketer.ergodic):
            return None
        snrs = sorted(found)
        values, stderrs = ([found[snr_db][i] for snr_db in snrs] for i in (0, 1))
        ids, vectors = [0] * len(snrs), self._bracketer.vectors
        return Series(
            spec, self.name, snrs, values, stderrs, ids, vectors, notes=["from trials: not stored"] * len(snrs)
        )

    def order_for(self, snr_db: float, budget: float) -> Order:
        """What other seeds have not spent is asked of its own."""
        own = budget - self.spent.get(snr_db, 0) + self._own_spent.get(snr_db, 0)
        blocks = ceil(max(own, self._goal.least) / self._size)
        return self.order(snr_db, blocks, self._channel_samples.get(snr_db, 0))

    def order(self, snr_db: float, blocks: int, channel_samples: int = 0) -> Order:
        samples = [int(channel_samples)] if channel_samples else []
        changes = {"snr": [float(snr_db)], "blocks": [self._goal.least], "samples": samples}
        request = self.receiver.request.model_copy(update=changes)
        order = next(EXPERIMENTS[request.kind].orders([replace(self.receiver, request=request)]))
        return replace(order, blocks=blocks)


def equalised(wanted: dict[CurveSearch, dict[float, Budgets]]) -> dict[CurveSearch, Budgets]:
    """From each one's budgets by rate. Only common samples pair, so a budget rises to a rival's that is near it."""
    largest: dict[tuple[Link, float], float] = defaultdict(float)
    for each, by_rate in wanted.items():
        for rate, budgets in by_rate.items():
            largest[each.link, rate] = max([largest[each.link, rate], *budgets.values()])
    joined: dict[CurveSearch, Budgets] = defaultdict(dict)
    for each, by_rate in wanted.items():
        for rate, budgets in by_rate.items():
            most, bracket = largest[each.link, rate], each.series.required_snr(rate).bracket if each.series else []
            for snr_db, budget in (budgets or {snr_db: each.spent[snr_db] for snr_db in bracket}).items():
                budget = most if snr_db in bracket and most <= _EQUAL_WITHIN * budget else budget
                if budget > max(each.spent.get(snr_db, 0), joined[each].get(snr_db, 0)):
                    joined[each][snr_db] = budget
    return joined
