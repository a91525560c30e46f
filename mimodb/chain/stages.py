"""The stages of a link, which are the boxes of its block diagram. A new stage is registered here, and nowhere else."""

from mimodb.chain.antennas import ReceiveAntennas, TransmitAntennas
from mimodb.chain.modulation import Modulation
from mimodb.chain.propagation import Propagation
from mimodb.chain.stage import Stage
from mimodb.chain.training import Training

# Titles name the stages in this order, and those that process the received signal or the CSI act in this order too.
STAGES: tuple[Stage, ...] = (
    TransmitAntennas(),
    ReceiveAntennas(),
    Modulation(),
    Propagation(),
    Training(),
)


class SignalOptions(
    Modulation.Options,
    Propagation.Options,
    Training.Options,
):
    """The keyword arguments of all stages but the antennas. Type checkers need them listed as base classes."""
