"""MAP and max-log over all candidates, by the fastest kernel that is exact for each sample."""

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
    """For 4-QAM, it would cost more than it saves."""
    return setup.tx > 1 and len(setup.constellation.points) > 4 and setup.constellation.spacing is not None


def _methods(seen: Observation, exact: bool, precisions: tuple[type, ...]) -> Iterator[Method]:
    setup, is_square = seen.setup, can_eliminate(seen.setup)
    if exact and setup.tx > 2 and is_square:
        yield partial(eliminated, exact=True, real=precisions[0], by_products=True)
    elif exact and setup.tx > 2 and np.float32 in precisions:
        yield factored
    for real in precisions:
        yield partial(eliminated if is_square else enumerated, exact=exact, real=real)


def _first_in_range(seen: Observation, first: Method, *others: Method) -> Outcome:
    outcome = first(seen)
    if others and (beyond := np.flatnonzero(~np.isfinite(outcome.evidence).all(axis=1))).size:
        outcome.llrs[beyond], outcome.evidence[beyond] = _first_in_range(seen.subset(beyond), *others)
    return outcome


def exhaustive_llrs(seen: Observation, exact: bool, prior: np.ndarray | None = None) -> np.ndarray:
    """MAP LLRs if `exact`, else max-log, shape (n, vectors, R0). With a `prior`, they are extrinsic."""
    if prior is not None:
        return enumerated(seen, exact, np.float64, prior).llrs
    return _first_in_range(seen, *_methods(seen, exact, (np.float32, np.float64))).llrs


def log_evidence(seen: Observation) -> np.ndarray:
    """log Σₓ exp((‖y‖² − ‖y − Hx‖²) / σ²), shape (n, vectors)."""
    return _first_in_range(seen, *_methods(seen, True, (np.float64,))).evidence
