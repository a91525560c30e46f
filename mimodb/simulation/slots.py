"""Fading blocks that are whole slots of 5G NR, for links with DMRS, a Doppler shift or a precoder for the band.

A slot is far larger than a static fading block, so slots are drawn in small groups, when they are first needed. In
shapes, n counts slots, and v counts the resource elements that are asked for in each slot.
"""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from mimodb.chain.link import Link
from mimodb.chain.whitening import ESTIMATED
from mimodb.phy.channel import Wideband, complex_normal, noise_variance
from mimodb.phy.estimators import parse_estimator
from mimodb.phy.estimators.base import Estimate, ReceivedPilots
from mimodb.phy.precoding import precoded, precoded_statistics, slot_overlaps
from mimodb.phy.slot import DMRS_SYMBOLS, SlotChannel, data_symbols
from mimodb.phy.whitening import estimated_interference
from mimodb.simulation.front_end import ActiveStage, Fading, as_interferers

_GROUP_ENTRIES = 1 << 18  # A group of slots has about this many numbers at most, unless it is a single slot.
_MOST_GROUP_SLOTS = 32
_CACHED_ENTRIES = 1 << 22

Generators = Callable[[str, int], np.random.Generator]  # It returns a new generator for a stream and a group.


class _Group:
    """The channels and the pilots' noise of a few slots."""

    def __init__(self, slots: "Slots", number: int) -> None:
        self._slots = slots
        self._number = number
        link, model, count = slots.link, slots.model, slots.group_size
        rng = slots.channel_generators("channel", number)
        taps = model.draw_slot_taps(rng, count, link.rx, link.tx, slots.transmission)
        if link.is_precoded:
            taps = precoded(taps, link.layers, slot_overlaps(model))
        self.channel = SlotChannel(slots.time_basis, slots.phases, np.ascontiguousarray(taps))
        self.interferers = None
        if streams := link.interfering_streams:
            rng = slots.channel_generators("interferers", number)
            taps = model.draw_slot_taps(rng, count * streams, link.rx, 1, slots.transmission)
            self.interferers = SlotChannel(slots.time_basis, slots.phases, as_interferers(taps, link))

    @cached_property
    def _signal_and_disturbance(self) -> tuple[np.ndarray, np.ndarray]:
        """The received DMRS symbols without noise, and their noise and interference for a noise variance of 1."""
        link = self._slots.link
        symbols = DMRS_SYMBOLS[link.dmrs]
        signal = self.channel.pilots_on(symbols)
        disturbance = complex_normal(self._slots.generators("pilot noise", self._number), signal.shape)
        if self.interferers:
            rng = self._slots.generators("pilot interference", self._number)
            streams = complex_normal(rng, (*signal.shape[:3], link.interfering_streams))
            channels = self.interferers.on_symbols(symbols)
            for stream in range(link.interfering_streams):
                disturbance += channels[..., stream] * streams[..., stream, None]
        return signal, disturbance

    def pilots(self, rows: np.ndarray, snr_db: float) -> ReceivedPilots:
        """Return the received DMRS of some of the slots."""
        link = self._slots.link
        signal, disturbance = self._signal_and_disturbance
        noise_var = noise_variance(snr_db)
        y = disturbance[rows]
        y *= np.sqrt(noise_var)
        y += signal[rows]
        power = noise_var * (1 + link.interference_ratio)
        model = self._slots.model
        statistics = precoded_statistics(model, link.rx, link.tx, link.layers) if link.is_precoded else None
        truth = self.channel.of_slots(rows)
        return ReceivedPilots(y, DMRS_SYMBOLS[link.dmrs], link.layers, power, model, truth, statistics)


class _Part(NamedTuple):
    """Some slots of one group, and the resource elements (n, v) that are asked for in them."""

    group: int
    rows: np.ndarray
    elements: np.ndarray


