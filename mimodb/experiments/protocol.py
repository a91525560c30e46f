"""What the planner and the workers need from a kind of experiment."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Protocol

from mimodb.demod.base import Demodulator
from mimodb.planning.cost import CostModel
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import Curve
from mimodb.spec.records import Block, Estimates, Order, StalePoint, Task


class Simulation(Protocol):
    """The random numbers of one block, which serve any number of demodulators and SNRs."""

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        """Return the tally of this block for the task's point."""


class Experiment(Protocol):
    """A kind of experiment. It holds no state."""

    name: ClassVar[str]  # its key in `options.names.KINDS`, which names its budget and its views
    settings: ClassVar[frozenset[str]]  # those that it takes, among the ones that not every kind does
    uninherited: ClassVar[frozenset[str]] = frozenset()  # which mean something else at the top of a study file

    def check(self, request: Request) -> None:
        """Raise a `MimodbError` if the request's settings contradict each other."""
        return

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        """Yield the points to compute, and their budgets, for the receivers of one request on one link."""

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        """Yield a curve's orders with the CPU seconds of one block. `sharing` points use the same random numbers."""

    def simulation(self, streams: RandomStreams) -> Simulation:
        """Draw the random numbers of one block."""

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        """Return the rows of estimates that follow from all tallies of a point, by the name of their table."""
