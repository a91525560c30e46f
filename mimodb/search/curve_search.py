"""The search along one curve of a comparison: its results so far, and the orders for more samples.

A point is the curve at one SNR, and its budget is its number of samples: vectors, or channels for an ε-capacity. An
order asks for a total number of blocks, which are batches of samples, at one point. Trials are short simulations that
locate an SNR roughly, and are not stored.
"""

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
from mimodb.search.precision import Budgets, PrecisionGoal
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.trials import TrialFailed
from mimodb.spec.curves import Curve
from mimodb.spec.records import Order

_TRIAL_SHARE = 0.2  # the fraction of a block's vectors that one trial simulates
_EQUALISING_FACTOR = 3  # Budgets within this factor of the largest are raised to it.
_FIRST_CHANNELS_FACTOR = 3  # An ε-capacity starts with this many times the fewest channels that it needs.
_MIN_CHANNEL_SAMPLES = 1024  # the fewest vectors per channel where adaptive sampling is not precise enough


class CurveSearch:
    """The search for the SNRs that one demodulator on one link requires, to a standard error of `stderr_db`.

    `receiver` holds the demodulator, the link and the seed. With an `epsilon`, the curve is the ε-capacity at that
    outage probability. Each channel's rate is then estimated from a fixed number of vectors or by adaptive sampling,
    which spends more vectors on the channels near the ε-quantile.
    """

    def __init__(self, receiver: Receiver, epsilon: float | None, stderr_db: float) -> None:
        self.link = receiver.link
        self.name = str(receiver.demodulator)
        self.series: Series | None = None
        self.stored_budgets: dict[float, int] = {}  # by SNR, summed over all seeds
        self.unfinished_reason: str | None = None  # why its blocks could not be computed
        self.receiver = receiver
        self._epsilon = epsilon
        self._seed_budgets = dict[float, int]()  # by SNR, for the receiver's seed alone
        self._channel_samples = dict[float, int]()  # the vectors per channel by SNR, or 0 for adaptive sampling
        self._bracketer = SnrBracketer(
            receiver.trials,
            receiver.demodulator,
            self.link,
            _TRIAL_SHARE,
            receiver.seed,
            with_feedback=receiver.request.kind == "exit",
        )
        self._guesses: dict[float, float | None] = {}
        self._samples_per_block = self.link.block_vectors
        min_budget, max_budget = self.link.block_vectors, MAX_SAMPLES
        if epsilon is not None:
            digest = digest_of(self.link.channel)  # A channel file limits the budget to its distinct channels.
            max_budget = min(receiver.library.with_data(digest).dimension if digest else MAX_CHANNELS, MAX_CHANNELS)
            self._samples_per_block = block_channels(self.link)
            min_budget = min(_FIRST_CHANNELS_FACTOR * channels_needed(epsilon), MAX_CHANNELS)
        self._goal = PrecisionGoal(0.0, stderr_db, min_budget, max_budget)

    def update(self, series: Series | None, runs: pd.DataFrame) -> None:
        """Take over the stored curve and its budgets.

        `runs` has a row for each SNR and seed of the curve, with the columns `snr_db`, `seed`, `budget` and
        `channel_samples`.
        """
        seed_runs = runs[runs.seed == self.receiver.seed].set_index("snr_db")
        self.series = series
        self.stored_budgets = dict(runs.groupby("snr_db").budget.sum())
        self._seed_budgets = dict(seed_runs.budget)
        self._channel_samples = dict(seed_runs.channel_samples)

    def next_budgets(self, rate: float) -> Budgets:
        """Return the next round's budgets for `rate` bpcu, which are empty once its SNR is precise or cannot become so.

        For an ε-capacity, also set the number of vectors per channel that the orders for those SNRs will have.
        """
        goal = replace(self._goal, rate=rate)
        budgets = goal.next_budgets(self.series, self.stored_budgets, partial(self._guess, rate))
        if self._epsilon is not None and self.series and (required_snr := self.series.required_snr(rate)).bracket:
            samples = max(self._channel_samples.get(snr_db, 0) for snr_db in required_snr.bracket)
            if goal.needs_more_channel_samples(required_snr):
                samples = max(4 * samples, _MIN_CHANNEL_SAMPLES)
            if samples > most_channel_samples(self.receiver):
                return {}
            self._channel_samples |= dict.fromkeys(budgets, samples)
        return budgets

    def _guess(self, rate: float) -> float | None:
        """Return a rough SNR in dB for `rate` bpcu from a few trials, or None if they stay below it. It is cached."""
        if rate not in self._guesses:
            try:
                self._guesses[rate] = self._bracketer.snr_for(rate, self._epsilon)
            except TrialFailed as failure:
                raise MimodbError(f"{self.name} failed on {link_title(self.link)}: {failure}") from None
        return self._guesses[rate]

    def series_of_trials(self, spec: Curve) -> Series | None:
        """Return a rough curve from the ergodic trials, if any ran. It serves if time ends before a block is stored."""
        if not (estimates := self._bracketer.ergodic):
            return None
        snrs = sorted(estimates)
        values, stderrs = ([estimates[snr_db][i] for snr_db in snrs] for i in (0, 1))
        ids = [0] * len(snrs)
        vectors = self._bracketer.vectors
        return Series(
            spec,
            self.name,
            snrs,
            values,
            stderrs,
            ids,
            vectors,
            notes=["from trials: a rough estimate from short runs, which is not stored"] * len(snrs),
        )

    def order_for(self, snr_db: float, budget: float) -> Order:
        """Return the order that brings an SNR to `budget` samples over all seeds, by extending the receiver's seed."""
        seed_budget = budget - self.stored_budgets.get(snr_db, 0) + self._seed_budgets.get(snr_db, 0)
        blocks = ceil(max(seed_budget, self._goal.min_budget) / self._samples_per_block)
        return self.order(snr_db, blocks, self._channel_samples.get(snr_db, 0))

    def order(self, snr_db: float, blocks: int, channel_samples: int = 0) -> Order:
        """Return the order for a total of `blocks` blocks at an SNR.

        For an ε-capacity, `channel_samples` is the number of vectors per channel, or 0 for adaptive sampling.
        """
        samples = [int(channel_samples)] if channel_samples else []
        # A request's `blocks` counts fading blocks, whereas an order's counts blocks of work.
        changes = {"snr": [float(snr_db)], "blocks": [self._goal.min_budget], "samples": samples}
        request = self.receiver.request.model_copy(update=changes)
        order = next(EXPERIMENTS[request.kind].orders([replace(self.receiver, request=request)]))
        return replace(order, blocks=blocks)


