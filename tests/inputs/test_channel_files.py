"""Every form of a channel file gives what the clean array does."""

import gzip
import pickle
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.sparse import csc_array, save_npz
from support import save_v73, written

from mimodb import MimodbError, MimodbWarning
from mimodb.files.arrays import Arrays, open_arrays, stored
from mimodb.files.packing import npy_view
from mimodb.inputs import channel_sample
from mimodb.inputs.channels import ChannelFileOptions, read_channels

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
H = np.random.default_rng(0).integers(-64, 64, (30, 4, 3, 2)) @ [1 / 8, 1j / 8]  # exact in half precision
MATLAB = H.transpose(1, 2, 0)
OCTAVE = Path(__file__).with_name("octave")


def read(path, rx=4, tx=3, **how):
    with open_arrays(Path(path)) as file:
        return npy_view(read_channels(file, "file:x", ChannelFileOptions(rx, tx, normalise=False, **how)).data)


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, data in datasets.items():
            file.create_dataset(name.replace("__", "/"), data=data, chunks=True, compression="gzip")


def zipped(path):
    np.save("plain.npy", H)
    written(path, gzip.compress(Path("plain.npy").read_bytes()))


def records(*names):
    return np.rec.fromarrays([H.real.astype("f2"), H.imag.astype("f2")], names=names)


def cell(members):
    array = np.empty(len(members), object)
    array[:] = members
    return array


FORMS = {
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(H.astype(">c8"))),
    "sionna.npy": lambda path: np.save(path, H.reshape(3, 1, 2, 5, 4, 1, 3).transpose(0, 1, 4, 5, 6, 2, 3)),
    "deepmimo.npy": lambda path: np.save(path, H.reshape(5, 6, 4, 3).transpose(0, 2, 3, 1)),
    "parts last.npy": lambda path: np.save(path, np.stack([H.real, H.imag], -1).astype("f2")),
    "parts second.npy": lambda path: np.save(path, np.stack([H.real, H.imag], 1)),
    "records.npy": lambda path: np.save(path, records("re", "im")),
    "packed.npy.gz": zipped,
    "two.npz": lambda path: np.savez(path, real_h=H.real, imag_h=H.imag),
    "pickle beside.npz": lambda path: np.savez(path, x=H, meta=np.array({"a": print})),
    "exact name.npz": lambda path: np.savez(path, h_est=2 * H, H=H, other=3 * H),
    "complex first.npz": lambda path: np.savez(path, H=np.abs(H), z=H),
    "quadriga.mat": lambda path: savemat(path, {"fr": MATLAB.reshape(4, 3, 5, 6), "fc": 3e9}, do_compression=True),
    "two.mat": lambda path: savemat(path, {"Hr": MATLAB.real, "Hi": MATLAB.imag}),
    "struct.mat": lambda path: savemat(path, {"run": {"name": "a", "ch": {"H": MATLAB}}}),
    "cell.mat": lambda path: savemat(path, {"users": cell([{"channel": h} for h in H])}),
    "v73.mat": lambda path: save_v73(path, run={"H": MATLAB, "snr": 3.0}),
    "v73 cell.mat": lambda path: save_v73(path, c=list(H)),
    "h5py.mat": lambda path: hdf5(path, H=H),
    "group.h5": lambda path: hdf5(path, run__data__csi=records("real", "imag"), run__positions=np.ones((30, 3))),
    "two.hdf5": lambda path: hdf5(path, h__real=H.real, h__imag=H.imag),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_clean_array_whole_and_sampled(name, monkeypatch):
    FORMS[name](name)
    assert np.array_equal(read(name), H)
    monkeypatch.setattr(stored, "_SLAB_ENTRIES", 7)
    monkeypatch.setattr(channel_sample, "MAX_ENTRIES", 120)
    with pytest.warns(MimodbWarning, match="fixed sample of its 30: one from each run of about 3"):
        assert np.array_equal(read(name), H[[2, 4, 8, 11, 12, 16, 18, 22, 24, 28]])


@given(st.permutations(range(6)), st.booleans())
def test_a_layout_names_the_axes_in_any_order(order, is_fortran):
    names = np.array(["time", "subcarrier", "rx", "tx", "reim", "path"])[order]
    halves = np.stack([H.real, H.imag], -1).reshape(5, 6, 4, 3, 2, 1) * [0.25, 0.75]
    np.save("h.npy", np.array(halves.transpose(order), order="F" if is_fortran else "C"))
    assert np.array_equal(read("h.npy", layout=",".join(names)), H.reshape(5, 6, 4, 3))


