"""Estimating the channel and the noise variance from orthogonal pilots (Fertl, Jaldén and Matz, section VI)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mimodb.chain.stage import Csi, Draws, FrontEndStage, Role, Stored, SweepPoint
from mimodb.errors import MimodbError
from mimodb.options.flags import LINK, Flag, Numbers, Switches
from mimodb.options.limits import MAX_PILOTS
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    import numpy as np

    from mimodb.chain.link import Link


class Training(FrontEndStage):
    """Least-squares estimation from pilots. Pilots take channel uses, so only links with equally many are compared."""

    role = Role.ENVIRONMENT
    stream = "training"  # the name that seeds its random numbers
    loss_name = "channel estimation"
    idle_title = "perfect CSI"

    class Options(TypedDict, total=False):
        pilots: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                "The number of pilot vectors from which the receiver estimates the channel and the noise variance, "
                f"from tx + 1 to {MAX_PILOTS}. With 0 (default), the receiver has perfect channel state information "
                "(CSI).",
                filter_help="Only links with this number of pilots. 0 selects perfect channel state information (CSI).",
            ),
            Stored(0, 0, MAX_PILOTS, "Training length (pilots)"),
        ]
        known_noise: Annotated[
            Switches,
            Flag(
                LINK,
                "",
                "The receiver knows the noise variance, and estimates only the channel from the pilots. Then tx "
                "pilots are enough. This is off by default.",
                filter_help="Only links whose receiver knows the noise variance, and estimates only the channel from "
                "pilots.",
            ),
            Stored(False),
        ]

    def describe(self, link: "Link") -> str:
        return counted(link.pilots, "pilot") + (", known noise" if link.known_noise else "") if link.pilots else ""

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        if all(values["known_noise"]) and not any(values["pilots"]):
            raise MimodbError(
                "--known-noise needs --pilots: without pilots, the receiver already knows the channel and the noise "
                "variance"
            )

    def checked(self, link: "Link") -> "Link":
        if link.pilots and (link.dmrs or link.interfering_streams or link.varies_in_time):
            raise MimodbError(
                "--pilots trains a channel that stands still, without DMRS or interference; for a Doppler shift or "
                "--inr, use --dmrs instead"
            )
        fewest = link.layers + (not link.known_noise)
        if 0 < link.pilots < fewest:
            senders = counted(link.layers, "layer" if link.is_precoded else "transmit antenna")
            verb = "needs" if link.layers == 1 else "need"
            with_known_noise = counted(link.layers, "pilot")
            also = "" if link.known_noise else f" and the noise variance ({with_known_noise} with --known-noise)"
            raise MimodbError(
                f"{senders} {verb} at least {fewest} pilots to estimate the channel{also}, got {link.pilots}"
            )
        return link if link.pilots else link.with_options(known_noise=False)

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against the pilots. Perfect CSI is stored as 0 pilots, but has no place."""
        return {"pilots": SweepPoint(link.pilots, "known noise" if link.known_noise else "")} if link.pilots else {}

    def draw(self, link: "Link", rng: "np.random.Generator", count: int) -> Draws:
        from mimodb.phy.training import train

        return train(rng, count, link.rx, link.layers, link.pilots, link.known_noise)

    def process_csi(self, link: "Link", csi: Csi, draws: Draws) -> Csi:
        # The errors were drawn for noise of unit variance: Ĥ = H + σ · channel_error, and σ̂² = σ² · noise_ratio.
        channel_error, noise_ratio = draws
        return Csi(csi.h + csi.noise_var[:, None, None] ** 0.5 * channel_error, csi.noise_var * noise_ratio)
