"""The declaration of every setting and filter, as a keyword argument with its type and as a flag with its help.

`planning/request.py` holds their defaults and limits. A test checks that the help texts here state them truly.
"""

from typing import Annotated, TypedDict

from mimodb.chain.antennas import ReceiveAntennas, TransmitAntennas
from mimodb.chain.stages import SignalOptions
from mimodb.options.flags import (
    BER,
    BUDGET,
    CURVES,
    EXIT,
    FILES,
    OUTAGE,
    Flag,
    Names,
    NamesOrPlugins,
    Number,
    Numbers,
    Switches,
)
from mimodb.options.limits import (
    MAX_CHANNELS,
    MAX_CODE_LENGTH,
    MAX_ERRORS,
    MAX_FRAMES,
    MAX_ITERATIONS,
    MAX_OUTER_ITERATIONS,
    MAX_PRIORITY,
    MAX_SAMPLES,
    MAX_SNR,
    MAX_SNRS,
    MAX_TRANSMISSIONS,
    MIN_SNR,
)
from mimodb.options.names import KINDS

SNR_MEANING = "The SNR is the total transmit power of all antennas, divided by the noise power at one receive antenna."


def _short(limit: int) -> str:
    """Write a large limit in a form that is easy to read and that a flag accepts, such as 1e9."""
    return f"{limit:g}".replace("e+0", "e")


class _Antennas(TransmitAntennas.Options, ReceiveAntennas.Options, total=False):
    """The numbers of transmit and receive antennas."""


class LinkSettings(_Antennas, SignalOptions, total=False):
    """The settings of a link, and of how to read its channel and constellation files."""

    channel_layout: Annotated[
        str | None,
        Flag(
            FILES,
            "AXES",
            "The order of the axes of the channel array, such as n,rx,tx or rx,tx,subcarrier,n. The axis n "
            "counts the channel realisations.",
            repeats=False,
        ),
    ]
    channel_variable: Annotated[
        str | None, Flag(FILES, "NAME", "The name of the array to read from the channel file.", repeats=False)
    ]
    modulation_variable: Annotated[
        str | None, Flag(FILES, "NAME", "The name of the array to read from the constellation file.", repeats=False)
    ]
    no_normalise: Annotated[
        bool | None,
        Flag(
            FILES,
            "",
            "Use the channel file's values as they are. By default, they are scaled to a mean power gain of 1.",
            other_spelling="--no-normalize",
        ),
    ]


class DumpSettings(TypedDict, total=False):
    """The settings that say how to read imported bits and LLRs."""

    bit_variable: Annotated[
        str | None, Flag(FILES, "NAME", "The array or column that holds the sent bits.", repeats=False)
    ]
    llr_variable: Annotated[str | None, Flag(FILES, "NAME", "The array or column that holds the LLRs.", repeats=False)]
    llr_layout: Annotated[
        str | None,
        Flag(
            FILES,
            "AXES",
            "The order of the axes of the LLR array, such as n,bits or n,tx,bits. The axis n counts the transmit "
            "vectors.",
            repeats=False,
        ),
    ]
    llr_format: Annotated[
        str | None,
        Flag(
            FILES,
            "FORMAT",
            "The encoding of integer LLRs: twos-complement:bits=N, sign-magnitude:bits=N or offset:zero=X.",
            repeats=False,
        ),
    ]
    dtype: Annotated[
        str | None,
        Flag(
            FILES, "TYPE", "Read the LLR file as raw binary of this type, such as int8, float32 or >i2.", repeats=False
        ),
    ]
    bit_dtype: Annotated[
        str | None,
        Flag(
            FILES,
            "TYPE",
            "Read the bit file as raw binary of this type, such as uint8. The type packed means 8 bits per byte.",
            repeats=False,
        ),
    ]


class ImportSettings(DumpSettings, LinkSettings, total=False):
    """The settings of `import_llrs`: the link that the LLRs come from, and how to read them."""


class _Demodulators(TypedDict, total=False):
    """The demodulators to simulate."""

    demod: Annotated[
        NamesOrPlugins,
        Flag(
            CURVES,
            "NAME",
            "The demodulators or capacity bounds (required). Write each as name or name:key=value,key=value, "
            "such as mmse or kbest:k=8. `mimodb demodulators` lists them.",
        ),
    ]


class ComparisonSettings(_Demodulators, LinkSettings, total=False):
    """The settings of `compare`: the demodulators, the links, the seed and a name. A list is a sweep."""

    seed: Annotated[
        Number | None,
        Flag(
            CURVES,
            "N",
            "Use only this random seed. By default, the stored results of all seeds are used, and new "
            "simulations have seed 1.",
            repeats=False,
        ),
    ]
    name: Annotated[
        str | None,
        Flag(
            CURVES,
            "NAME",
            "A name for this request. The filter `study` selects its results by this name.",
            repeats=False,
        ),
    ]


