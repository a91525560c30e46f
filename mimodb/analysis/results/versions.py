"""Which version of a demodulator a question is about."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from mimodb.spec.curves import IMPORTED, Curve
from mimodb.store.names import Picks


class Choice(NamedTuple):
    labels: dict[int, str]  # of the curves that answer, by their ids
    passed_over: set[str]  # the older versions, as `name@version`


def choose(curves: Mapping[int, Curve], picks: Picks, newest_first: Sequence[tuple[str, str]]) -> Choice:
    """A plain name stands for the newest version that each link has, and any other must be asked for.

    An outdated curve gives way to a current one of the same experiment. A curve has the plain name as its label only
    if its demodulator has no newer version on any link.
    """
    age = {pair: place for place, pair in enumerate(newest_first)}
    newest = dict(reversed(newest_first))
    rivals = defaultdict(list)
    for id_, curve in curves.items():
        rivals[curve.link, curve.demodulator, curve.version == IMPORTED].append(id_)
    up_to_date = {_experiment(curve) for curve in curves.values() if not curve.is_outdated}

    def rank(curve: Curve) -> tuple[int, bool]:
        is_replaced = curve.is_outdated and _experiment(curve) in up_to_date
        return age.get((curve.demodulator, curve.demodulator_version), 0), is_replaced

    choice = Choice({}, set())
    for (_, name, is_imported), ids in rivals.items():
        best = min((rank(curves[id_]) for id_ in ids if (name, curves[id_].version) in picks.by_name), default=None)
        for id_ in ids:
            curve = curves[id_]
            is_current = name not in newest if is_imported else curve.demodulator_version == newest.get(name)
            if rank(curve) == best:
                choice.labels[id_] = name if is_current else f"{name}@{curve.version}"
            elif (name, curve.version) in picks.by_version:
                choice.labels[id_] = f"{name}@{curve.version}"
            else:
                choice.passed_over.add(f"{name}@{curve.version}")
    return choice


def _experiment(curve: Curve) -> Curve:
    """Return what the curve measures, without its seed, the revision of its tallies and the way it was sampled."""
    return replace(curve, version=curve.demodulator_version, seed=0, channel_samples=0, aim_rates="", aim_epsilons="")
