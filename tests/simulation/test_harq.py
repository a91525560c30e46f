"""HARQ in the simulation: the channel of a retransmission, the throughput and its errors."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import j0

import mimodb
from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.bler_search import BlerSearch
from mimodb.measure.throughput import HarqCounts
from mimodb.phy.channel import channel_model, complex_normal

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


def over_time(model, count):
    """One subcarrier of four transmissions, shape (slots, 4 · 14 symbols)."""
    taps = [model.draw_slot_taps(np.random.default_rng(1), count, 1, 1, number) for number in range(4)]
    return np.hstack([each.sum(axis=(2, 3, 4)) @ model.time_basis.T for each in taps])


@pytest.mark.parametrize(("doppler", "scs"), [(0, 30), (10, 30), (60, 15), (400, 30), (3000, 30)])
def test_retransmissions_continue_jakess_process_eight_slots_later(doppler, scs):
    h = over_time(channel_model(f"tdl:profile=a30,doppler={doppler},scs={scs}"), 6000)
    times = (8 * np.arange(4)[:, None] + np.arange(14) / 14).ravel() * 15e-3 / scs
    np.testing.assert_allclose(h.T @ h.conj() / len(h), j0(2 * np.pi * doppler * (times[:, None] - times)), atol=0.05)


@pytest.mark.parametrize("profile", ["tdl:profile=d30", "cdl:profile=b,spread=30", "cdl:profile=d,spread=30"])
def test_a_line_of_sight_and_rays_continue_too(profile):
    """Eight slots at a Doppler shift are as long as eight symbols at 14 times that shift."""
    h = over_time(channel_model(f"{profile},doppler=70"), 4000)
    expected = channel_model(f"{profile},doppler=980").time_correlation[8, 0]
    assert np.mean(h[:, 14::14] * h[:, :-14:14].conj(), axis=0) == pytest.approx([expected] * 3, abs=0.06)


@pytest.mark.parametrize("fading", ["fast", "block"])
def test_the_throughput_is_that_of_a_plain_simulation(db, fading):
    code, snr_db, frames = mimodb.code("nr:k=200,n=300"), 0.0, 1500
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (frames, code.k))
    sent = code.encode(messages, rv=[0, 2, 3, 1])
    gains = np.abs(complex_normal(rng, sent.shape if fading == "fast" else (frames, 1, 1))) ** 2
    llrs = 4 * gains * (2.0 * sent - 1) + np.sqrt(8 * gains) * rng.standard_normal(sent.shape)
    decoded = [(code.decode(llrs[:, :n], 20, rv=[0, 2, 3, 1][:n]) == messages).all(axis=1) for n in (1, 2, 3, 4)]
    is_delivered = np.any(decoded, axis=0)
    expected = is_delivered.sum() / np.where(is_delivered, np.argmax(decoded, axis=0) + 1, 4).sum()
    link = {"tx": 1, "rx": 1, "modulation": "bpsk", "demod": "map", "snr": snr_db, "fading": fading, "seed": [1, 2]}
    coding = {"code": code.name, "iterations": 20, "no_correction": True, "frames": frames, "frame_errors": 10**5}
    db.enqueue(kind="ber", harq=[1, 4], **link, **coding)
    db.run(1)
    single, harq = (db.sql(f"SELECT * FROM ber_results WHERE harq = {n} AND seed = 1").iloc[0] for n in (1, 4))
    assert single.throughput == pytest.approx(1 - single.fer) and single.transmissions == single.frames
    assert abs(harq.throughput - expected) < 1.2 * (harq.throughput_ci_high - harq.throughput_ci_low) < 0.08
    assert harq.fer == pytest.approx(1 - is_delivered.mean(), abs=0.03)
    pooled = db._dataset({}).error_rates.query("harq == 4").iloc[0]
    assert (
        pooled.frames == 2 * harq.frames
        and pooled.throughput == (pooled.frames - pooled.frame_errors) / pooled.transmissions
    )


def test_the_first_transmission_is_the_one_without_harq_and_doppler_gives_diversity(db):
    channels = [f"tdl:profile=a30,doppler={doppler}" for doppler in (5, 100)]
    link = {"tx": 1, "rx": 1, "channel": channels, "prbs": 2, "dmrs": 2, "demod": "mmse", "snr": 3}
    db.enqueue(kind="ber", mcs=5, harq=[1, 2, 4], no_correction=True, frames=256, frame_errors=10**5, **link)
    db.run(1)
    rows = db.sql("SELECT * FROM ber_results ORDER BY harq, point_id")
    single, double, fourfold = (rows[rows.harq == n] for n in (1, 2, 4))
    assert (double.transmissions - double.frames).tolist() == single.frame_errors.tolist()
    slow, fast = fourfold.frame_errors
    assert slow > 10 and fast < slow / 4


def thresholds(rng, frames, common, own):
    """The SNR in dB from which each frame is decoded after one, two, three and four transmissions."""
    each = own * rng.normal(size=(frames, 4)) - 4 * np.log2([1, 2, 3, 4])
    return common * rng.gumbel(size=(frames, 1)) + np.minimum.accumulate(each, axis=1)


def counts_at(needs, snr_db):
    is_lost = needs[:, -1] > snr_db
    sent = np.where(is_lost, 4, (needs <= snr_db).argmax(axis=1) + 1)
    return HarqCounts(4, len(needs), is_lost.sum(), sent.sum(), sent @ sent)


@pytest.mark.parametrize(("common", "own", "snr_db"), [(0, 1, 0), (0, 1, 2.5), (5, 0.1, 3), (5, 0.1, 18), (0, 1, -10)])
def test_the_interval_of_the_throughput_holds(common, own, snr_db):
    rng = np.random.default_rng(0)
    truth = counts_at(thresholds(rng, 300_000, common, own), snr_db).throughput
    rows = pd.DataFrame([counts_at(thresholds(rng, 200, common, own), snr_db).estimates for _ in range(300)])
    assert ((rows.throughput_ci_low <= truth) & (truth <= rows.throughput_ci_high)).mean() >= 0.92
    assert (rows.throughput_ci_high - rows.throughput_ci_low).mean() < 4.5 * rows.throughput.std() + 0.08


@pytest.mark.parametrize(
    ("common", "own", "throughput"), [(0, 0.03, 0.7), (0, 0.1, 0.45), (1, 1.5, 0.3), (2, 0.3, 0.7)]
)
def test_the_search_for_a_throughput_ends_with_an_honest_error(common, own, throughput):
    many = thresholds(np.random.default_rng(0), 200_000, common, own)
    truth = brentq(lambda snr_db: counts_at(many, snr_db).throughput - throughput, -30, 40, xtol=1e-3)
    scores = []
    for seed in range(1, 26):
        rng = np.random.default_rng(seed)
        shift = rng.random()
        needs = thresholds(rng, 20_000, common, own) + shift
        search = BlerSearch(1 - throughput, 0.1, truth + rng.normal(0, 1.5), common + own, 0, 13_000, 4)
        spent, curve = {}, BlerCurve()
        while wanted := search.next_frames(curve):
            spent |= {snr_db: 16 * int(np.ceil(frames / 16)) for snr_db, frames in wanted.items()}
            rows = [
                counts_at(needs[:frames], snr_db)._asdict() | {"snr_db": snr_db} for snr_db, frames in spent.items()
            ]
            curve = BlerCurve(pd.DataFrame(rows), counts_transmissions=True)
        snr = curve.crossing(1 - throughput).snr
        assert snr.stderr <= 0.1 and sum(spent.values()) < 20_000
        scores.append((snr.value - truth - shift) / snr.stderr)
    assert np.sqrt(np.mean(np.square(scores))) < 1.3


def test_mcs_finds_the_snr_for_a_throughput(db, cli):
    """Without a lost retransmission, 70% of the peak means that 3/7 of the first transmissions fail."""
    link = {"tx": 1, "rx": 1, "channel": "awgn", "prbs": 2, "demod": "map", "no_correction": True, "precision": 0.1}
    harq = db.mcs(5, harq=4, throughput=0.7, **link).iloc[0]
    single = db.mcs(5, bler=3 / 7, seed=2, **link).iloc[0]
    assert (harq.method, harq.harq, harq.throughput) == ("simulated", 4, 0.7) and np.isnan(harq.bler)
    assert abs(harq.snr_db - single.snr_db) < 3 * np.hypot(harq.stderr_db, single.stderr_db) < 0.25
    assert db.mcs(5, harq=4, bler=0.4, **link).snr_db[0] < harq.snr_db - 5
    with pytest.warns(mimodb.MimodbWarning, match="a target BLER fixes no throughput"):
        db.plot("throughput", output="rate.csv")
    db.plot("throughput", output="rate.csv", request=1)
    (step,) = pd.read_csv("rate.csv").itertuples()
    assert (step.snr_db, step.throughput_mbps) == pytest.approx(
        (harq.snr_db, 0.0014 * harq.transport_block_size), abs=1e-4
    )
    page = db.report().read_text()
    assert "need for 70% of the peak throughput?" in page and "up to 4 transmissions, uncorrected LLRs" in page


def test_a_target_on_a_level_of_the_staircase_gets_the_whole_level(db):
    """On AWGN, every frame of MCS 9 takes exactly two transmissions from 0.5 to 1.5 dB."""
    link = {"tx": 1, "rx": 1, "channel": "awgn", "prbs": 2, "demod": "maxlog", "no_correction": True}
    row = db.mcs(9, harq=4, throughput=0.5, **link).iloc[0]
    assert "range of SNRs" in row.note and abs(row.snr_db - 1) + 0.5 <= 1.96 * row.stderr_db


def test_the_last_waterfall_is_no_level():
    """Every frame takes both transmissions there, but many are lost."""
    rows = [
        HarqCounts(2, 200, lost, 400, 800)._asdict() | {"snr_db": snr_db} for snr_db, lost in enumerate([150, 42, 2])
    ]
    curve = BlerCurve(pd.DataFrame(rows), counts_transmissions=True)
    assert curve.level(0.6) is None and curve.crossing(0.6).snr_db == pytest.approx(1, abs=0.1)


def test_the_gap_between_simulated_snrs_has_a_paired_error(db):
    link = {"tx": 1, "rx": 2, "fading": "block", "prbs": 1, "demod": "mmse", "no_correction": True, "precision": 0.8}
    rows = pd.concat(db.mcs(9, llr_bits=[0, 2], seed=seed, **link).tail(1) for seed in range(1, 7))
    # Without pairing, the error of the gap would be √2 times that of either SNR.
    assert rows.gap_db.std() / 2.5 < rows.gap_stderr_db.mean() < rows.stderr_db.mean()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("enqueue --kind ber --mcs 3 --harq 5", "less than or equal to 4"),
        ("enqueue --harq 2", "--harq"),
        ("enqueue --kind ber --code ldpc:rate=1/2,length=600 --harq 2", "redundancy versions"),
        ("enqueue --kind ber --mcs 3 --harq 2 --outer-iterations 2", "cannot be combined"),
        ("mcs --throughput 70", "share of the peak"),
        ("mcs --throughput 0.7 --bler 0.1", "only one of them"),
    ],
)
def test_refusals(cli, line, words):
    assert words in " ".join(cli(f"{line} --demod maxlog", code=2).output.split())