class _CurveSettings(_Demodulators, total=False):
    """The settings that say which curves and SNRs to simulate, and under which study name."""

    kind: Annotated[
        str | None,
        Flag(
            CURVES,
            "KIND",
            "The kind of experiment: capacity (default) for ergodic capacity, outage for quasi-static fading, "
            "ber for coded error rates, uncoded for bit and symbol error rates without a code, or exit for EXIT "
            "curves.",
            repeats=False,
        ),
    ]
    snr: Annotated[
        Numbers,
        Flag(
            CURVES,
            "DB",
            "The SNRs in dB: one value, a comma list, or start:step:stop with the stop included. Give up to "
            f"{MAX_SNRS} values from {MIN_SNR} to {MAX_SNR} dB. By default, short test simulations choose SNRs "
            f"that cover the whole curve. {SNR_MEANING}",
        ),
    ]
    name: Annotated[
        str | None,
        Flag(
            CURVES,
            "NAME",
            "A name for this request. The filter `study` and the report select its results by this name. With a "
            "study file, the default is the name of the file.",
            repeats=False,
        ),
    ]


class _Coding(TypedDict, total=False):
    """The settings of a single coded transmission."""

    mcs_table: Annotated[Numbers, Flag(BER, "N", "The MCS table of 3GPP TS 38.214: 1 (default), 2, 3 or 4.")]
    fading: Annotated[
        Names,
        Flag(
            BER,
            "KIND",
            "The fading within a frame: fast draws a new channel matrix for each vector, and block keeps one "
            "channel for the whole frame. The default is fast, or block on a wideband channel.",
        ),
    ]
    decoder: Annotated[
        Names,
        Flag(
            BER,
            "NAME",
            "The LDPC decoder: sum-product (default), min-sum:scale=S with a scale above 0 and at most 1 (0.75 if "
            "not given), or offset-min-sum:offset=B with an offset of up to 10 in units of the LLRs (0.5 if not "
            "given).",
        ),
    ]
    iterations: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            f"The maximum number of decoder iterations, from 1 to {MAX_ITERATIONS} (default 100, or 20 for an MCS).",
        ),
    ]


class _Transmission(_Coding, total=False):
    """The settings of coded transmission that `mcs` and `enqueue` share."""

    harq: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            f"The maximum number of transmissions of a frame, from 1 to {MAX_TRANSMISSIONS} (default 1). They have the "
            "redundancy versions 0, 2, 3 and 1, are eight slots apart, and are soft-combined. Under block fading, only "
            "a Doppler shift changes the channel between them.",
        ),
    ]
    no_correction: Annotated[
        Switches,
        Flag(
            BER,
            "",
            "Decode the demodulator's LLRs as they are. By default, they are first corrected to the true "
            "log-likelihood ratios. A hard demodulator's LLRs of ±1 are too small for any decoder but min-sum.",
        ),
    ]


class LossSettings(ComparisonSettings, _Coding, total=False):
    """The settings of `losses`: those of `compare`, and those of the code of an MCS. A list is a sweep."""


class McsSettings(ComparisonSettings, _Transmission, total=False):
    """The settings of `mcs`: those of `compare`, and those of coded transmission. A list is a sweep."""


