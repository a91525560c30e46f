"""The codes of a request on one link, and the curves that decode them.

A receiver is one demodulator on one link, with the request that it comes from. An MCS is a modulation and coding scheme
of 5G NR, and an `Asset` is a code in the form in which the database stores it.
"""

from collections.abc import Iterator
from itertools import product

from mimodb.coding.code import Code
from mimodb.coding.nr.mcs import Mcs
from mimodb.coding.nr.names import standard_code
from mimodb.coding.nr.transport import TransportBlock
from mimodb.coding.rules import decoding_rule
from mimodb.errors import MimodbError
from mimodb.inputs.code_files import CodeFileOptions
from mimodb.inputs.codes import code_asset
from mimodb.planning.receiver import Receiver
from mimodb.simulation.streams import subcarriers_of
from mimodb.spec.curves import BLOCK, FAST, Curve
from mimodb.spec.records import Asset


def schemes_of(receiver: Receiver) -> list[Mcs]:
    """Return the requested MCSs that have the link's modulation, set to the link's layers and resource blocks."""
    request = receiver.request
    link = receiver.link
    prb_counts = [link.prbs] if link.prbs else request.prbs
    return [
        Mcs.checked(dict(mcs) | {"layers": link.layers, "prbs": prbs, "dmrs": link.dmrs}, "setting")
        for mcs in request.schemes
        if mcs.modulation == link.modulation
        for prbs in prb_counts or [mcs.prbs]
    ]


def codes_of(receiver: Receiver) -> Iterator[Asset]:
    """Yield the receiver's codes: those that the request names, and a transport block for each of its MCSs."""
    request = receiver.request
    link = receiver.link
    file_options = CodeFileOptions(request.code_variable, request.lifting, request.punctured)
    for text in [*request.code, *map(str, schemes_of(receiver))]:
        if isinstance(code := standard_code(text), TransportBlock):
            mcs = code.mcs
            if mcs.modulation != link.modulation or link.layers not in (1, mcs.layers):
                raise MimodbError(
                    f"the code {mcs} needs --modulation {mcs.modulation} and {mcs.layers} layers; to fit it to your "
                    f"link, give --mcs {mcs.index} instead of --code"
                )
        yield code_asset(text, receiver.demodulator.output == "hard", request.folder, receiver.library, file_options)


def fadings_of(receiver: Receiver) -> list[str]:
    """Return the kinds of fading to simulate, each `FAST` or `BLOCK`.

    A wideband channel defaults to block fading, since fast fading would hide its frequency selectivity. On an AWGN
    channel without front-end stages, the two kinds are the same.
    """
    link = receiver.link
    if link.channel == "awgn" and not link.front_end:
        return [FAST]
    if link.needs_whole_slots and FAST in receiver.request.fading:
        cause = "--dmrs" if link.dmrs else "a precoder for the whole band"
        raise MimodbError(
            f"with {cause}, a frame lies in one slot, so leave out --fading fast; a Doppler shift makes it vary"
        )
    default = BLOCK if subcarriers_of(link, receiver.library.data_for(link)) > 1 else FAST
    return [*receiver.request.fading] or [default]


def coded_curves(receiver: Receiver, code: str, fading: str) -> Iterator[Curve]:
    """Yield a BER curve for each combination of the request's decoder settings."""
    request = receiver.request
    counts = request.iterations or [(standard_code(code) or Code).usual_iterations]
    for iterations, passes, decoder, is_raw, harq in product(
        counts, request.outer_iterations, request.decoder, request.no_correction, request.harq
    ):
        settings = {"iterations": iterations, "decoder": str(decoding_rule(decoder)), "correction": not is_raw}
        yield receiver.curve("ber", code=code, fading=fading, outer_iterations=passes, harq=harq, **settings)
