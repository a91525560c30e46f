"""Choosing the SNRs, in dB, for a request that names none.

They are found by trials, which are small simulations that are not stored. A receiver is one demodulator on one link. R0
is the number of code bits in a vector, and the ε-capacity is the rate whose outage probability is ε.
"""

from collections.abc import Callable, Iterator
from math import ceil, floor, sqrt
from typing import TypeVar

from mimodb.chain.titles import link_title
from mimodb.errors import MimodbError, note
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.planning.receiver import Receiver, stand_in_for
from mimodb.planning.snr_bracketing import SnrBracketer
from mimodb.simulation.trials import TooSlow, TrialFailed

STEP_DB = 2.0  # The step is the same for every link, so that later requests use the same SNRs.
_LOW, _HIGH = 0.05, 0.95  # the shares of its maximum rate at which a curve begins and ends
_COMMON_OUTAGE = 0.9  # An outage curve begins at this probability.
_FEWEST_OUTAGES = 10  # An outage curve ends where only this many channels are in outage.
_WATERFALL_STEPS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0)  # dB
_WATERFALL_POINTS = 10  # A waterfall gets the smallest step that covers it in at most this many steps.
_UNBOUNDED_WATERFALL = 20.0  # the width of the range in dB, if the code cannot be decoded without feedback
_TRIAL_SHARE = 0.1  # the size of one ergodic trial, as a share of the link's usual batch of vectors
_GUESSED_TRIAL_SECONDS = 0.5  # A built-in demodulator is replaced if a trial is expected to take longer.
_LONGEST_TRIAL = 3.0  # seconds
_Result = TypeVar("_Result")


def full_curve_snrs(receivers: list[Receiver], with_feedback: bool = False) -> list[float]:
    """Return SNRs from where the best receiver has 5% of its maximum rate to where the worst has 95%.

    If `with_feedback` is true, the range also covers the rates of iterative receivers.
    """

    def ends(bracketer: SnrBracketer) -> list[float | None]:
        return list(_ends(bracketer, None, None))

    return _common_grid(
        receivers,
        lambda receiver: [
            end for feedback in {False, with_feedback} for end in run_search(receiver, None, ends, feedback)
        ],
    )


def outage_snrs(receivers: list[Receiver], rates: list[float], epsilons: list[float], channels: int) -> list[float]:
    """Return SNRs that cover the outage curves for the target `rates` and the ε-capacities for the `epsilons`.

    An ε-capacity is covered from 5% to 95% of its maximum. A target rate is covered from an outage probability of 0.9
    down to the smallest that `channels` channels can show.
    """
    min_outage = min(_FEWEST_OUTAGES / channels, 0.1)

    def ends(bracketer: SnrBracketer) -> list[float | None]:
        snrs = list(_ends(bracketer, max(epsilons), min(epsilons))) if epsilons else []
        if snrs and snrs[0] is not None:
            snrs[0] -= STEP_DB  # The noise of a trial lowers its quantiles, most of all at low rates.
        return snrs + (
            [bracketer.snr_for(min(rates), _COMMON_OUTAGE), bracketer.snr_for(max(rates), min_outage)] if rates else []
        )

    return _common_grid(
        receivers, lambda receiver: run_search(receiver, min([*epsilons, min_outage if rates else 1]), ends)
    )


def waterfall_snrs(receiver: Receiver, code_rate: float, length: int, min_outage: float | None) -> list[float]:
    """Return SNRs that cover the waterfall of a code with this rate and `length` in bits.

    They run from the capacity limit to where the capacity exceeds the code rate by the margin that a code of this
    length may need for a low error rate. Under block fading, they run from where most channels are below the code rate
    to where only the share `min_outage` lacks the margin. `min_outage` is None under fast fading.

    An iterative receiver's range begins lower, by the gain of feedback under fast fading. With HARQ, the range begins
    at the capacity limit of all transmissions together.
    """
    width = receiver.link.bits_per_vector
    margin = min(0.05 + 5 / sqrt(length), 0.85 * (1 - code_rate))

    def ends(bracketer: SnrBracketer) -> tuple[float | None, float | None]:
        limit = bracketer.snr_for(code_rate * width / max(receiver.request.harq), min_outage and _COMMON_OUTAGE)
        end = bracketer.snr_for((code_rate + margin) * width, min_outage)
        if limit is not None and end is None:
            # The margin is never reached, so end four fifths of the way from the code rate to the highest rate.
            end = bracketer.snr_for((code_rate * width + 4 * bracketer.highest_rate) / 5, min_outage)
        return limit, end

    limit, end = run_search(receiver, min_outage, ends)
    if max(receiver.request.outer_iterations) > 1:
        without_feedback = (
            run_search(receiver, None, lambda bracketer: bracketer.snr_for(code_rate * width)) if min_outage else limit
        )
        iterative_limit = run_search(
            receiver, None, lambda bracketer: bracketer.snr_for(code_rate * width), with_feedback=True
        )
        if limit is not None and without_feedback is not None and iterative_limit is not None:
            limit -= max(without_feedback - iterative_limit, 0)
        elif iterative_limit is not None:
            limit, end = iterative_limit, iterative_limit + _UNBOUNDED_WATERFALL
    if limit is None or end is None:
        raise MimodbError(
            f"{receiver.demodulator} on {link_title(receiver.link)} never reaches the {code_rate * width:.3g} "
            "bpcu that the code needs, so its error rate has no waterfall from which to choose the SNRs; choose "
            "a lower code rate, or give --snr"
        )
    step = next((step for step in _WATERFALL_STEPS if end - limit <= _WATERFALL_POINTS * step), _WATERFALL_STEPS[-1])
    return round_snrs(limit, end, step)


