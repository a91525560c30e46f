"""Every form of a dump counts as the same dump."""

import gzip
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from support import gaussian_llrs, written

from mimodb import MimodbError, MimodbWarning
from mimodb.inputs import llr_sources
from mimodb.measure.symptoms import lag_of_bits

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
LINK = {"tx": 3, "modulation": "4qam", "snr": 3}
BITS, LLRS = gaussian_llrs(600, 3)
LLRS = np.round(8 * LLRS).astype(int)
CONTINUED = " ...\r\n"


def table(name, *columns, header="", delimiter=","):
    np.savetxt(name, np.column_stack(columns), "%d", delimiter, header=header, comments="")
    return name


def npz(**arrays):
    np.savez("dump.npz", **arrays)
    return "dump.npz"


def mat(**arrays):
    savemat("dump.mat", arrays)
    return "dump.mat"


def shaped(save, change):
    return save(bit=change(BITS), llr=change(LLRS))


def source(name, opening, values, separator=" ", closing="];"):
    return written(name, opening + separator.join(map(str, values)) + closing)


def raw(name, values, dtype):
    return written(name, values.astype(dtype).tobytes())


FORMS = {
    "arrays": lambda: {"bits": BITS.tolist(), "llrs": LLRS},
    "mapping": lambda: {"file": {"tx_bits": BITS, "soft": LLRS.reshape(-1, 6)}},
    "n, tx, m": lambda: {"file": shaped(npz, lambda a: a.reshape(-1, 3, 2))},
    "m, tx, n": lambda: {"file": shaped(mat, lambda a: a.reshape(-1, 3, 2).T)},
    "tx, m, n": lambda: {"file": shaped(mat, lambda a: a.reshape(-1, 3, 2).transpose(1, 2, 0))},
    "frames": lambda: {"file": shaped(npz, lambda a: a.reshape(5, 120))},
    "frames in columns": lambda: {"file": shaped(mat, lambda a: a.reshape(5, 120).T)},
    "a codeword a layer": lambda: {
        "file": shaped(npz, lambda a: a.reshape(5, 20, 3, 2).transpose(0, 2, 1, 3).reshape(5, 1, 3, 40))
    },
    "aliases": lambda: {"file": mat(out={"txBits": BITS, "rxBits": LLRS > 0, "infoBits": BITS[:9], "rxLLR": LLRS})},
    "any names": lambda: {"file": npz(a=BITS, b=LLRS, c=-LLRS), "bit_variable": "a", "llr_variable": "b"},
    "no names": lambda: {"file": npz(x=LLRS, y=BITS)},
    "exact SNR": lambda: {"file": mat(bit=BITS, llr=LLRS, snr=1.995, snr_db=np.float32(3)), "snr": None},
    "no header": lambda: {"file": table("d.csv", LLRS, BITS, delimiter=" ")},
    "numbered columns": lambda: {
        "file": table("d.csv", 0 * BITS, BITS, LLRS),
        "bit_variable": "2",
        "llr_variable": "3",
    },
    "other header": lambda: {"file": table("d.csv", BITS, LLRS, header="c,L")},
    "bpsk bits": lambda: {"file": table("d.csv", 1 - 2 * BITS.astype(int), LLRS, header="bit,llr")},
    "signs of bits": lambda: {"file": npz(bit=2.0 * BITS - 1, llr=-LLRS), "sign": "p0/p1"},
    "gzip": lambda: {"file": table("d.csv.gz", BITS, LLRS, header="bit,llr")},
    "two tables": lambda: {"file": table("l.txt", LLRS), "bits": table("b.txt", *BITS.reshape(-1, 6).T)},
    "MATLAB source": lambda: {
        "file": source("l.m", "rx = [", LLRS, "\n", "\n];"),
        "bits": source("b.m", "b = [", BITS),
    },
    "one line": lambda: {
        "file": source("l.txt", "[", LLRS, ", "),
        "bits": source("b.txt", "np.array([", BITS, ",", "])"),
    },
    "as NumPy prints": lambda: {
        "file": written("l.txt", str(LLRS)),
        "bits": written("b.txt", str(BITS.reshape(-1, 6))),
    },
    "a script": lambda: {
        "file": written(
            "dump.m",
            (
                "% run [3]\r\nsnr_db = 3;\r\n"
                f"llr = [{'; '.join(' '.join(map(str, r)) for r in LLRS.reshape(-1, 6).T)}];"
                f"\r\nbits = [{CONTINUED.join(map(str, BITS))}]; % sent\r\n"
            ).encode("utf-16"),
        ),
        "snr": None,
    },
    "a printed dict": lambda: {"file": written("d.txt", str({"snr_db": 3, "llr": list(LLRS), "bits": BITS.tolist()}))},
    "a title with brackets": lambda: {"file": table("d.csv", BITS, LLRS, header="[1] H = [1 0; 0 1]\nbit,llr")},
    "rows that end in commas": lambda: {
        "file": source(
            "l.m", "clear all;\nllr = [", [", ".join(map(str, row)) for row in LLRS.reshape(-1, 6).T], ",\n"
        ),
        "bits": BITS,
    },
    "raw": lambda: {"file": raw("l.bin", LLRS, "i1"), "dtype": "int8", "bits": raw("b.bin", BITS, "u1")},
    "raw and packed": lambda: (
        {"file": raw("l.bin", LLRS, ">f4"), "dtype": ">f4", "bit_dtype": "packed"}
        | {"bits": raw("b.bin", np.packbits(BITS), "u1")}
    ),
    "unsigned": lambda: {"llrs": LLRS % 4096, "bits": BITS, "llr_format": "twos-complement:bits=12"},
    "sign": lambda: {"llrs": abs(LLRS) + 128 * (LLRS < 0), "bits": BITS, "llr_format": "sign-magnitude:bits=8"},
    "offset": lambda: {"llrs": LLRS + 2048, "bits": BITS, "llr_format": "offset:zero=2048"},
}


