"""The stage of a link that prepares a signal with interference for a demodulator, which expects white noise."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mimodb.chain.interference import NO_INTERFERENCE
from mimodb.chain.stage import Csi, Draws, FrontEndStage, Role, Stored
from mimodb.errors import MimodbError, unknown
from mimodb.options.flags import INTERFERENCE, Flag, Names
from mimodb.options.notation import tidy

if TYPE_CHECKING:
    import numpy as np

    from mimodb.chain.link import Link

NONE, KNOWN, ESTIMATED = MODES = "none", "known", "estimated"


class Whitening(FrontEndStage):
    """A filter that whitens noise plus interference. With `mmse`, it gives interference rejection combining."""

    role = Role.RECEIVER
    loss_name = "interference handling"

    class Options(TypedDict, total=False):
        whitening: Annotated[
            Names,
            Flag(
                INTERFERENCE,
                "KIND",
                "What the receiver does about --inr: none (it takes the interference for white noise), known (it "
                "whitens with the true covariance) or estimated (it estimates the covariance from the DMRS). The "
                "default is estimated with --dmrs, and known without.",
                filter_help="Only receivers with this whitening: none, known or estimated.",
            ),
            Stored(""),
        ]

    def describe(self, link: "Link") -> str:
        return "no whitening" if link.whitening == NONE else link.whitening and f"{link.whitening} whitening"

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        if any(values["whitening"]) and max(values["inr"]) == NO_INTERFERENCE:
            raise MimodbError("--whitening needs --inr: without interference, the noise is already white")

    def checked(self, link: "Link") -> "Link":
        if not link.interfering_streams:
            return link
        mode = tidy(link.whitening) or (ESTIMATED if link.dmrs else KNOWN)
        if mode not in MODES:
            raise unknown("whitening", mode, MODES)
        if mode == ESTIMATED and not link.dmrs:
            raise MimodbError("--whitening estimated needs --dmrs, from which it estimates the covariance")
        return link.with_options(whitening=mode)

    def is_exact(self, link: "Link") -> bool:
        return link.whitening == KNOWN

    def exact_options(self, link: "Link") -> dict[str, Any]:
        return {"whitening": KNOWN}

    @property
    def changes_signal(self) -> bool:
        return True

    def process_csi(self, link: "Link", csi: Csi, draws: Draws) -> Csi:
        no_vectors = csi.h.mT[:, :0]
        return self.process(link, no_vectors, csi, draws)[1]

    def process(self, link: "Link", y: "np.ndarray", csi: Csi, draws: Draws) -> tuple["np.ndarray", Csi]:
        from mimodb.phy.whitening import whitened

        if link.whitening == NONE:
            mean_power = csi.interference_gain * link.interference_ratio * csi.thermal_noise
            return y, Csi(csi.h, csi.noise_var + mean_power)
        interference = csi.dmrs.interference() if csi.dmrs and link.whitening == ESTIMATED else csi.interference
        assert interference is not None
        h, y = whitened(interference * ((csi.interference_gain / csi.noise_var) ** 0.5)[:, None, None], csi.h, y)
        return y, Csi(h, csi.noise_var)