@pytest.mark.parametrize("form", ["text", "binary", "hdf5", "v7"])
def test_what_octave_saves(form):
    h = (np.arange(1, 25) + 1j * np.arange(24, 0, -1) / 8).reshape(4, 2, 3).transpose(0, 2, 1)
    for variable in ("H", "s.inner.H", "cells{:}", "channel"):
        assert np.array_equal(
            read(OCTAVE / f"{form}.mat", 3, 2, variable=variable.replace("channel", "users(:).channel")), h
        )
    assert np.array_equal(read(OCTAVE / f"{form}.mat", 3, 2, variable="cells{2}"), h[1:2])
    with open_arrays(OCTAVE / f"{form}.mat") as file:
        assert file.load("pcm", 99).tolist() == [[1, 1, 0, 1, 0], [0, 1, 1, 0, 1]]
        assert (file.load("llrs", 9).tolist(), file.load("bits", 9).tolist()) == ([[5, -3], [-100, 7]], [[1, 0, 1, 1]])


def test_sparse_and_logical_matrices():
    savemat("h.mat", {"H": csc_array(np.eye(4, 3, dtype=bool))})
    save_npz("h.npz", csc_array(np.eye(4, 3)))
    assert read("h.mat").tolist() == read("h.npz").tolist() == [np.eye(4, 3).tolist()]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"coeff": MATLAB.reshape(4, 3, 5, 6), "delay": np.ones((4, 3, 5))}, "30 channels from coeff.*paths or delays"),
        ({"H": H * (np.arange(30) % 3 > 0)[:, None, None]}, "10 of the 30 matrices are all zero"),
        ({"H": H * 1e-8}, "-144 dB, so even the highest SNR"),
    ],
)
def test_the_note_says_what_may_mislead(arrays, words):
    savemat("h.mat", arrays)
    with pytest.warns(MimodbWarning, match=words):
        read("h.mat")


def test_two_readings_are_refused_with_the_flags_that_settle_them():
    np.savez("two.npz", a=H, b=H[:9].astype("c8"))
    with pytest.raises(
        MimodbError, match=r"(?s)a: 30 × 4 × 3 complex128.*b: 9 × 4 × 3 complex64.*--channel-variable b"
    ):
        read("two.npz")
    np.save("square.npy", np.ones((9, 2, 2, 2)))
    with pytest.raises(MimodbError, match="layout n,reim,rx,tx or --channel-layout n,rx,tx,reim"):
        read("square.npy", 2, 2)
    with pytest.raises(MimodbError, match="did you mean 'subcarrier'"):
        read("square.npy", 2, 2, layout="n,rx,tx,subcarier")


def test_other_formats_are_named():
    for name, member in [("h.pt", "h/data.pkl"), ("h.xlsx", "[Content_Types].xml")]:
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr(member, "x")
    written("h.pkl", pickle.dumps(H)), written("h.csv", "1,2\n3,4\n"), written("h.xz", b"\xfd7zXZ\0\0")
    messages = {"pt": r"PyTorch.*numpy\.save", "xlsx": "spreadsheet", "pkl": "pickle", "csv": "text", "xz": "unpack"}
    for suffix, message in messages.items():
        with pytest.raises(MimodbError, match=message):
            read(f"h.{suffix}")