def _ends(bracketer: SnrBracketer, low_epsilon: float | None, high_epsilon: float | None) -> Iterator[float | None]:
    """Yield the SNRs at 5% and 95% of the maximum rate, or nothing if that rate is negligible.

    The maximum is R0, or the highest rate of the trials if the curve stays below 95% of R0. Each SNR refers to the
    ε-capacity for its epsilon, or to the ergodic capacity if that is None.
    """
    max_rate: float = bracketer.link.bits_per_vector
    if (high := bracketer.snr_for(_HIGH * max_rate, high_epsilon)) is None:
        max_rate = bracketer.highest_rate
        high = bracketer.snr_for(_HIGH * max_rate, high_epsilon)
    if max_rate > 0.01 * bracketer.link.bits_per_vector:  # A lower rate is only the noise of the trial.
        yield from (bracketer.snr_for(_LOW * max_rate, low_epsilon), high)


def _common_grid(receivers: list[Receiver], ends_of: Callable[[Receiver], list[float | None]]) -> list[float]:
    """Return one grid of SNRs that spans those that `ends_of` gives for all receivers."""
    ends = [snr_db for receiver in receivers for snr_db in ends_of(receiver) if snr_db is not None]
    if not ends:
        names = ", ".join(str(receiver.demodulator) for receiver in receivers)
        raise MimodbError(
            f"the SNRs cannot be chosen automatically, because no SNR lifts {names} on "
            f"{link_title(receivers[0].link)} to a useful rate; give --snr"
        )
    return round_snrs(min(ends), max(ends), STEP_DB)


def round_snrs(low: float, high: float, step: float) -> list[float]:
    """Return the multiples of `step` that enclose the range from `low` to `high`, clipped to the allowed SNRs."""
    first, last = floor(max(low, MIN_SNR) / step), ceil(min(high, MAX_SNR) / step)
    return [round(i * step, 6) + 0.0 for i in range(first, last + 1)]


def run_search(
    receiver: Receiver, epsilon: float | None, search: Callable[[SnrBracketer], _Result], with_feedback: bool = False
) -> _Result:
    """Return the result of `search` on an `SnrBracketer` for the receiver.

    If the demodulator is too slow for trials or fails in one, a fast demodulator is used instead. `epsilon` is the
    smallest outage probability of the search, which decides the size of its trials.
    """
    demodulator = receiver.demodulator
    stand_in = stand_in_for(receiver.demodulator, with_feedback)
    bracketer = SnrBracketer(
        receiver.trials, demodulator, receiver.link, _TRIAL_SHARE, limit=_LONGEST_TRIAL, with_feedback=with_feedback
    )
    if (
        demodulator.uses_plugin
        or bracketer.vectors_for(epsilon) * demodulator.cost(receiver.setup) < _GUESSED_TRIAL_SECONDS
    ):
        try:
            return search(bracketer)
        except TrialFailed as failure:
            if demodulator.uses_plugin:
                problem = "is too slow to try" if isinstance(failure, TooSlow) else f"failed ({failure})"
                note(
                    f"{demodulator} {problem} in the test simulations that choose the SNRs, so it gets the SNRs that "
                    f"suit {stand_in}; give --snr to choose them yourself"
                )
    return search(SnrBracketer(receiver.trials, stand_in, receiver.link, _TRIAL_SHARE, with_feedback=with_feedback))
