"""The fast way through quasi-static fading, against brute force and against the way that any demodulator can take."""

from dataclasses import replace

import numpy as np
import oracles
import pytest
from hypothesis import assume, given
from oracles import Case, assert_enumerated, cases

import mimodb
from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.demod.static_channels import StaticChannelBatch
from mimodb.files.packing import npy_bytes, pack
from mimodb.simulation.channel_rates import OutageSimulation
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import Curve

DIGEST = "0123456789abcdef"


def last_llrs(case, name):
    """Of bursts that end in the case's vectors, and the channels that are in range."""
    y, alphabet = case.y[:, None].repeat(32, axis=1), mimodb.constellation(case.modulation, case.labeling)
    y[:, :-1] = y[:, :-1, ::-1] / 2
    rows = np.ascontiguousarray(y.view(float).mT, np.float32)
    batch = StaticChannelBatch(rows, case.h, np.full(case.n, case.noise_var), alphabet.per_layer(case.tx))
    llrs, in_range = parse(name).batch_llrs(batch)
    return llrs[in_range, :, -1], in_range


@given(cases(top_snr=45).filter(lambda case: case.bits.shape[1] <= 8))
def test_tables_are_exact_or_say_that_they_are_not(case):
    for name in ("maxlog", "map"):  # the first has the wider range
        llrs, in_range = last_llrs(case, name)
        assert in_range.all() or case.snr_db > 5
        assume(in_range.any())  # a case with nothing to compare does not count as an example
        assert_enumerated(case, llrs, case.each(oracles.brute_force, name == "map")[in_range])


@pytest.mark.parametrize(("name", "snr_db"), [("map", 20), ("maxlog", 30)])
def test_tables_are_exact_up_to_the_edge_of_their_range(name, snr_db):
    case = Case(2, 2, "16qam", snr_db, n=200)
    case.h *= np.geomspace(0.1, 10, case.n)[:, None, None]
    llrs, in_range = last_llrs(case, name)
    assert in_range[: case.n // 10].all() and not in_range[-case.n // 10 :].all()
    assert_enumerated(case, llrs, case.each(oracles.brute_force, name == "map")[in_range])


@given(cases(tall=True, top_snr=60))
def test_linear_filters_are_those_of_single_vectors(case):
    for name in ("zf", "mmse"):
        llrs, in_range = last_llrs(case, name)
        assert in_range.all()
        np.testing.assert_allclose(llrs, case.run(name), rtol=1e-4, atol=1e-5 * (1 + 1 / case.noise_var))


def test_float32_is_not_trusted_on_very_strong_or_dead_channels():
    case = Case(2, 2, snr_db=20, n=19)
    case.h[3] *= 1e5
    case.h[17] = 0
    assert np.flatnonzero(~last_llrs(case, "mmse")[1]).tolist() == [3, 17]
    assert np.flatnonzero(~last_llrs(case, "maxlog")[1]).tolist() == [3]
    assert np.flatnonzero(~last_llrs(case, "ml")[1]).tolist() == [3, 17]


def rates(name, link, snr_db, assets, samples=256):
    curve = Curve("outage", link, name, "", 0, "", parse(name).output, channel_samples=samples)
    return OutageSimulation(RandomStreams("outage", link, 0, 0, assets), 40).tally(parse(name), snr_db, curve)


@pytest.mark.parametrize("name", ["map", "maxlog", "ml", "mmse", "zf-hard"])
@pytest.mark.parametrize(("snr_db", "pilots"), [(-5, 0), (12, 3), (90, 0)])
def test_rates_are_the_same_either_way_on_channels_of_all_kinds(name, snr_db, pilots, monkeypatch):
    h = Case(2, 3, n=40).h * np.geomspace(1e-5, 300, 40)[:, None, None]
    h[20], h[30, :, 1], h[33, :, 1] = 0, 0, h[33, :, 0]
    link, assets = Link(2, 3, "16qam", 8, channel=f"file:h@{DIGEST}", pilots=pilots), {DIGEST: npy_bytes(h)}
    demodulator, batches = type(parse(name)), []
    batch_llrs = demodulator.batch_llrs
    monkeypatch.setattr(demodulator, "batch_llrs", lambda *given: batches.append(batch_llrs(*given)) or batches[-1])
    fast = rates(name, link, snr_db, assets)
    assert len(fast.rates) == len(h) and any(batch.in_range.any() for batch in batches)
    batches.clear()
    monkeypatch.setattr(demodulator, "takes_static_batches", lambda *_: False)
    general = rates(name, link, snr_db, assets)
    assert not batches
    assert (abs(fast.rates - general.rates) <= general.stderrs + 1e-3).all()
    assert np.median(abs(fast.rates - general.rates)) < 1e-3


@pytest.mark.parametrize("pilots", [0, 2])
def test_map_states_its_own_rate_only_where_its_model_is_true(pilots):
    """With one antenna and 4-QAM, max-log's LLRs are the same, and are always binned."""
    link = Link(1, 1, "4qam", 2, pilots=pilots)
    own, binned = (rates(name, link, 3, {}, 16384) for name in ("map", "maxlog"))
    assert (abs(own.rates - binned.rates) < 4 * binned.stderrs + 1e-3).all()
    assert (own.stderrs.mean() < 0.8 * binned.stderrs.mean()) == (not pilots)


@pytest.mark.parametrize(("soft", "hard"), [("maxlog", "ml"), ("zf", "zf-hard")])
def test_what_a_soft_twin_has_measured_spares_work_and_changes_nothing(soft, hard, monkeypatch):
    link = Link(2, 2, "4qam", 4)
    source, curve = (
        RandomStreams("outage", link, 0, 0, {}),
        Curve("outage", link, hard, "", 0, "", "hard", aim_epsilons="0.1"),
    )
    alone, shared = OutageSimulation(source).tally(parse(hard), -3, curve), OutageSimulation(source)
    shared.tally(parse(hard), 9, curve)
    shared.tally(parse(soft), -3, replace(curve, output="soft"))
    sent, transmit = [], SharedSamples.received_in_rows
    monkeypatch.setattr(
        SharedSamples, "received_in_rows", lambda *given: sent.append(len(given[1]) * given[4]) or transmit(*given)
    )
    assert pack(shared.tally(parse(hard), -3, curve)) == pack(alone)
    assert 0 < sum(sent) < 0.75 * alone.vectors
