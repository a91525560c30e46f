"""Which version of a demodulator a question is about."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mimodb.spec.curves import IMPORTED, Curve
from mimodb.store.names import Picks


class Choice(NamedTuple):
    labels: dict[int, str]  # of the curves that answer, by their ids
    passed_over: set[str]  # the older versions, as `name@version`


def choose(curves: Mapping[int, Curve], picks: Picks, newest_first: Sequence[tuple[str, str]]) -> Choice:
    """A plain name stands for the newest version that each link has, and any other must be asked for.

    A curve has the plain name as its label only if its demodulator has no newer version on any link.
    """
    age = {pair: place for place, pair in enumerate(newest_first)}
    newest = dict(reversed(newest_first))
    rivals = defaultdict(list)
    for id_, curve in curves.items():
        rivals[curve.link, curve.demodulator, curve.version == IMPORTED].append(id_)

    def rank(curve: Curve) -> tuple[int, bool]:
        return age.get((curve.demodulator, curve.demodulator_version), 0), curve.is_outdated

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
