"""One demodulator on one link, which each kind of experiment turns into orders."""

from dataclasses import dataclass
from typing import Any

from mimodb.demod.base import Demodulator, Setup
from mimodb.inputs.assets import Library
from mimodb.planning.request import Request
from mimodb.spec.curves import Curve, Link


@dataclass(frozen=True)
class Receiver:
    request: Request
    library: Library
    link: Link
    setup: Setup
    demodulator: Demodulator
    seed: int

    @property
    def vector_cost(self) -> float:
        """A guess of the seconds that demodulating and tallying one vector take."""
        return self.demodulator.cost(self.setup) + 1.5e-8 * self.link.bits_per_vector

    def curve(self, kind: str, **settings: Any) -> Curve:
        own = self.demodulator
        curve = Curve(kind, self.link, str(own), "", self.seed, own.family, own.output, **settings)
        return curve.with_demodulator_version(own.version)
