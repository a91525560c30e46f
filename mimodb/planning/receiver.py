"""Receivers, for each of which an experiment plans the curves to simulate."""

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
    """One demodulator on one link with one seed, together with the request that it comes from."""

    request: Request
    library: Library  # the channel files, constellations and codes
    link: Link
    setup: Setup  # the link's numbers of antennas and its constellation
    demodulator: Demodulator
    seed: int
    trials: Trials  # runs trials, which are small simulations that are not stored

    def curve(self, kind: str, **settings: Any) -> Curve:
        """Return this receiver's curve for a kind of experiment. `settings` are further fields of `Curve`."""
        demodulator = self.demodulator
        curve = Curve(
            kind, self.link, str(demodulator), "", self.seed, demodulator.family, demodulator.output, **settings
        )
        return curve.with_demodulator_version(demodulator.version)


def stand_in_for(demodulator: Demodulator, with_feedback: bool = False) -> Demodulator:
    """Return a substitute for use in trials, which is fast on any link and seldom better than `demodulator`."""
    linear = "mmse-pic:iterations=1" if with_feedback else "mmse"
    return parse("kbest" if demodulator.family in ("Optimum", "Bound") else linear)


def with_first_seed(receivers: list[Receiver]) -> list[Receiver]:
    """Return one receiver for each demodulator, where a request sweeps the seed."""
    return [receiver for receiver in receivers if receiver.seed == receivers[0].seed]
