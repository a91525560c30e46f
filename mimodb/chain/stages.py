"""The stages of a link, which are the boxes of its block diagram. A new stage is registered here, and nowhere else."""

from mimodb.chain.antennas import ReceiveAntennas, TransmitAntennas
from mimodb.chain.dmrs import ReferenceSignals
from mimodb.chain.estimation import Estimation
from mimodb.chain.interference import Interference
from mimodb.chain.modulation import Modulation
from mimodb.chain.precoding import Precoding
from mimodb.chain.propagation import Propagation
from mimodb.chain.stage import Stage
from mimodb.chain.training import Training
from mimodb.chain.whitening import Whitening
from mimodb.chain.word_length import WordLength

# Titles name the stages in this order, and those that process the received signal or the CSI act in this order too.
STAGES: tuple[Stage, ...] = (
    TransmitAntennas(),
    ReceiveAntennas(),
    Modulation(),
    Precoding(),
    ReferenceSignals(),
    Propagation(),
    Interference(),
    Training(),
    Estimation(),
    Whitening(),
    WordLength(),
)


class SignalOptions(
    Modulation.Options,
    Precoding.Options,
    Propagation.Options,
    Training.Options,
    ReferenceSignals.Options,
    Estimation.Options,
    Interference.Options,
    Whitening.Options,
    WordLength.Options,
):
    """The keyword arguments of all stages but the antennas. Type checkers need them listed as base classes."""