def test_each_form_is_the_clean_dump(db):
    assert db.import_llrs(npz(bit=BITS, llr=LLRS), "x", **LINK).new[0]
    new = [name for name, form in FORMS.items() if db.import_llrs(name="x", **LINK | form()).new[0]]
    assert not new and db.sql("SELECT samples FROM capacity_results").samples.tolist() == [100]


def test_a_float32_snr_is_its_decimal_and_a_list_of_snrs_follows_its_axis(db):
    snrs = np.float32([33.3, 34.1])
    rows = db.import_llrs(npz(bit=BITS.reshape(2, 300), llr=LLRS.reshape(2, 300), snr_db=snrs), "x", tx=3)
    assert rows.snr_db.tolist() == [33.3, 34.1]
    assert not db.import_llrs(npz(bit=BITS[:300], llr=LLRS[:300], snr_db=snrs[0]), "x", tx=3, snr=33.3).new[0]


def test_the_note_names_the_variables_and_axes(db):
    with pytest.warns(MimodbWarning, match=r"LLRs from rxLLR \(120 × 5, read as bits × n\), the sent bits from txBits"):
        db.import_llrs(mat(txBits=BITS.reshape(5, -1).T, rxLLR=LLRS.reshape(5, -1).T), "x", **LINK)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (
            lambda: {"file": shaped(npz, lambda a: a[:288].reshape(12, 24))},
            "--llr-layout n,bits or --llr-layout bits,n",
        ),
        (lambda: {"file": shaped(npz, lambda a: a[:35].reshape(5, 7))}, "does not fit whole vectors"),
        (lambda: {"file": npz(bit=BITS, llr_a=LLRS, llr_b=LLRS)}, "--llr-variable llr_a or --llr-variable llr_b"),
        (lambda: {"file": written("d.csv", "1,n/a\n0,2\n1,3\n")}, "line 1: .* neither a row of numbers nor a title"),
        (lambda: {"file": written("d.csv", "1,\n0,2\n1,3\n")}, "line 1: llr must be a number"),
        (lambda: {"file": npz(rx_bits=LLRS > 0, llr=LLRS)}, "nothing that could be the sent bits"),
        (lambda: {"file": npz(bit=BITS[1:], llr=LLRS)}, "one for each of llr"),
        (lambda: {"file": raw("l.bin", LLRS, "i1")}, "--dtype int8 --bits"),
        (lambda: {"file": raw("l.bin", LLRS, "i1"), "dtype": "int8"}, "give their file with --bits"),
        (lambda: {"file": raw("l.bin", LLRS, "i2"), "dtype": "int8", "bits": BITS}, "only 600 bits"),
        (lambda: {"file": raw("l.bin", LLRS, "i1"), "dtype": "int16", "bits": BITS}, "only 300 LLRs"),
        (lambda: {"file": raw("l.bin", LLRS, "i1"), "dtype": "O", "bits": BITS}, "a type such as"),
        (lambda: {"llrs": LLRS, "bits": BITS, "llr_format": "twos-complement:bits=4"}, "whole number of 4 bits"),
        (lambda: {"llrs": LLRS}, "needs the bits"),
    ],
)
def test_unclear_dumps_are_refused(db, form, message):
    with pytest.raises(MimodbError, match=message):
        db.import_llrs(name="x", **LINK | form())
    assert not Path("mimodb.sqlite").exists()