@pytest.mark.parametrize("name", ["fortran.npy", "packed.npy.gz", "two.npz", "struct.mat", "v73.mat", "text", "binary"])
def test_a_cut_file_is_a_clear_error(name):
    FORMS.get(name, lambda path: written(path, (OCTAVE / f"{name}.mat").read_bytes()[:600]))(name)
    data = Path(name).read_bytes()
    for length in (0, 9, 130, len(data) // 2, len(data) - 9):
        with pytest.raises(MimodbError):
            read(written(name, data[:length]))


def test_a_large_file_is_sampled_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(stored, "_SLAB_ENTRIES", 1 << 12)
    monkeypatch.setattr(channel_sample, "MAX_ENTRIES", 12_000)
    np.save("large.npy", np.tile(H, (3000, 1, 1)))
    tracemalloc.start()
    try:
        assert read("large.npy").shape == (1000, 4, 3)
        assert tracemalloc.get_traced_memory()[1] < Path("large.npy").stat().st_size / 10
    finally:
        tracemalloc.stop()


def test_arrays_from_python_are_stored_like_files(db):
    np.save("h.npy", H)
    points, link = np.exp(0.5j * np.pi * np.array([0, 1, 3, 2])), {"tx": 3, "demod": "mmse", "snr": 0, "samples": 1}
    np.save("points.npy", points)
    assert db.enqueue(channel=[H, "rayleigh", 1j * H], modulation=points, **link).new == 3
    assert db.enqueue(channel="file:h.npy", modulation="table:points.npy", **link).queued == 1
    assert db.enqueue(channel=list(H), modulation=points.tolist(), **link).queued == 1
    with pytest.raises(MimodbError, match="a name such as"):
        db.enqueue(modulation=[4, 16], **link)
    with pytest.raises(MimodbError, match="rows of equal length"):
        Arrays.given("x", {"channel": [[1, 2], [3]]})


def test_a_subcarrier_axis_makes_wideband_blocks(db):
    """Half of each block's subcarriers are dead, so every block has half the rate of a live matrix."""
    h = np.exp(1j * np.arange(200))[:, None] * [1, 0, 0, 1]
    link = {"tx": 1, "rx": 1, "channel": h, "demod": "map", "snr": 40}
    for layout in ("n,subcarrier", "n,n"):
        db.enqueue(kind="outage", channel_layout=layout, epsilon=0.1, blocks=1, samples=1024, **link)
        db.enqueue(kind="ber", channel_layout=layout, code="nr:k=100,n=400", fading="block", frames=1, **link)
    db.run()
    assert db.sql("SELECT capacity FROM epsilon_results ORDER BY point_id").capacity.tolist() == pytest.approx(
        [1, 0], abs=0.05
    )
    assert db.sql("SELECT fer FROM ber_results ORDER BY point_id").fer.tolist() == pytest.approx([0, 0.5], abs=0.12)


def packets(*shapes):
    """A trace as the Linux 802.11n CSI Tool reads it: a cell array of structs, each with tx × rx × 30 entries."""
    rng, cells = np.random.default_rng(1), np.empty(len(shapes), object)
    cells[:] = [{"csi": rng.integers(-9, 9, (*shape, 30, 2)) @ [1, 1j], "Nrx": shape[1]} for shape in shapes]
    savemat("trace.mat", {"trace": cells})
    return [cell["csi"].T for cell in cells]


def test_a_square_array_gets_a_note_with_the_other_layout():
    expected = np.concatenate(packets((3, 3), (3, 3)))
    with pytest.warns(MimodbWarning, match="both ways; if tx comes first, add --channel-layout n,tx,rx,n"):
        assert np.array_equal(read("trace.mat", 3, 3), expected.mT)
    assert np.array_equal(read("trace.mat", 3, 3, layout="n,tx,rx,n"), expected)


@pytest.mark.parametrize("how", [{}, {"layout": "n,tx,rx,n"}, {"variable": "trace{2x3x30}.csi"}])
def test_of_packets_with_several_shapes_those_that_fit_are_read(how):
    matrices = packets((1, 3), (2, 3), (3, 3), (2, 3), (1, 3), (3, 3), (2, 3), *[(2, 2)] * 3)
    with pytest.warns(MimodbWarning, match="other shapes are left out"):
        assert np.array_equal(read("trace.mat", 3, 2, **how), np.concatenate([matrices[i] for i in (1, 3, 6)]))


def test_swapped_antennas_are_refused_with_the_layout_that_fits():
    np.save("h.npy", H.mT)
    with pytest.raises(MimodbError, match="add --channel-layout n,tx,rx"):
        read("h.npy")


def test_the_real_form():
    real_form = np.block([[H.real, -H.imag], [H.imag, H.real]])
    np.save("h.npy", real_form)
    savemat("h.mat", {"H": real_form.transpose(1, 2, 0)})
    assert np.array_equal(read("h.npy"), H) and np.array_equal(read("h.mat"), H)
    assert np.array_equal(read("h.npy", layout="n,rx,tx"), H)
    np.save("h.npy", real_form.reshape(15, 2, 8, 6))
    assert np.array_equal(read("h.npy"), H)
    np.save("h.npy", np.block([[H.real, H.imag], [H.imag, H.real]]))
    with pytest.raises(MimodbError, match="do not have the real form"):
        read("h.npy")
