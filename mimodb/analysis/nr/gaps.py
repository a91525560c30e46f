"""The gap in dB between the SNRs that two receivers require for the same MCS, and its standard error.

The error of a predicted SNR has three independent parts, and they cancel to different degrees in a gap.

- The capacity curves share their samples, unless one is imported or has another seed. `RequiredSnr.minus` measures
  what is left of their errors.
- Both predictions use one calibration of the code. Its error moves both required rates by the same amount, so it moves
  the gap only as far as the slopes of the two curves differ.
- The model's errors are correlated if both receivers have soft outputs, or if both have hard outputs. Between a soft
  and a hard output, the standard errors are added, which is an upper bound for any correlation. Between word lengths of
  one receiver, they vanish with the gap.

Two simulated SNRs are compared frame by frame, by `PairedFrames`. A simulated SNR counts as independent of a predicted
one. They can share channels, but an unlucky draw then raises both, so independence overstates the error of the gap.
"""

from collections.abc import Sequence
from math import hypot, sqrt
from typing import NamedTuple

from mimodb.analysis.nr.paired_frames import PairedFrames
from mimodb.analysis.nr.prediction import Prediction
from mimodb.analysis.results.curves import UNKNOWN, Measured
from mimodb.measure.paired_errors import difference_variance
from mimodb.spec.curves import IMPORTED

# The share of the model's error that is independent between two receivers, which makes a correlation of 0.5. It was
# chosen from the differences between predicted and simulated gaps. docs/methods-nr.md gives the coverage on other
# links.
_INDEPENDENT_MODEL_ERROR = 0.7
# On transport blocks of 1 or 2 PRBs, the model's error is about twice its stated standard error. Most of it is common
# to all receivers, but none of it cancels against a simulated SNR. Such a gap multiplies the error by this factor.
_UNPAIRED_MODEL_FACTOR = 2.0
# Predicted costs of a word length were up to 20% above the simulated ones. Their standard error is this share of them.
_WORD_LENGTH_MODEL_ERROR = 0.15


class ReceiverSnr(NamedTuple):
    """The SNR in dB that one receiver requires, and either its prediction or the frames that it was simulated with."""

    snr: Measured
    prediction: Prediction | None = None
    frames: PairedFrames | None = None

    def minus(self, other: "ReceiverSnr") -> Measured:
        """Return this SNR minus that of another receiver with the same link, code, decoder and fading."""
        if not (self.snr.is_known and other.snr.is_known):
            return UNKNOWN
        if self.prediction and other.prediction:
            return predicted_gap(self.prediction, other.prediction)
        gap = self.snr.minus(other.snr)
        if self.frames and other.frames:
            return Measured(gap.value, self.frames.gap_stderr(other.frames))
        prediction = self.prediction or other.prediction
        model_error = prediction.model_error_db if prediction else 0.0  # The gap's error already includes it once.
        return Measured(gap.value, hypot(gap.stderr, sqrt(_UNPAIRED_MODEL_FACTOR**2 - 1) * model_error))


def gaps_to_best(receivers: Sequence[ReceiverSnr]) -> list[Measured]:
    """Return each receiver's SNR minus the lowest known one.

    The best receiver's gap is 0 ± 0, and that of a receiver without an SNR is UNKNOWN.
    """
    known = [index for index, receiver in enumerate(receivers) if receiver.snr.is_known]
    if not known:
        return [UNKNOWN] * len(receivers)
    best = min(known, key=lambda index: receivers[index].snr.value)
    return [
        Measured(0.0, 0.0) if index == best else receiver.minus(receivers[best])
        for index, receiver in enumerate(receivers)
    ]


def predicted_gap(first: Prediction, second: Prediction) -> Measured:
    """Return the first predicted SNR minus the second, in dB. Both must come from the same calibration."""
    if not (first.required_snr and second.required_snr):
        return UNKNOWN
    specs = first.required_snr.series.spec, second.required_snr.series.spec
    is_imported = any(spec.version == IMPORTED for spec in specs)
    if is_imported:
        gap = first.required_snr.snr.minus(second.required_snr.snr)
    else:
        gap = first.required_snr.minus(second.required_snr)
    # An imported curve is stored as soft, whatever its outputs are.
    if is_imported or specs[0].decoder_input != specs[1].decoder_input:
        model_variance = (first.model_error_db + second.model_error_db) ** 2
    else:
        model_variance = difference_variance(first.model_error_db, second.model_error_db, _INDEPENDENT_MODEL_ERROR)
    model_variance += difference_variance(
        first.block_fading_error_db, second.block_fading_error_db, _INDEPENDENT_MODEL_ERROR
    )
    if len({(spec.link.with_options(llr_bits=0), spec.demodulator, spec.version) for spec in specs}) == 1:
        model_variance = min(model_variance, (_WORD_LENGTH_MODEL_ERROR * gap.value) ** 2)
    calibration_variance = (first.calibration_error_db - second.calibration_error_db) ** 2
    return Measured(gap.value, sqrt(gap.stderr**2 + calibration_variance + model_variance))