class Settings(_CurveSettings, LinkSettings, _Transmission, total=False):
    """The settings of `enqueue` and of study files, which say what to simulate. A list is a sweep."""

    samples: Annotated[
        Numbers,
        Flag(
            BUDGET,
            "N",
            f"The number of transmit vectors per SNR, from 1 to {_short(MAX_SAMPLES)} (default 100000, or 20000 "
            "for the kind exit, which demodulates each vector at 11 levels of prior information, and a tenth of these "
            "beyond 16 layers or 128 receive antennas). For the kind uncoded, it is an upper limit (default: enough "
            "for --errors at a symbol error rate of 0.0001). For the kind outage, it is a fixed number of vectors "
            "per fading block, rounded up to a multiple of 64 (default: "
            "chosen adaptively). That number is at most 2^24 / max(R0, rx), or 2^24 / max(R0, rx · tx) on a "
            "wideband channel, where R0 is the number of bits per vector.",
        ),
    ]
    errors: Annotated[
        Numbers,
        Flag(
            BUDGET,
            "N",
            f"For the kind uncoded, stop simulating an SNR after this many symbol errors, from 1 to {MAX_ERRORS} "
            "(default 200).",
        ),
    ]
    seed: Annotated[Numbers, Flag(BUDGET, "N", "The seed of the random numbers, from 0 to 2^63 - 1 (default 1).")]
    priority: Annotated[
        Number | None,
        Flag(
            BUDGET,
            "N",
            f"The priority in the queue, from -{MAX_PRIORITY} to {MAX_PRIORITY} (default 0). Work with a higher "
            "priority runs first.",
            repeats=False,
        ),
    ]
    rate: Annotated[
        Numbers,
        Flag(
            OUTAGE,
            "BPCU",
            "The rates whose outage probability is measured, in bits per channel use. Each must be above 0 and "
            "below the uncoded rate, tx · bits per symbol.",
        ),
    ]
    epsilon: Annotated[
        Numbers,
        Flag(
            OUTAGE,
            "P",
            "The outage probabilities ε at which the achievable rate is measured, above 0 and below 1 (default "
            "0.01, unless a rate is given). Each needs at least 10/ε fading blocks.",
        ),
    ]
    blocks: Annotated[
        Numbers,
        Flag(
            OUTAGE,
            "N",
            f"The number of fading blocks (channel realisations) per SNR, from 1 to {_short(MAX_CHANNELS)} "
            "(default 10000).",
        ),
    ]
    refine: Annotated[
        bool | None,
        Flag(
            OUTAGE,
            "",
            "Simulate again for a new rate or outage probability. By default, the fading blocks that are already "
            "stored give the answer.",
        ),
    ]
    code: Annotated[
        Names,
        Flag(
            BER,
            "CODE",
            "The channel code: ldpc:rate=R,length=N, nr:k=K,n=N (5G NR, with K message bits in N code bits) or "
            "file:PATH. The kind ber needs either a code or an MCS. For ldpc, R is from 1/5 to 9/10, and N is "
            f"from 50 to {MAX_CODE_LENGTH}. Add design=awgn or design=bsc to choose the channel that the ldpc "
            "code is designed for (default awgn, or bsc for a hard demodulator).",
        ),
    ]
    code_variable: Annotated[
        str | None, Flag(BER, "NAME", "The name of the array to read from the code file.", repeats=False)
    ]
    lifting: Annotated[
        Number | None,
        Flag(
            BER,
            "Z",
            "Read the code file as a table of the shifts of Z × Z circulant matrices, where Z is at least 1.",
            repeats=False,
        ),
    ]
    punctured: Annotated[
        Numbers,
        Flag(
            BER,
            "COLUMNS",
            "The columns of the code file's parity-check matrix that are not sent, such as 1-64,100. Columns are "
            "counted from 1.",
        ),
    ]
    mcs: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            "The index of a 5G NR modulation and coding scheme (MCS). It sets both the code and the modulation, "
            "and each frame is one transport block.",
        ),
    ]
    frames: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            f"The maximum number of frames per SNR, from 1 to {_short(MAX_FRAMES)} (default 200). An SNR stops "
            "earlier if it has enough frame errors. Both are rounded up to whole blocks of 16 to 128 frames.",
        ),
    ]
    frame_errors: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            f"Stop simulating an SNR after this many frame errors, from 1 to {_short(MAX_FRAMES)} (default 50).",
        ),
    ]
    outer_iterations: Annotated[
        Numbers,
        Flag(
            BER,
            "N",
            "The maximum number of passes through the demodulator and the decoder, from 1 to "
            f"{MAX_OUTER_ITERATIONS} (default 1). More than one pass makes the receiver iterative.",
        ),
    ]
    prior: Annotated[
        Names, Flag(EXIT, "MODEL", "The model of an EXIT curve's prior LLRs: gaussian or erasure (default: both).")
    ]


class Selection(TypedDict, total=False):
    """The filters that select stored curves by demodulator and request, whatever their link."""

    demod: Annotated[
        NamesOrPlugins,
        Flag(
            CURVES,
            "NAME",
            "Only these demodulators. A name alone, such as lsd, selects all its parameter values. NAME@VERSION "
            "selects one version.",
        ),
    ]
    study: Annotated[
        str | None,
        Flag(
            CURVES,
            "NAME",
            "Only the requests with this name, which is a study's name or the name that you gave.",
            repeats=False,
        ),
    ]
    request: Annotated[
        Number | None,
        Flag(
            CURVES,
            "N",
            "Only the request with this number or name. `mimodb status --show requests` lists the requests.",
            repeats=False,
        ),
    ]


class _SelectionWithSeeds(Selection, total=False):
    """The filters that select stored curves by demodulator, request and seed."""

    seed: Annotated[Numbers, Flag(CURVES, "N", "Only these random seeds.")]


class ChoiceFilters(TransmitAntennas.Options, SignalOptions, _SelectionWithSeeds, total=False):
    """The filters of `recommend` and `switching`, which take `rx` as a separate argument."""


class Filters(_Antennas, SignalOptions, _SelectionWithSeeds, total=False):
    """The filters that select stored results. Each but `study` and `request` takes one value or several."""


class CurveFilters(Filters, total=False):
    """The filters of `list` and `delete`, which also select by kind of experiment, code and SNR."""

    kind: Annotated[Names, Flag(CURVES, "KIND", f"Only these kinds of experiment: {', '.join(KINDS)}.")]
    code: Annotated[Names, Flag(CURVES, "CODE", "Only the BER curves of these codes.")]
    snr: Annotated[Numbers, Flag(CURVES, "DB", "Only these SNRs, in dB.")]