def test_the_limit_is_on_the_unpacked_size(db, monkeypatch):
    monkeypatch.setattr(llr_sources, "MAX_STREAMED_BYTES", 1 << 20)
    with pytest.raises(MimodbError, match="unpacks to more than the limit of 1 MB"):
        db.import_llrs(written("d.gz", gzip.compress(b"bit,llr\n" + b"1,2\n" * 300_000)), "x", **LINK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("llr = [1 2 3", "cut short"),
        ("[1 2 ... 3 4]", "all written out"),
        ("llr = [1 + j*(2)]", "real numbers"),
        ("llr = [[1 2] [3 4]];", "brackets within"),
        ("llr = -[1 2];", "runs no code"),
        ("llr = [1 2];\nllr = [3 4];", "several times"),
    ],
)
def test_source_text_that_is_not_whole(db, text, message):
    with pytest.raises(MimodbError, match=message):
        db.import_llrs(written("llr.m", text), "x", bits=BITS, **LINK)


@pytest.mark.parametrize(("lag", "words"), [(6, "lag behind the LLRs by 6,"), (-100, "lead the LLRs by 100,")])
def test_bits_that_are_out_of_step_get_a_note(db, lag, words):
    with pytest.warns(MimodbWarning, match=words):
        db.import_llrs(name="x", llrs=-LLRS, bits=np.roll(BITS, lag), **LINK)


@given(st.integers(0, 10_000), st.sampled_from([0, 0.01, 1, 30]), st.sampled_from([1, 2, 50]))
def test_bits_in_step_have_no_lag_even_if_a_frame_repeats(seed, mean, frames):
    bits, noise = np.tile(gaussian_llrs(200, 1, seed)[0], frames), np.random.default_rng(seed).normal(size=200 * frames)
    assert lag_of_bits(bits, mean * (2.0 * bits - 1) + noise) == 0


def test_a_slip_at_one_snr_gets_a_note(db):
    bits, llrs = gaussian_llrs(12_000, 3)
    bits[9000:] = np.roll(bits[9000:], 2)
    with pytest.warns(MimodbWarning, match="lag behind") as notes:
        db.import_llrs({"bit": bits, "llr": llrs, "snr_db": np.repeat([0, 3], 6000)}, "x", tx=3)
    assert [" at 3 dB" in str(note.message) for note in notes if "lag" in str(note.message)] == [True]


@pytest.mark.parametrize(
    ("more", "snr_db"), [("%{\nsnr_db = 9;\n%}", 3), ("snr_db = snr_db + 3;", None), ("pilot.snr_db = 20;", None)]
)
def test_the_snr_of_a_script_counts_only_if_it_is_beyond_doubt(db, more, snr_db):
    script = written("dump.m", f"snr_db = 3;\nbits = {BITS.tolist()};\nllr = {LLRS.tolist()};\n{more}\n")
    with nullcontext() if snr_db else pytest.raises(MimodbError, match="SNR"):
        assert db.import_llrs(script, "x", tx=3).snr_db.tolist() == [snr_db]
