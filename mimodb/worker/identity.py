"""Which version a plug-in is: a stored one that behaves as it does, or else a new one.

It runs in a process of its own, as it will for its blocks. So it is seen as workers see it, and may crash or hang.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, partial

from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, note
from mimodb.simulation.probes import ANCHOR_SNR, is_same, is_same_histogram, name_of
from mimodb.simulation.trials import TrialFailed
from mimodb.spec.curves import Curve
from mimodb.spec.records import Order, Probe, Task
from mimodb.store import renewal, schema
from mimodb.store.catalog import asset_data
from mimodb.store.connection import Store
from mimodb.store.versions import Version, first_and_last_histogram, stored_versions
from mimodb.worker.jobs import Sample
from mimodb.worker.trials import Runner

PROBE_SECONDS, REPLAY_SECONDS = 20.0, 120.0


class Identifier:
    def __init__(self, store: Store, runner: Runner) -> None:
        self.probes: list[Probe] = []  # to store with the work
        self._store, self._runner = store, runner
        self._versions = cache(lambda text: stored_versions(store, text) if schema.exists(store) else [])
        self._behaviour = cache(
            lambda text, link, snr: runner.result(Sample(text, link, snr, runner.plugins), PROBE_SECONDS)
        )

    def version(self, text: str, link: Link, snrs: Iterable[float]) -> str:
        demodulator = parse(text)
        if not demodulator.is_probed:
            return demodulator.version
        try:
            outcomes = {snr_db: self._behaviour(text, link, snr_db) for snr_db in [ANCHOR_SNR, *sorted(snrs)]}
            if found := {snr_db: data for snr_db, data in outcomes.items() if isinstance(data, bytes)}:
                return self._named(text, link, found)
            reason = str(outcomes[ANCHOR_SNR])
        except TrialFailed as stuck:
            reason = self._runner.stuck[text] = str(stuck)
        message = (
            f"{text} failed on trial vectors: {reason}. So its version follows its source file alone, and will miss a "
            "change to anything that it loads; @mimodb.demodulator(version=...) sets one"
        )
        note(message)
        return demodulator.version

    def is_unchecked(self, curve: Curve) -> bool:
        """Whether this plug-in would add to results that only its source ties it to."""
        demodulator = parse(curve.demodulator)
        versions = [each for each in self._versions(curve.demodulator) if each.name == curve.demodulator_version]
        has_only_results = any(curve.link in each.computed and curve.link not in each.probes for each in versions)
        return has_only_results and demodulator.is_probed and demodulator.version == curve.demodulator_version

    def _named(self, text: str, link: Link, found: dict[float, bytes]) -> str:
        versions = self._versions(text)
        tried = sorted(versions, key=lambda each: link not in each.probes and link not in each.computed)
        version = next((each for each in tried if self._is(each, text, link)), None)
        if version is None:
            version = Version(name_of(next(iter(found.values())), {each.name for each in versions}))
            if any(each.computed for each in versions):
                message = f"{text} does not give the LLRs of its stored results, so it is a new version, {version.name}"
                note(message)
            versions.insert(0, version)
        version.probes[link] = found | version.probes.get(link, {})
        self.probes += [Probe(text, version.name, link, snr_db, data) for snr_db, data in found.items()]
        return version.name

    def _is(self, version: Version, text: str, link: Link) -> bool:
        """By its probes or, for want of them, by its earliest and latest block; on this link if it has been there."""
        known = [*version.probes, *version.computed]
        if not known:
            return False
        link = link if link in known else known[0]
        if link in version.probes:
            outcomes = ((self._behaviour(text, link, snr_db), data) for snr_db, data in version.probes[link].items())
            return all(isinstance(own, bytes) and is_same(data, own) for own, data in outcomes)
        blocks = first_and_last_histogram(self._store, version.computed[link])
        for point, block, data in blocks:
            try:
                replay = Sample(text, link, point.snr_db, self._runner.plugins, Task(0, 0, point, block, 0.0))
                own = self._runner.result(replay, REPLAY_SECONDS)
            except TrialFailed:
                return False
            if not (isinstance(own, bytes) and is_same_histogram(data, own)):
                return False
        return bool(blocks)

    def identified(self, orders: Sequence[Order]) -> list[Order]:
        """The orders with their plug-ins' true versions."""
        snrs = defaultdict(set)
        for curve, snr_db in ((order.point.curve, order.point.snr_db) for order in orders):
            snrs[curve.demodulator, curve.link].add(snr_db)
        versions = {key: self.version(*key, wanted) for key, wanted in snrs.items()}

        def versioned(order: Order) -> Order:
            curve = order.point.curve
            version = versions[curve.demodulator, curve.link]
            return order if version == curve.demodulator_version else order.with_demodulator_version(version)

        return list(map(versioned, orders))


def renew_stranded(store: Store) -> None:
    """Move unfinished work that could not go on, or not be trusted to, to the versions at hand.

    That is the work of an outdated revision, of a plug-in that was mended after its blocks failed, and of one that
    has results but no probes.
    """
    unfinished, changed = renewal.unfinished_curves(store), {}
    retried = {
        (each.curve.demodulator, each.curve.demodulator_version) for each in unfinished.values() if each.is_retried
    }
    with Runner(partial(asset_data, store)) as runner:
        identifier = Identifier(store, runner)
        for id_, each in unfinished.items():
            curve, version = each.curve, each.curve.demodulator_version
            if _is_plugin_at_hand(curve) and (
                (curve.demodulator, version) in retried or identifier.is_unchecked(curve)
            ):
                version = identifier.version(curve.demodulator, curve.link, each.snrs)
            if curve.is_outdated or version != curve.demodulator_version:
                changed[id_] = version
                new = curve.with_demodulator_version(version).version
                message = f"the unfinished curves of {curve.demodulator}@{curve.version} begin anew as version {new}"
                note(message)
    if changed or identifier.probes:
        renewal.renew(store, changed, identifier.probes)


def _is_plugin_at_hand(curve: Curve) -> bool:
    try:
        return parse(curve.demodulator).rests_on_plugin
    except MimodbError:
        return False
