"""The stage of a link that estimates a slot's channel from its DMRS. `phy/estimators` has the estimators."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mimodb.chain.identity import short
from mimodb.chain.stage import Csi, Draws, FrontEndStage, Role, Stored, SweepPoint, numeric_sweep_points
from mimodb.errors import MimodbError
from mimodb.options.flags import SLOT, Flag, NamesOrPlugins
from mimodb.options.notation import PLUGIN_PREFIX, split_options, without_plugin_marks

if TYPE_CHECKING:
    from mimodb.chain.link import Link

PERFECT, DEFAULT_ESTIMATOR = "perfect", "lmmse"


class Estimation(FrontEndStage):
    """The channel estimator. It adds the variance of its error to the noise that the demodulator is told."""

    role = Role.RECEIVER
    loss_name = "channel estimation"
    derived_axes = {"estimator:spread": "Assumed longest delay (ns)", "estimator:doppler": "Assumed largest shift (Hz)"}

    class Options(TypedDict, total=False):
        estimator: Annotated[
            NamesOrPlugins,
            Flag(
                SLOT,
                "NAME",
                "The channel estimator for --dmrs: lmmse (default; a Wiener filter that knows the channel's "
                "statistics), lmmse:spread=NS,doppler=HZ (it assumes those instead), ls (least squares with linear "
                "interpolation), perfect, or the name of your own from --plugin.",
                filter_help="Only receivers with this channel estimator.",
            ),
            Stored(""),
        ]

    def describe(self, link: "Link") -> str:
        return _title(link.estimator) if link.estimator else ""

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        if any(values["estimator"]) and not any(values["dmrs"]):
            raise MimodbError("--estimator needs --dmrs, which gives it pilots to estimate the channel from")

    def checked(self, link: "Link") -> "Link":
        if not link.dmrs:
            return link.with_options(estimator="")
        from mimodb.phy.estimators import parse_estimator

        return link.with_options(estimator=str(parse_estimator(link.estimator or DEFAULT_ESTIMATOR)))

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against each numeric parameter of its estimator."""
        name, parameters = split_options(without_plugin_marks(link.estimator))
        points = numeric_sweep_points(name, parameters, parameters)
        return {f"estimator:{key}": SweepPoint(value, _title(rest)) for key, (value, rest) in points.items()}

    def is_active(self, link: "Link") -> bool:
        return link.estimator not in ("", PERFECT)

    def exact_options(self, link: "Link") -> dict[str, Any]:
        return {"estimator": PERFECT}

    def process_csi(self, link: "Link", csi: Csi, draws: Draws) -> Csi:
        assert csi.dmrs
        h, noise_gain, tracking_error = csi.dmrs.estimate()
        gain = 1 + noise_gain
        return csi._replace(h=h, noise_var=gain * csi.noise_var + tracking_error, interference_gain=gain)


def _title(estimator: str) -> str:
    return f"{short(estimator).removeprefix(PLUGIN_PREFIX)} estimator"
