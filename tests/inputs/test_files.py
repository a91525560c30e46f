"""Users' files, as people save them."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import gaussian_llr_capacity, gaussian_llrs, save_v73, written

import mimodb
from mimodb.coding.alist import format_alist
from mimodb.experiments.study import load_study
from mimodb.inputs.code_files import CodeFileOptions, read_code
from mimodb.inputs.constellations import read_constellation
from mimodb.inputs.llr_dumps import read_llrs
from mimodb.inputs.llr_roles import DumpOptions
from mimodb.phy.channel import complex_normal

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")

SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page and title": lambda text: f"Messung März 2024\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces and empty rows": lambda text: text.replace(",", " , ").replace("\n", " \n\n ").encode(),
    "typographic minus": lambda text: text.replace("-", "−").encode(),
}
SAVED_TABLES = SAVED | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()).encode(),
    "empty cells": lambda text: text.replace("\n", ",\n,,,\n").encode(),
}
STUDY = (
    'modulation = "16-qam"\ndemod = ["mmse", "lsd:size=4"]\nsnr = [-2.5, "-1:0.5:0"]\nknown-noise = true\npilots = 6\n'
)
LLRS = "bit,llr\n1,2.5\n0,-0.125\n0,-inf\n1,-3\n1,1e-3\n0,0\n"
TABLE = "label,real,imag\n00,1,1\n10,-1,1\n01,1,-1.0\n11,-1,-1\n"
ALIST = "4 2\n2 3\n1 2 1 1\n2 3\n1 0\n1 2\n2 0\n2 0\n1 2 0\n2 3 4\n"


@pytest.mark.parametrize("how", SAVED)
def test_study_files_and_alists(db, how):
    assert db.enqueue(written("plain.toml", STUDY)).new == 8
    assert db.enqueue(written("saved.toml", SAVED[how](STUDY))).queued == 8
    assert format_alist(read_code(written("saved.alist", SAVED[how](ALIST)), CodeFileOptions())) == ALIST


@pytest.mark.parametrize("how", SAVED_TABLES)
def test_tables(how):
    def fingerprint(content):
        return read_llrs(written("llrs.csv", content), None, DumpOptions(1, 1), 0.0, False)[0.0][0]

    assert fingerprint(SAVED_TABLES[how](LLRS)) == fingerprint(LLRS) != fingerprint(LLRS.replace("2.5", "2.6"))
    saved = read_constellation(written("saved.csv", SAVED_TABLES[how](TABLE)), "table:x")
    assert saved == read_constellation(written("plain.csv", "label,i,q\n0,1,1\n1,1,-1\n2,-1,1\n3,-1,-1"), "table:x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('demod = "mmse"\nsnr = 0\nsampels = 5', "did you mean 'samples'"),
        ('demod = "mmse"\nsnr = 0,5', "line 2"),
        ('tx 2\ndemod = "mmse"\nsnr = 0', "line 1"),
        ('demod = "mmse"\nsnr = []', "should not be empty"),
        ('demod = "mmse"\nsnr = nan', "finite"),
        ('demod = "mmse"\nsnr = 0\ntx = true', "should be a number"),
        ('demod = "mmse"\nsnr = 0\nTX = 1\ntx = 2', "given twice"),
        ('snr = 0\n[[experiment]]\ndemod = "mmse"\n[[experiment]]\ntx = 2', "experiment 2: .*'demod' is required"),
        ("#" * (1 << 20) + "\n", "limit is 1 MB"),
    ],
    ids=range(9),
)
def test_bad_study_files(content, message):
    with pytest.raises(mimodb.MimodbError, match=message):
        load_study(written("study.toml", content), {})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,1\n0,0\n", "--llr-variable 1 or --llr-variable 2"),
        ("bit,llr\n", "no rows"),
        ("bit,llr\n1,2\n\n2,3\n", "line 4: bit must be 0 or 1"),
        ("bit,llr\n1,2\n0,nan\n", "line 3: llr must be a number"),
        ("bit,llr\n1,2\n0,\n", "line 3: llr must be a number"),
        ("bit,llr\n1,2\n0,-2,5\n", "line 3: expected 2 cells.*semicolons"),
        ("bit;llr\n1;2,5\n0;-2.5\n", "line 3: .*earlier numbers have a decimal comma"),
        ("bit;llr\n1;1.234\n0;-987\n", "line 2: .*decimals or thousands"),
        ("bit,llr\n0,2\n0,-2\n", "both sent zeros and sent ones"),
        ("bit,llr,position\n0,2,0\n1,2,5\n", "line 3: position must"),
        ("bit,llr,snr_db\n0,2,0\n1,2,5\n", "line 3: snr_db must agree"),
        ("bit,llr\n" + "1,0.5\n" * 400_000 + "0,oops\n", "line 400002"),
    ],
    ids=range(12),
)
def test_bad_llr_files(db, content, message):
    with pytest.raises(mimodb.MimodbError, match=message):
        db.import_llrs(written("llrs.csv", content), "mine", snr=0, tx=1, modulation="bpsk")
    assert not Path("mimodb.sqlite").exists()


def test_one_dump_counts_once_in_any_format(any_db):
    bits, llrs = gaussian_llrs((150_000, 2), 3)
    llrs = llrs.astype(float)
    np.savetxt("order.csv", np.c_[bits.ravel(), llrs.ravel()], "%.17g", ",", header="bit,llr")
    by_position = np.c_[np.repeat([1, 2], len(bits)), -llrs.T.ravel(), bits.T.ravel(), np.full(bits.size, 3)]
    np.savetxt("positions.csv", by_position, "%.17g", ",", header="Position,LLR,Bit,SNR (dB)", comments="")
    np.savez("dump.npz", bit=bits, llr=llrs)
    savemat("dump.mat", {"bit": bits.T.astype(float), "llr": llrs.T, "snr_db": 3.0})
    save_v73("dump73.mat", bit=bits.ravel(), llr=llrs.ravel())
    files = ["order.csv", "order.csv", "positions.csv", "dump.npz", "dump.mat", "dump73.mat"]
    signs = ["p0/p1" if file == "positions.csv" else "p1/p0" for file in files]
    added = [any_db.import_llrs(f, "mine", snr=3, sign=sign, tx=1).new[0] for f, sign in zip(files, signs, strict=True)]
    assert added == [True] + [False] * 5
    np.savez("more.npz", bit=bits.ravel()[:1001], llr=np.round(8 * llrs.ravel()[:1001]).astype(np.int8))
    any_db.import_llrs("more.npz", "mine", snr=3, tx=1)
    assert any_db.histogram(demod="mine")["count"].sum() == 301_001


@pytest.mark.parametrize("scale", [1e-6, 1, -5000])
def test_imported_gaussian_llrs_are_ranked_beside_the_built_in_ones(db, scale):
    snrs, link = np.arange(-4.0, 1), {"tx": 1, "rx": 1, "modulation": "bpsk", "channel": "awgn"}
    bits, llrs = np.hstack([gaussian_llrs(100_000, 4 * 10 ** (snr / 10), seed) for seed, snr in enumerate(snrs)])
    np.savez("dump.npz", bit=bits, llr=llrs * scale, snr_db=snrs.repeat(100_000))
    if scale < 0:
        with pytest.warns(mimodb.MimodbWarning, match="opposite sign"):
            db.import_llrs("dump.npz", "mine", **link)
    else:
        db.import_llrs("dump.npz", "mine", **link)
    rows = db.sql("SELECT * FROM capacity_results")
    assert len(rows) == len(snrs)
    assert (abs(rows.capacity - (4 * 10 ** (rows.snr_db / 10)).map(gaussian_llr_capacity)) < 3 * rows.stderr).all()
    db.enqueue(demod=["map", "ml"], snr="-4:1:0", **link)
    db.run(1)
    assert db.rank(0.5).set_index("demodulator").gap_db.to_dict() == pytest.approx(
        {"mine": 0, "map": 0, "ml": 1.6}, abs=0.12
    )


def test_channel_files_give_one_result_that_agrees_with_rayleigh(db):
    h = 1e-4 * complex_normal(np.random.default_rng(0), (60_000, 3, 2))
    np.save("h.npy", h)
    np.savez("h.npz", channels=h, frequency=3.5e9)
    savemat("h.mat", {"H": h.transpose(1, 2, 0)})
    save_v73("h73.mat", H=h.transpose(1, 2, 0))
    request = {"tx": 2, "rx": 3, "demod": "mmse", "snr": 0}
    with pytest.warns(mimodb.MimodbWarning, match="normalised to 1"):
        assert (
            db.enqueue(
                channel=["rayleigh", *(f"file:{name.name}" for name in Path().glob("h*"))], samples=1, **request
            ).new
            == 2
        )
    name = db.sql("SELECT reference FROM assets").reference[0].rpartition("@")[0]
    for file in Path().glob("h*"):
        file.unlink()
    assert db.enqueue(channel=["rayleigh", name], **request).topped_up == 2
    db.run(1)
    assert np.ptp(db.sql("SELECT capacity FROM capacity_results").capacity) < 0.015
    assert "rests on 60,000 distinct channels" in db.report().read_text()


def test_unclear_channel_files_are_refused(db):
    np.save("cube.npy", np.arange(64.0).reshape(4, 4, 4))
    np.save("pickled.npy", np.array([print], object))
    np.save("nan.npy", np.full((2, 4, 4), np.nan))
    np.savez("two.npz", a=np.ones((2, 4, 4)), b=np.ones((3, 4, 4)))
    written("junk.mat", "not a MATLAB file" * 20), written("cut.npy", Path("cube.npy").read_bytes()[:200])
    for name, options, message in [
        ("cube.npy", {}, "--channel-layout n,rx,tx"),
        ("cube.npy", {"tx": 2}, "for --tx 2"),
        ("pickled.npy", {}, "never loaded"),
        ("nan.npy", {}, "number 1 holds NaN"),
        ("two.npz", {}, "--channel-variable"),
        ("junk.mat", {}, "damaged"),
        ("cut.npy", {"channel_layout": "n,rx,tx"}, "damaged"),
    ]:
        with pytest.raises(mimodb.MimodbError, match=message):
            db.enqueue(channel=f"file:{name}", demod="mmse", snr=0, **options)
    for options in (
        {"channel_layout": "n,rx,tx"},
        {"channel_layout": "rx,tx,n"},
        {"channel_layout": "n,rx,tx", "no_normalise": True},
    ):
        assert db.enqueue(channel="file:cube.npy", demod="mmse", snr=0, **options).new == 1


def test_a_custom_constellation(db):
    written("qpsk.csv", TABLE)
    db.enqueue(modulation=["table:qpsk.csv", "4qam"], demod=["maxlog", "lr-mmse-hard"], snr=5, samples=1)
    db.run(1)
    rows = db.sql("SELECT * FROM capacity_results")
    assert len(rows) == 4 and (rows.groupby("demodulator").capacity.agg(np.ptp) < 1e-4).all()
    with pytest.raises(mimodb.MimodbError, match="line 5: label must"):
        db.enqueue(modulation=f"table:{written('twice.csv', TABLE.replace('11,', '10,'))}", demod="ml", snr=5)


@pytest.mark.parametrize(
    ("stored", "note"),
    [
        (lambda llrs: llrs + 2048, "not centred on zero"),
        (lambda llrs: llrs % 65536, "16-bit two's complement read as unsigned"),
        (lambda llrs: llrs.clip(-128, 127) % 256, "8-bit two's complement"),
    ],
)
def test_hardware_formats_keep_their_information(db, stored, note):
    bits, llrs = gaussian_llrs(20_000, 2)
    link = {"snr": 0, "tx": 1, "rx": 1, "modulation": "bpsk"}
    np.savez("signed.npz", bit=bits, llr=np.round(20 * llrs))
    np.savez("stored.npz", bit=bits, llr=stored(np.round(20 * llrs)))
    with warnings.catch_warnings(action="error"):
        db.import_llrs("signed.npz", "signed", **link)
    with pytest.warns(mimodb.MimodbWarning, match=note):
        db.import_llrs("stored.npz", "stored", **link)
    assert np.ptp(db.sql("SELECT capacity FROM capacity_results").capacity) < 0.002


def test_an_offset_beyond_float32_is_refused_and_uneven_bits_are_noted(db):
    bits, llrs = gaussian_llrs(20_000, 2)
    link = {"snr": 0, "tx": 1, "rx": 1, "modulation": "bpsk"}
    np.savez("far.npz", bit=bits, llr=np.round(20 * llrs.astype(float)) % 2**32)
    with pytest.raises(mimodb.MimodbError, match="Subtract their offset"):
        db.import_llrs("far.npz", "far", **link)
    kept = (bits == 0) | (np.arange(len(bits)) % 4 == 0)
    np.savez("shaped.npz", bit=bits[kept], llr=llrs[kept])
    with pytest.warns(mimodb.MimodbWarning, match="20% of the bits are ones.*equally likely"):
        db.import_llrs("shaped.npz", "shaped", **link)
    assert db.rank(0.2).note[0] == "below 0 dB; uneven bits"


def test_a_channel_of_rank_one_carries_exactly_one_symbol(db):
    np.save("rank1.npy", np.ones((1, 2, 2)))
    db.enqueue(channel="file:rank1.npy", tx=2, rx=2, demod="mmse", snr=60)
    db.run(1)
    row = db.sql("SELECT * FROM capacity_results").iloc[0]
    assert abs(row.capacity - 2) < 2 * row.stderr < 0.01 and row.capacity == pytest.approx(row.gmi, abs=0.002)


@pytest.mark.parametrize("fades", [False, True])
def test_dumps_that_each_saw_one_fade_get_the_error_of_their_spread(db, fades):
    means = 4 * np.random.default_rng(0).exponential(size=12) if fades else np.full(12, 3)
    for seed, mean in enumerate(means):
        np.savez("dump.npz", **dict(zip(["bit", "llr"], gaussian_llrs(2000, mean, seed), strict=True)))
        db.import_llrs("dump.npz", "mine", snr=0, tx=1, rx=1, modulation="bpsk")
    expected = (
        np.std(list(map(gaussian_llr_capacity, means)), ddof=1) / np.sqrt(12) if fades else 0.77 / np.sqrt(24_000)
    )
    assert db.sql("SELECT stderr FROM capacity_results").stderr[0] == pytest.approx(expected, rel=0.25)
