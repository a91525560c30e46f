"""Every setting and filter, once: as a keyword argument with its type, and as a flag with its help.

`planning/request.py` holds their defaults and limits, and a test keeps the two and the manual in step.
"""

from typing import Annotated, TypedDict

from mimodb.chain.antennas import ReceiveAntennas, TransmitAntennas
from mimodb.chain.stages import SignalOptions
from mimodb.options.flags import BER, BUDGET, CURVES, EXIT, FILES, OUTAGE, Flag, Names, Number, Numbers, Switches
from mimodb.options.names import KINDS


class _Antennas(TransmitAntennas.Options, ReceiveAntennas.Options, total=False):
    pass


class LinkSettings(_Antennas, SignalOptions, total=False):
    """A link, and how to read its files."""

    channel_layout: Annotated[str | None, Flag(FILES, "AXES", "Such as n,rx,tx or rx,tx,subcarrier,n.", repeats=False)]
    channel_variable: Annotated[str | None, Flag(FILES, "NAME", "The channel file's array to use.", repeats=False)]
    modulation_variable: Annotated[str | None, Flag(FILES, "NAME", "The same for a constellation.", repeats=False)]
    no_normalise: Annotated[
        bool | None, Flag(FILES, "", "Keep the file's own mean gain.", other_spelling="--no-normalize")
    ]


class DumpSettings(TypedDict, total=False):
    bit_variable: Annotated[str | None, Flag(FILES, "NAME", "The array or column of sent bits.", repeats=False)]
    llr_variable: Annotated[str | None, Flag(FILES, "NAME", "That of the LLRs.", repeats=False)]
    llr_layout: Annotated[str | None, Flag(FILES, "AXES", "Such as n,bits or bits,n or n,tx,bits.", repeats=False)]
    llr_format: Annotated[
        str | None,
        Flag(FILES, "FORMAT", "twos-complement:bits=N, sign-magnitude:bits=N or offset:zero=X.", repeats=False),
    ]
    dtype: Annotated[str | None, Flag(FILES, "TYPE", "FILE is raw binary: int8, float32, >i2, …", repeats=False)]
    bit_dtype: Annotated[str | None, Flag(FILES, "TYPE", "The same for --bits, or packed.", repeats=False)]


class ImportSettings(DumpSettings, LinkSettings, total=False):
    """A dump's link, and how to read it."""


class _Demodulators(TypedDict, total=False):
    demod: Annotated[Names, Flag(CURVES, "NAME", "A demodulator or bound; see `mimodb demodulators`.")]


class Rivals(_Demodulators, LinkSettings, total=False):
    """What to compare. A list is a sweep."""

    seed: Annotated[
        Number | None, Flag(CURVES, "N", "Use only this seed, instead of all that are stored.", repeats=False)
    ]


class _Subjects(_Demodulators, total=False):
    kind: Annotated[str | None, Flag(CURVES, "KIND", f"One of {', '.join(KINDS)} (default capacity).", repeats=False)]
    snr: Annotated[
        Numbers, Flag(CURVES, "DB", "start:step:stop, a comma list or one value (default: the whole curve).")
    ]
    name: Annotated[str | None, Flag(CURVES, "NAME", "File the points under this study name.", repeats=False)]


class _Coding(TypedDict, total=False):
    mcs_table: Annotated[Numbers, Flag(BER, "N", "1 (default), 2 or 3 of TS 38.214.")]
    fading: Annotated[Names, Flag(BER, "KIND", "fast, or one fading block a frame: block (default for tdl).")]
    decoder: Annotated[Names, Flag(BER, "NAME", "sum-product (default), min-sum or min-sum:scale=0.8.")]
    iterations: Annotated[Numbers, Flag(BER, "N", "Most decoder iterations (default 100, and 20 for an MCS).")]


class McsSettings(Rivals, _Coding, total=False):
    """Whose SNRs to find for each MCS. A list is a sweep."""


class Settings(_Subjects, LinkSettings, _Coding, total=False):
    """What to simulate. A list is a sweep."""

    samples: Annotated[
        Numbers,
        Flag(BUDGET, "N", "Vectors a point (default 100000; exit 20000); for outage, a fixed number a channel."),
    ]
    seed: Annotated[Numbers, Flag(BUDGET, "N", "Of the random numbers (default 1).")]
    priority: Annotated[Number | None, Flag(BUDGET, "N", "Higher runs first (default 0).", repeats=False)]
    rate: Annotated[Numbers, Flag(OUTAGE, "BPCU", "A target rate.")]
    epsilon: Annotated[Numbers, Flag(OUTAGE, "P", "A target outage probability.")]
    blocks: Annotated[Numbers, Flag(OUTAGE, "N", "Channels a point (default 10000).")]
    refine: Annotated[bool | None, Flag(OUTAGE, "", "Simulate for new targets, though stored results could answer.")]
    code: Annotated[Names, Flag(BER, "CODE", "ldpc:rate=R,length=N, nr:k=K,n=N or file:PATH.")]
    code_variable: Annotated[str | None, Flag(BER, "NAME", "The code file's array to use.", repeats=False)]
    lifting: Annotated[
        Number | None, Flag(BER, "Z", "The code file holds shifts of circulants of this size.", repeats=False)
    ]
    punctured: Annotated[Numbers, Flag(BER, "COLUMNS", "The code file's columns that are not sent, such as 1-64.")]
    mcs: Annotated[Numbers, Flag(BER, "N", "In place of a code and a modulation, a transport block of 5G NR.")]
    frames: Annotated[Numbers, Flag(BER, "N", "Most frames a point (default 200).")]
    frame_errors: Annotated[Numbers, Flag(BER, "N", "Stop at this many lost frames (default 50).")]
    no_correction: Annotated[Switches, Flag(BER, "", "Decode the LLRs as they are.")]
    outer_iterations: Annotated[Numbers, Flag(BER, "N", "Most passes through demodulator and decoder (default 1).")]
    prior: Annotated[Names, Flag(EXIT, "MODEL", "gaussian or erasure (default: both).")]


class Selection(TypedDict, total=False):
    """Which stored curves are meant, whatever their link."""

    demod: Annotated[Names, Flag(CURVES, "NAME", "Only these demodulators; NAME@VERSION for an older version.")]
    study: Annotated[str | None, Flag(CURVES, "NAME", "Only this study.", repeats=False)]


class _Runs(Selection, total=False):
    seed: Annotated[Numbers, Flag(CURVES, "N", "Only these seeds.")]


class ChoiceFilters(TransmitAntennas.Options, SignalOptions, _Runs, total=False):
    """The filters of a question that takes `rx` by itself."""


class Filters(_Antennas, SignalOptions, _Runs, total=False):
    """Which stored results are meant. Each takes one value or several."""


class CurveFilters(Filters, total=False):
    """The same, across the kinds of experiment."""

    kind: Annotated[Names, Flag(CURVES, "KIND", f"Only these of {', '.join(KINDS)}.")]
    code: Annotated[Names, Flag(CURVES, "CODE", "Only these codes.")]
    snr: Annotated[Numbers, Flag(CURVES, "DB", "Only these SNRs.")]