def equalised_budgets(requested: dict[CurveSearch, dict[float, Budgets]]) -> dict[CurveSearch, Budgets]:
    """Merge each search's budgets over its rates, and make similar budgets of different receivers equal.

    `requested` holds the budgets by search and rate. Only the samples that two curves have in common reduce the error
    of their gap. So the budget at the SNRs that enclose a rate rises to the largest one for the same link and rate, if
    it is within `_EQUALISING_FACTOR` of that.
    """
    largest: dict[tuple[Link, float], float] = defaultdict(float)
    for search, by_rate in requested.items():
        for rate, budgets in by_rate.items():
            largest[search.link.without_receiver, rate] = max(
                [largest[search.link.without_receiver, rate], *budgets.values()]
            )
    merged: dict[CurveSearch, Budgets] = defaultdict(dict)
    for search, by_rate in requested.items():
        for rate, budgets in by_rate.items():
            largest_budget = largest[search.link.without_receiver, rate]
            bracket = search.series.required_snr(rate).bracket if search.series else []
            for snr_db, budget in (budgets or {snr_db: search.stored_budgets[snr_db] for snr_db in bracket}).items():
                budget = (
                    largest_budget if snr_db in bracket and largest_budget <= _EQUALISING_FACTOR * budget else budget
                )
                if budget > max(search.stored_budgets.get(snr_db, 0), merged[search].get(snr_db, 0)):
                    merged[search][snr_db] = budget
    return merged
