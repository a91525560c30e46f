"""The SNRs for a request that names none."""

from collections.abc import Callable, Iterator
from math import ceil, floor, sqrt
from typing import TypeVar

from mimodb.chain.titles import link_title
from mimodb.errors import MimodbError, note
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.planning.receiver import Receiver, stand_in_for
from mimodb.planning.snr_bracketing import SnrBracketer
from mimodb.simulation.trials import TooSlow, TrialFailed

STEP_DB = 2.0  # the same for every link, so that later requests land on the same SNRs
_LOW, _HIGH = 0.05, 0.95
_COMMON_OUTAGE, _FEWEST_OUTAGES = 0.9, 10
_WATERFALL_STEPS, _WATERFALL_POINTS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0), 10
_UNBOUNDED_WATERFALL = 20.0  # dB, where a code cannot be decoded without feedback
_TRIAL_SHARE, _GUESSED_TRIAL_SECONDS, _LONGEST_TRIAL = 0.1, 0.5, 3.0
_Found = TypeVar("_Found")


def whole_curves(rivals: list[Receiver], with_feedback: bool = False) -> list[float]:
    """From where the best has 5% of its top rate to where the worst has 95%."""

    def ends(bracketer: SnrBracketer) -> list[float | None]:
        return list(_ends(bracketer, None, None))

    return _shared(
        rivals, lambda each: [end for way in {False, with_feedback} for end in _bracketed(each, None, ends, way)]
    )


def outage_curves(rivals: list[Receiver], rates: list[float], epsilons: list[float], channels: int) -> list[float]:
    """The same for ε-capacities. For a rate, from an outage of 0.9 to the least that the channels can show."""
    rarest = min(_FEWEST_OUTAGES / channels, 0.1)

    def ends(bracketer: SnrBracketer) -> list[float | None]:
        found = list(_ends(bracketer, max(epsilons), min(epsilons))) if epsilons else []
        if found and found[0] is not None:
            found[0] -= STEP_DB  # the noise of a trial lowers its quantiles, most of all at low rates
        return found + (
            [bracketer.snr_for(min(rates), _COMMON_OUTAGE), bracketer.snr_for(max(rates), rarest)] if rates else []
        )

    return _shared(rivals, lambda each: _bracketed(each, min([*epsilons, rarest if rates else 1]), ends))


def waterfall(receiver: Receiver, code_rate: float, length: int, rarest: float | None) -> list[float]:
    """From the capacity limit up to as much information as a code of this length may need for a low error rate.

    Under block fading, from where most channels fall short of the one to where only the `rarest` lack the other. An
    iterative receiver's range begins lower, by what feedback gains under fast fading.
    """
    width = receiver.link.bits_per_vector
    margin = min(0.05 + 5 / sqrt(length), 0.85 * (1 - code_rate))

    def ends(bracketer: SnrBracketer) -> tuple[float | None, float | None]:
        limit = bracketer.snr_for(code_rate * width, rarest and _COMMON_OUTAGE)
        end = bracketer.snr_for((code_rate + margin) * width, rarest)
        if limit is not None and end is None:
            end = bracketer.snr_for((code_rate * width + 4 * bracketer.highest) / 5, rarest)
        return limit, end

    limit, end = _bracketed(receiver, rarest, ends)
    if max(receiver.request.outer_iterations) > 1:
        plain = _bracketed(receiver, None, lambda bracketer: bracketer.snr_for(code_rate * width)) if rarest else limit
        lower = _bracketed(receiver, None, lambda bracketer: bracketer.snr_for(code_rate * width), with_feedback=True)
        if limit is not None and plain is not None and lower is not None:
            limit -= max(plain - lower, 0)
        elif lower is not None:
            limit, end = lower, lower + _UNBOUNDED_WATERFALL
    if limit is None or end is None:
        raise MimodbError(
            f"{receiver.demodulator} on {link_title(receiver.link)} never reaches the code's {code_rate * width:.3g} "
            "bpcu, so it has no waterfall; choose a lower code rate, or give --snr"
        )
    step = next((step for step in _WATERFALL_STEPS if end - limit <= _WATERFALL_POINTS * step), _WATERFALL_STEPS[-1])
    return _round_snrs(limit, end, step)


def _ends(bracketer: SnrBracketer, low_epsilon: float | None, high_epsilon: float | None) -> Iterator[float | None]:
    top: float = bracketer.link.bits_per_vector
    if (high := bracketer.snr_for(_HIGH * top, high_epsilon)) is None:
        top = bracketer.highest
        high = bracketer.snr_for(_HIGH * top, high_epsilon)
    if top > 0.01 * bracketer.link.bits_per_vector:  # below that, a trial sees only its own noise
        yield from (bracketer.snr_for(_LOW * top, low_epsilon), high)


def _shared(rivals: list[Receiver], ends_of: Callable[[Receiver], list[float | None]]) -> list[float]:
    ends = [snr_db for each in rivals for snr_db in ends_of(each) if snr_db is not None]
    if not ends:
        names = ", ".join(str(each.demodulator) for each in rivals)
        raise MimodbError(f"no SNR lifts {names} on {link_title(rivals[0].link)} to a useful rate; give --snr")
    return _round_snrs(min(ends), max(ends), STEP_DB)


def _round_snrs(low: float, high: float, step: float) -> list[float]:
    first, last = floor(max(low, MIN_SNR) / step), ceil(min(high, MAX_SNR) / step)
    return [round(i * step, 6) + 0.0 for i in range(first, last + 1)]


def _bracketed(
    receiver: Receiver, epsilon: float | None, search: Callable[[SnrBracketer], _Found], with_feedback: bool = False
) -> _Found:
    """A demodulator that is too slow to try, or that fails, is stood in for by a quick one."""
    own, stand_in = receiver.demodulator, stand_in_for(receiver.demodulator, with_feedback)
    bracketer = SnrBracketer(
        receiver.trials, own, receiver.link, _TRIAL_SHARE, limit=_LONGEST_TRIAL, with_feedback=with_feedback
    )
    if own.uses_plugin or bracketer.vectors_for(epsilon) * own.cost(receiver.setup) < _GUESSED_TRIAL_SECONDS:
        try:
            return search(bracketer)
        except TrialFailed as failure:
            if own.uses_plugin:
                problem = "is too slow to try" if isinstance(failure, TooSlow) else f"failed in a trial ({failure})"
                message = f"{own} {problem}, so its SNRs are those that suit {stand_in}; --snr sets others"
                note(message)
    return search(SnrBracketer(receiver.trials, stand_in, receiver.link, _TRIAL_SHARE, with_feedback=with_feedback))
