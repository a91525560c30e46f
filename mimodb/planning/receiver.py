"""One demodulator on one link, which each kind of experiment turns into orders."""

from dataclasses import dataclass
from typing import Any

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator, Setup
from mimodb.demod.registry import parse
from mimodb.inputs.assets import Library
from mimodb.planning.request import Request
from mimodb.simulation.trials import Trials
from mimodb.spec.curves import Curve


@dataclass(frozen=True)
class Receiver:
    request: Request
    library: Library
    link: Link
    setup: Setup
    demodulator: Demodulator
    seed: int
    trials: Trials

    def curve(self, kind: str, **settings: Any) -> Curve:
        own = self.demodulator
        curve = Curve(kind, self.link, str(own), "", self.seed, own.family, own.output, **settings)
        return curve.with_demodulator_version(own.version)


def stand_in_for(demodulator: Demodulator, with_feedback: bool = False) -> Demodulator:
    """One that is quick on any link, and seldom better."""
    linear = "mmse-pic:iterations=1" if with_feedback else "mmse"
    return parse("kbest" if demodulator.family in ("Optimum", "Bound") else linear)


def with_first_seed(receivers: list[Receiver]) -> list[Receiver]:
    """Return one receiver for each demodulator, where a request sweeps the seed."""
    return [receiver for receiver in receivers if receiver.seed == receivers[0].seed]