class Slots:
    """An endless sequence of independent slots, with the interface of `FadingBlocks`.

    A slot has a matrix for each resource element with data, in the order in which a transport block fills them. For a
    HARQ `transmission` after the first, `channel_generators` are those of the first, so that its channels continue.
    """

    def __init__(
        self, link: Link, model: Wideband, generators: Generators, channel_generators: Generators, transmission: int
    ) -> None:
        self.link = link
        self.model = model
        self.generators = generators
        self.channel_generators = channel_generators
        self.transmission = transmission
        self.time_basis = model.time_basis
        self.phases = model.phases
        self.group_size = min(max(_GROUP_ENTRIES // link.slot_entries, 1), _MOST_GROUP_SLOTS)
        # Only frames are retransmitted, and they go through the slots in order.
        cached_groups = 2 if transmission else max(_CACHED_ENTRIES // (self.group_size * link.slot_entries), 1)
        # The groups refer to this object weakly, so that their large arrays are freed without the garbage collector.
        self.group = lru_cache(cached_groups)(partial(_Group, weakref.proxy(self)))
        self._elements = (data_symbols(link.dmrs)[:, None] * model.subcarriers + np.arange(model.subcarriers)).ravel()
        self.size = len(self._elements)

    def at(self, indices: np.ndarray, positions: np.ndarray, count: int | None = None) -> Fading:
        """Return the matrices of the slots with these indices, one slot after the other, or only the first `count`.

        `positions` are indices into a slot's data elements, of shape (v,), or (indices, v) if each slot has other ones.
        """
        elements = np.broadcast_to(self._elements[positions], (len(indices), positions.shape[-1]))
        groups, rows = np.divmod(indices, self.group_size)
        runs = np.split(np.arange(len(indices)), np.flatnonzero(np.diff(groups)) + 1)
        parts = [_Part(int(groups[run[0]]), rows[run], elements[run]) for run in runs]
        h, interferers = [], []
        for part in parts:
            group = self.group(part.group)
            h.append(group.channel.of_slots(part.rows).at(part.elements))
            if group.interferers:
                interferers.append(group.interferers.of_slots(part.rows).at(part.elements))
        matrices = _joined(h, count)
        stages = [
            ActiveStage(
                stage, self.link, stage.draw(self.link, self.generators(stage.stream, int(indices[0])), len(matrices))
            )
            for stage in self.link.front_end
        ]
        return Fading(
            matrices,
            stages,
            _joined(interferers, count) if interferers else None,
            (lambda snr_db: _SlotDmrs(self, parts, snr_db, count)) if self.link.dmrs else None,
        )


@dataclass(frozen=True)
class _SlotDmrs:
    """The DMRS behind some matrices at one SNR, as the protocol `chain.stage.Dmrs` describes them."""

    slots: Slots
    parts: Sequence[_Part]
    snr_db: float
    count: int | None

    @cached_property
    def _arrays(self) -> list[np.ndarray]:
        """The fields of the `Estimate`, followed by the estimated interference if the link's whitening needs it.

        Both come from one pass over the slots, since the pilots of a wide band are not kept in memory.
        """
        link = self.slots.link
        estimator = parse_estimator(link.estimator)
        results = []
        for part in self.parts:
            pilots = self.slots.group(part.group).pilots(part.rows, self.snr_db)
            arrays = list(estimator.estimate(pilots, part.elements))
            if link.whitening == ESTIMATED:
                subcarriers = part.elements % self.slots.model.subcarriers
                arrays.append(
                    estimated_interference(estimator.residuals(pilots), subcarriers, noise_variance(self.snr_db))
                )
            results.append(arrays)
        return [_joined(arrays, self.count) for arrays in zip(*results, strict=True)]

    def estimate(self) -> Estimate:
        return Estimate(*self._arrays[:3])

    def interference(self) -> np.ndarray:
        return self._arrays[3]


def _joined(arrays: Sequence[np.ndarray], count: int | None) -> np.ndarray:
    """Join arrays (n, v, ...) into one with a row for each resource element, and keep the first `count` rows."""
    return np.concatenate([array.reshape(-1, *array.shape[2:]) for array in arrays])[:count]
