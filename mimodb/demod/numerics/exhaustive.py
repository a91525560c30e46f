"""MAP and max-log LLRs log P(1)/P(0) over all candidate vectors, by the fastest method that is accurate enough.

The fast methods underflow or lose precision at high SNR. Each returns an `Outcome`, whose `evidence` is not finite for
the vectors where that has happened. Their channels are out of the method's range, and go on to the next method.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from mimodb.demod.base import Observation, Setup
from mimodb.demod.numerics.elimination import eliminated
from mimodb.demod.numerics.enumeration import enumerated
from mimodb.demod.numerics.factoring import factored
from mimodb.demod.numerics.outcome import Outcome

Method = Callable[[Observation], Outcome]


def can_eliminate(setup: Setup) -> bool:
    """Return whether to use the module `elimination`, which needs square QAM on at least two layers.

    For 4-QAM, it would cost more than it saves.
    """
    return setup.tx > 1 and len(setup.constellation.points) > 4 and setup.constellation.spacing is not None


def _methods(observation: Observation, exact: bool, precisions: tuple[type, ...]) -> Iterator[Method]:
    """Yield the methods that apply to this observation, fastest first."""
    setup = observation.setup
    is_square = can_eliminate(observation.setup)
    if exact and setup.tx > 2 and is_square:
        yield partial(eliminated, exact=True, real=precisions[0], by_products=True)
    elif exact and setup.tx > 2 and np.float32 in precisions:
        yield factored
    for real in precisions:
        yield partial(eliminated if is_square else enumerated, exact=exact, real=real)


def _first_in_range(observation: Observation, first: Method, *others: Method) -> Outcome:
    """Run the first method, and pass the channels that are out of its numerical range on to the others."""
    outcome = first(observation)
    if others and (out_of_range := np.flatnonzero(~np.isfinite(outcome.evidence).all(axis=1))).size:
        outcome.llrs[out_of_range], outcome.evidence[out_of_range] = _first_in_range(
            observation.subset(out_of_range), *others
        )
    return outcome


def exhaustive_llrs(observation: Observation, exact: bool, prior: np.ndarray | None = None) -> np.ndarray:
    """Return MAP LLRs if `exact`, and max-log LLRs otherwise, shape (n, vectors, bits per vector).

    With a `prior`, the LLRs are extrinsic.
    """
    if prior is not None:
        return enumerated(observation, exact, np.float64, prior).llrs
    return _first_in_range(observation, *_methods(observation, exact, (np.float32, np.float64))).llrs


def log_evidence(observation: Observation) -> np.ndarray:
    """Return log Σₓ exp((‖y‖² − ‖y − Hx‖²) / σ²), shape (n, vectors)."""
    return _first_in_range(observation, *_methods(observation, True, (np.float64,))).evidence
