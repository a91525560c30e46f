"""SVD precoding, against the eigenvalues of the channel."""

import numpy as np
import pytest
from support import gaussian_llr_capacity

from mimodb import MimodbError
from mimodb.chain.link import Link
from mimodb.phy.channel import complex_normal
from mimodb.simulation.streams import RandomStreams

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
TDL = "tdl:profile=c300,correlation=low,prbs=4,scs=30"


def streams_of(channel, kind="outage", **options):
    link = Link.of({"tx": 4, "rx": 3, "channel": channel, "bits_per_vector": 4} | options)
    return RandomStreams(kind, link, 1, 0, {})


@pytest.mark.parametrize(
    "channel", ["rayleigh", TDL, f"{TDL},doppler=900", "cdl:profile=d,spread=300,prbs=4,scs=30,doppler=50"]
)
def test_the_layers_get_the_largest_eigenvalues_of_a_fading_blocks_covariance(channel):
    def covariances(**options):
        blocks = streams_of(channel, **options).fading_blocks(20, 0)
        h = blocks.at(np.arange(20), np.arange(blocks.size)).h.reshape(20, blocks.size, 3, -1)
        return (h.conj().mT @ h).mean(axis=1)

    largest = np.linalg.eigvalsh(covariances())[:, :-3:-1]
    # A slot's data leave out one of the symbols that the precoder averages over.
    tolerance = 0.06 * largest.max() if "doppler" in channel else 1e-9
    np.testing.assert_allclose(covariances(layers=2, precoder="svd"), largest[:, None] * np.eye(2), atol=tolerance)


def test_the_capacities_follow_from_the_eigenvalues(db):
    db.enqueue(tx=8, rx=4, layers=[1, 2, 4], precoder="svd", demod=["gaussian-bound", "zf"], snr=-6, samples=50_000)
    db.run(1)
    eigenvalues = np.linalg.svd(complex_normal(np.random.default_rng(5), (40_000, 4, 8)), compute_uv=False) ** 2
    grid = np.geomspace(1e-3, 100, 100)
    for row in db.sql("SELECT * FROM capacity_results").itertuples():
        snrs = eigenvalues[:, : row.layers] * 10**-0.6 / row.layers
        qpsk = 2 * np.interp(snrs, grid, [gaussian_llr_capacity(2 * snr) for snr in grid])
        expected = (qpsk if row.demodulator == "zf" else np.log2(1 + snrs)).sum(axis=1).mean()
        assert row.capacity == pytest.approx(expected, abs=4 * row.stderr + 0.004), row
    assert db.switching(rx=4).empty and db.sql("SELECT DISTINCT precoder FROM capacity_results").precoder.tolist() == [
        "svd"
    ]


def test_a_wideband_precoder_serves_the_whole_band_in_ergodic_capacity_and_in_files(db):
    """A precoder for each subcarrier would give 0.5 bpcu more."""
    blocks = streams_of(TDL.replace("=4,", "=48,")).fading_blocks(600, 0)
    h = blocks.at(np.arange(600), np.arange(0, 576, 12)).h.reshape(600, 48, 3, 4)
    strongest = np.linalg.svd(h.reshape(600, -1, 4), full_matrices=False)[2][:, :1].conj().mT
    expected = np.log2(1 + np.square(np.abs(h @ strongest[:, None])).sum(axis=(2, 3))).mean()
    settings = {
        "tx": 4,
        "rx": 3,
        "layers": 1,
        "precoder": "svd",
        "demod": "gaussian-bound",
        "snr": 0,
        "samples": 50_000,
    }
    db.enqueue(channel="tdl:profile=c300", prbs=48, **settings)
    db.enqueue(channel=h, channel_layout="n,subcarrier,rx,tx", no_normalise=True, **settings)
    db.run(1)
    assert db.sql("SELECT capacity FROM capacity_results").capacity.tolist() == pytest.approx([expected] * 2, abs=0.04)


def test_the_wiener_filter_knows_the_power_of_a_precoded_channel():
    streams = streams_of(f"{TDL},doppler=400", tx=16, layers=1, precoder="svd", dmrs=1, estimator="lmmse")
    slots = streams.fading_blocks(200, 0)
    fading = slots.at(np.arange(200), np.arange(0, slots.size, 7))
    estimate, noise_var = fading.receiver_csi(0.0)
    assert np.mean(np.abs(estimate - fading.h) ** 2) == pytest.approx(noise_var.mean() - 1, rel=0.35)


def test_recommend_and_the_switching_table_choose_the_layers(db):
    db.enqueue(
        tx=4, rx=4, layers=[1, 2, 3], precoder="svd", modulation="16qam", demod="mmse", snr="-15:3:21", samples=1
    )
    db.run(1)
    assert db.switching(rx=4).layers.tolist() == [1, 2, 3]
    assert [db.recommend(rate, rx=4).layers[0] for rate in (0.5, 4, 10)] == [1, 2, 3]


def test_layers_are_the_antennas_by_default_and_leave_the_key_alone(db):
    assert db.enqueue(tx=2, demod="zf", snr=0, samples=1).new == 1
    assert db.enqueue(tx=2, layers=2, precoder="None", demod="zf", snr=0, samples=1).new == 0
    db.run(1)
    assert db.list(layers=2).layers.tolist() == [2] == db.sql("SELECT layers FROM capacity_results").layers.tolist()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"layers": 2}, "needs --precoder svd"),
        ({"layers": 5, "precoder": "svd"}, "at most --tx"),
        ({"tx": 8, "precoder": "svd"}, "needs --layers 4 or fewer"),
        ({"precoder": "zf"}, "unknown precoder"),
        ({"precoder": "svd", "channel": TDL, "kind": "ber", "mcs": 3, "fading": "fast"}, "leave out --fading fast"),
    ],
)
def test_refusals(db, settings, words):
    with pytest.raises(MimodbError, match=words):
        db.enqueue(demod="mmse", snr=0, **settings)


def test_a_curve_that_ends_early_is_not_passed_over(db):
    link = {"tx": 2, "rx": 2, "precoder": "svd", "channel": "rice:k=10", "demod": "mmse", "samples": 1}
    db.enqueue(layers=1, snr="-16:2:-6", **link)
    db.enqueue(layers=2, snr="-16:2:10", **link)
    db.run(1)
    first = db.recommend(1.3, rx=2, channel="rice").iloc[0]
    assert (first.choice, first.layers, first.note) == ("contender", 1, "above -6 dB")
    table = db.switching(rx=2, channel="rice")
    assert not ((table.from_rate < 1.3) & (table.to_rate > 1.3)).any() and table.layers.iloc[-1] == 2
