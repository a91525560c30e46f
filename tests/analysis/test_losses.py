"""`mimodb losses`, the plots of losses and of throughput, and the requirements of TS 38.104."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support import gaussian_llr_capacity

import mimodb
from mimodb import MimodbError, MimodbWarning

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
IDEAL = ["Gaussian capacity", "constellation", "bit interleaving", "demodulator"]


def test_the_steps_on_awgn_are_the_closed_forms(db):
    """With Gray 4-QAM, bit interleaving loses nothing, and hard decisions make a binary symmetric channel.

    The noise of seed 1 lies 3.5 standard errors out on this link, as that of 1 seed in 440 did.
    """
    table = db.losses(1, tx=1, rx=1, channel="awgn", demod="mmse", llr_bits=1, seed=2).set_index("stage")
    constellation = 10 * np.log10(brentq(lambda snr: gaussian_llr_capacity(2 * snr) - 0.5, 0.5, 2))
    hard = 20 * np.log10(1.226380)  # Q(1.226380) = 0.110028, whose binary entropy is 1/2.
    expected = [0, constellation, 0, 0, hard - constellation]
    assert list(table.index) == [*IDEAL, "word length"] and table.snr_db.iloc[0] == pytest.approx(0, abs=0.01)
    assert ((table.loss_db - expected).abs() <= 3.5 * table.loss_stderr_db).all()
    assert table.loss_stderr_db["demodulator"] < table.stderr_db["demodulator"] / 2
    assert table.loss_db.sum() == pytest.approx(table.snr_db.iloc[-1] - table.snr_db.iloc[0])


def test_each_step_of_a_slot_is_what_compare_gives_and_nothing_is_computed_twice(db, cli):
    link = {
        "tx": 1,
        "rx": 2,
        "channel": "tdl:profile=c300,doppler=100",
        "prbs": 2,
        "dmrs": 2,
        "inr": 5,
        "demod": "mmse",
    }
    table = db.losses(1, estimator="ls", whitening="none", llr_bits=2, precision=0.3, **link).set_index("stage")
    assert list(table.index) == [*IDEAL, "interference handling", "channel estimation", "word length"]
    assert (table.loss_db.iloc[4:] > 3 * table.loss_stderr_db.iloc[4:]).all()
    blocks = len(db.sql("SELECT block FROM tallies"))
    steps = {
        "demodulator": ("perfect", "known"),
        "interference handling": ("perfect", "none"),
        "channel estimation": ("ls", "none"),
    }
    for stage, (estimator, whitening) in steps.items():
        ranking = db.compare(1, estimator=estimator, whitening=whitening, precision=0.3, **link)
        assert ranking.snr_db[0] == pytest.approx(table.snr_db[stage])
    assert len(db.sql("SELECT block FROM tallies")) == blocks
    cli("plot losses --output bars.csv")
    assert pd.read_csv("bars.csv").loss_db.tolist() == pytest.approx(table.loss_db.tolist(), abs=1e-4)
    assert "Where does each dB" in db.report().read_text()


def test_the_code_is_the_last_step_of_an_mcs(db, cli):
    line = "--tx 1 --rx 2 --prbs 2 --demod mmse,mmse-hard --mcs 5 --precision 0.2"
    table = pd.DataFrame(cli.json(f"losses {line}"))
    code = table[table.stage == "code"]
    assert code.snr_db.tolist() == pytest.approx([row["snr_db"] for row in cli.json(f"mcs {line}")])
    assert code.loss_db.between(0.8, 2.2).all() and "depend on the order" in cli(f"losses {line}").stdout
    axes = db.plot("losses", mcs=5, output="bars.png")
    assert {"MMSE", "Hard MMSE"} <= {text.get_text() for text in axes.texts} and len(axes.patches) == 8
    with pytest.raises(MimodbError, match="mimodb losses"):
        db.plot("losses", rate=1)


def test_steps_that_cannot_be_computed_are_left_out_with_a_note(db):
    with pytest.warns(MimodbWarning, match="constellation and bit interleaving are left out"):
        table = db.losses(12, tx=4, rx=8, modulation="64qam", demod="mmse", pilots=8, precision=0.3)
    assert table.stage.tolist() == ["Gaussian capacity", "demodulator", "channel estimation"]
    assert table.note[1] == "includes constellation and bit interleaving"
    ceiling = db.losses(3.5, tx=2, rx=1, demod="mmse", precision=0.3).iloc[-1]
    assert np.isnan(ceiling.loss_db) and ceiling.note.startswith("ceiling")
    texts = [text.get_text() for text in db.plot("losses", output="bars.png").texts]
    assert texts == ["MMSE, 2x1 4-QAM, Rayleigh", "→ never reached"]
    assert {"losses-request-2-1.csv", "losses-request-2-1-bars.csv"} <= {path.name for path in db.export("out", "csv")}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--demod mmse", "needs one target"),
        ("--demod mmse --rate 2 --mcs 3", "needs one target"),
        ("--demod mmse --rate 2 --decoder min-sum", "needs --mcs"),
        ("--demod mmse --mcs 3 --epsilon 0.1", "is for --rate"),
        ("--demod cm-bound --rate 2", "already one of the steps"),
        ("--demod mmse --rate 8", "below"),
    ],
)
def test_refusals(cli, flags, words):
    assert words in " ".join(cli(f"losses {flags}", code=2).output.split())


def test_predicted_throughput_takes_the_best_mcs_and_layers(db):
    table = db.mcs([2, 9], tx=2, rx=2, layers=[1, 2], precoder="svd", prbs=2, demod="mmse", precision=0.3)
    db.plot("throughput", output="rate.csv")
    stairs = pd.read_csv("rate.csv").merge(table, on=["mcs", "layers"], suffixes=("", "_table"))
    assert stairs.throughput_mbps.tolist() == pytest.approx((0.9 * stairs.transport_block_size * 2000 / 1e6).tolist())
    assert stairs.snr_db.tolist() == pytest.approx(stairs.snr_db_table.tolist(), abs=1e-3)
    assert list(zip(stairs.mcs, stairs.layers, strict=True)) == [(2, 1), (2, 2), (9, 1), (9, 2)]


def test_decoded_throughput_is_the_envelope_of_the_curves(db):
    link = {
        "tx": 1,
        "rx": 2,
        "channel": "tdl:profile=a30,doppler=50",
        "prbs": 2,
        "scs": 15,
        "demod": ["mmse", "mmse-hard"],
    }
    db.enqueue(kind="ber", mcs=[2, 16], harq=4, snr=[-9, 0, 25], frames=1, no_correction=True, **link)
    db.run(1)
    rows = db.sql("SELECT * FROM ber_results")
    rows["mbps"] = rows.throughput * [mimodb.code(code).k / 1000 for code in rows.code]
    axes = db.plot("throughput", output="rate.csv")
    expected = rows.groupby(["demodulator", "snr_db"]).mbps.max()
    assert pd.read_csv("rate.csv").throughput_mbps.tolist() == pytest.approx(expected.tolist(), rel=1e-5)
    assert "MCS 16" in {text.get_text() for text in axes.texts}


def test_a_receiver_is_held_against_the_requirement_that_it_was_simulated_for(db, cli):
    cli("enqueue --demod zf --snr 0 --samples 1")
    assert "mimodb study pusch" in " ".join(cli("requirements", code=2).output.split())
    study = (Path(mimodb.__file__).parent / "studies" / "pusch.toml").read_text().split("[[experiment]]")
    Path("one.toml").write_text(study[0] + study[4])
    db.enqueue("one.toml", demod=["mmse", "mmse-hard"], snr=18.7, frames=32)
    db.enqueue("one.toml", demod="zf", snr=18.7, frames=16, harq=2)
    db.run(1)
    table = db.requirements().set_index("demodulator")
    assert table.status["mmse"] == "passes" != table.status["mmse-hard"] and len(table) == 2
    assert table.required_db["mmse"] == 18.7 and table.note["mmse"] == "below 18.7 dB"
    assert "2x2, TDLC300-100" in db.report().read_text()


@pytest.mark.study
def test_the_study_pusch_passes(db):
    table = db.study("pusch").requirements
    assert table.status.tolist() == ["passes"] * 4 and table.margin_db.between(1.5, 5.5).all()


def test_a_throughput_beyond_the_simulated_snrs_is_a_lower_bound(db):
    link = {"kind": "ber", "tx": 1, "rx": 2, "demod": "map", "prbs": 2, "harq": 4, "frames": 1, "no_correction": True}
    db.enqueue(mcs=4, snr=[0, 4, 16], **link)
    db.enqueue(mcs=16, snr=[0, 4], **link)
    db.run(1)
    with pytest.warns(mimodb.MimodbWarning, match="at 16 dB is only a lower bound, since MCS 16"):
        db.plot("throughput", output="rate.csv")
    last = pd.read_csv("rate.csv").iloc[-1]
    assert (last.throughput_mbps, last.ci_high) == pytest.approx((0.808, 1.616), rel=0.02)


def test_a_throughput_names_its_transmitters_if_they_differ(db):
    link = {"kind": "ber", "rx": 2, "demod": "map", "prbs": 2, "frames": 1, "no_correction": True, "snr": [-2, 20]}
    db.enqueue(mcs=16, tx=1, **link)
    db.enqueue(mcs=4, tx=4, layers=1, precoder="svd", **link)
    db.run(1)
    texts = [text.get_text() for text in db.plot("throughput", output="rate.csv").texts]
    assert texts == ["MCS 4, 4 tx, SVD", "MCS 16, no precoder"]
