"""Choose which stored versions of a demodulator a query uses.

A demodulator gets a new version when its LLRs change. A curve's version also holds the revision of the method by which
it was simulated, and the curve is outdated if that method has since been corrected.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from mimodb.spec.curves import IMPORTED, Curve
from mimodb.store.names import Picks


class VersionChoice(NamedTuple):
    """The curves that a query uses, and the demodulator versions that it leaves out."""

    labels: dict[int, str]  # the labels of the chosen curves, by curve id
    omitted_versions: set[str]  # the older versions, as `name@version`


def choose_versions(
    curves: Mapping[int, Curve], picks: Picks, newest_first: Sequence[tuple[str, str]]
) -> VersionChoice:
    """Choose among `curves`, which are keyed by their ids, and give a label to each chosen curve.

    A demodulator's plain name selects the newest version that each link has. Any other version must be requested as
    `name@version`. An outdated curve is left out if there is a current one of the same experiment. A curve's label is
    the plain name only if its demodulator has no newer version on any link. `picks` holds what the user asked for, and
    `newest_first` lists all stored pairs of a demodulator and a version.
    """
    age = {pair: index for index, pair in enumerate(newest_first)}
    newest = dict(reversed(newest_first))
    alternatives = defaultdict(list)
    for id_, curve in curves.items():
        alternatives[curve.link, curve.demodulator, curve.version == IMPORTED].append(id_)
    up_to_date = {_experiment(curve) for curve in curves.values() if not curve.is_outdated}

    def rank(curve: Curve) -> tuple[int, bool]:
        """Return a sort key that is smallest for the preferred curve."""
        is_replaced = curve.is_outdated and _experiment(curve) in up_to_date
        return age.get((curve.demodulator, curve.demodulator_version), 0), is_replaced

    choice = VersionChoice({}, set())
    for (_, name, is_imported), ids in alternatives.items():
        best = min((rank(curves[id_]) for id_ in ids if (name, curves[id_].version) in picks.by_name), default=None)
        for id_ in ids:
            curve = curves[id_]
            is_current = name not in newest if is_imported else curve.demodulator_version == newest.get(name)
            if rank(curve) == best:
                choice.labels[id_] = name if is_current else f"{name}@{curve.version}"
            elif (name, curve.version) in picks.by_version:
                choice.labels[id_] = f"{name}@{curve.version}"
            else:
                choice.omitted_versions.add(f"{name}@{curve.version}")
    return choice


def _experiment(curve: Curve) -> Curve:
    """Return what the curve measures, without its seed, the revision of the method and the way it was sampled."""
    return replace(curve, version=curve.demodulator_version, seed=0, channel_samples=0, aim_rates="", aim_epsilons="")
