"""What one row of the table of `mimodb mcs` is about, and the target that it is to reach.

A code is calibrated by decoding it on a reference link, which shows how much information per code bit it needs.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mimodb.analysis.nr.calibration import REFERENCE_DEMODULATOR, reference_link
from mimodb.chain.link import Link
from mimodb.coding.nr.names import transport_block
from mimodb.coding.nr.transport import TransportBlock
from mimodb.options.limits import MAX_BLER
from mimodb.options.plurals import counted
from mimodb.spec.curves import BLOCK, FAST, Curve


class Target(NamedTuple):
    """A target for the share of frames that are lost, or for the throughput. Without HARQ, the two are the same."""

    bler: float
    counts_transmissions: bool = False  # If true, `bler` is 1 − throughput: the transmissions that deliver no frame.

    @classmethod
    def of_throughput(cls, throughput: float) -> "Target":
        return cls(round(1 - throughput, 12), True)

    def columns(self, harq: int) -> dict[str, float | None]:
        """Return the columns `bler` and `throughput` of a row. With HARQ, the one that is not the target is empty."""
        return {
            "bler": self.bler if harq == 1 or not self.counts_transmissions else None,
            "throughput": round(1 - self.bler, 12) if harq == 1 or self.counts_transmissions else None,
        }

    def __str__(self) -> str:
        return (
            f"{100 * (1 - self.bler):g}% of the peak throughput" if self.counts_transmissions else f"BLER {self.bler:g}"
        )


class Case(NamedTuple):
    """The link, demodulator, code, decoder and fading of one row of the table. A case covers all seeds."""

    link: Link
    label: str  # the demodulator's name in results
    code: str
    iterations: int
    decoder: str
    fading: str
    correction: bool = True  # whether the LLRs are corrected before decoding
    harq: int = 1  # the most transmissions of a frame

    @classmethod
    def of(cls, curve: Curve, label: str | None = None) -> "Case":
        """Return the case that a coded curve simulates. The label defaults to the curve's demodulator."""
        settings = curve.code, curve.iterations, curve.decoder, curve.fading, curve.correction, curve.harq
        return cls(curve.link, label or curve.demodulator, *settings)

    @property
    def transport_block(self) -> TransportBlock:
        return transport_block(self.code)

    @property
    def reference(self) -> "Case":
        """The case that calibrates this one: the same code and decoder on the reference link."""
        return self._replace(
            link=reference_link(self.transport_block),
            label=REFERENCE_DEMODULATOR,
            fading=FAST,
            correction=False,
            harq=1,
        )

    @property
    def without_mcs(self) -> "Case":
        """A key shared by the MCSs of one table, modulation and allocation, whose predictions often fail together."""
        mcs = self.transport_block.mcs
        return self._replace(code=f"table {mcs.table} on {mcs.prbs} PRBs")

    @property
    def without_receiver(self) -> "Case":
        """A key shared by the cases that differ only in their receiver, among which gaps are measured."""
        return self._replace(link=self.link.without_receiver, label="", correction=True)

    def is_predictable(self, target: Target) -> bool:
        """Return whether capacity predicts the SNR. It does for one transmission of corrected LLRs, at a usual BLER."""
        return self.correction and self.harq == 1 and target.bler <= MAX_BLER

    def calibration_bler(self, bler: float) -> float:
        """Return the BLER at which to calibrate the code for a target of `bler`.

        Under block fading the channel decides which frames are lost, so what matters is the middle of the code's
        waterfall, at a BLER of 0.5.
        """
        return 0.5 if self.fading == BLOCK else bler


def decoding_title(row: Mapping[str, Any]) -> str:
    """Describe how the frames of a row are decoded, as in "20 iterations of sum-product, up to 4 transmissions"."""
    parts = [f"{counted(row['iterations'], 'iteration')} of {row['decoder']}"]
    parts += [f"up to {row['harq']} transmissions"] if row["harq"] > 1 else []
    return ", ".join([*parts, *([] if row["correction"] else ["uncorrected LLRs"])])
