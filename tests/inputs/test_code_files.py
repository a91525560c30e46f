import gzip
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite, savemat
from scipy.sparse import csr_array, save_npz
from support import save_v73, written

import mimodb
from mimodb import MimodbError, MimodbWarning
from mimodb.coding.alist import format_alist
from mimodb.coding.matrix import ParityCheck
from mimodb.inputs.code_files import CodeFileOptions, read_code

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
SHIFTS = np.array([[0, 0, 0, -1, 0, 0], [0, 1, 2, 3, -1, 5], [0, 2, 4, 6, 1, 3]])
H = np.block([[np.roll(np.eye(7, dtype=int), shift, axis=1) * (shift >= 0) for shift in row] for row in SHIFTS])
ALIST = format_alist(ParityCheck.from_edges(*H.nonzero(), *H.shape))


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


FORMS = {
    "rows first.alist": lambda path: written(path, format_alist(ParityCheck.from_edges(*H.T.nonzero(), *H.T.shape))),
    "code.alist.gz": lambda path: written(path, gzip.compress(ALIST.encode())),
    "code.qc": lambda path: written(path, "6 3 7\n\n" + lines(SHIFTS)),
    "dashes.txt": lambda path: written(path, "Base matrix\n3,6,7\n" + lines(SHIFTS, ",").replace("-1", "-")),
    "dense.csv": lambda path: written(path, lines(H, ",")),
    "decimal commas.csv": lambda path: written(path, lines(H * 1.0, ";").replace(".", ",")),
    "strings.txt": lambda path: written(path, lines(H, "")),
    "pandas.csv": lambda path: pd.DataFrame(H).to_csv(path),
    "entries.csv": lambda path: written(path, "row,column\n" + lines(np.argwhere(H), ",")),
    "spconvert.dat": lambda path: written(path, lines(np.c_[np.argwhere(H) + 1, H[H > 0]])),
    "market.mtx": lambda path: mmwrite(path, csr_array(H)),
    "dense.npy": lambda path: np.save(path, H > 0),
    "sparse.npz": lambda path: save_npz(path, csr_array(H)),
    "shifts.npz": lambda path: np.savez(path, B=SHIFTS, Z=7),
    "sparse.mat": lambda path: savemat(path, {"code": {"P": csr_array(H * 1.0), "G": np.ones((3, 42)), "n": 42}}),
    "v73.mat": lambda path: save_v73(path, H=H),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_is_the_same_matrix(name):
    FORMS[name](name)
    with pytest.warns(MimodbWarning) if name != "code.alist.gz" else warnings.catch_warnings(action="error"):
        assert format_alist(read_code(Path(name), CodeFileOptions())) == ALIST


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(SHIFTS), "non-binary code.*--lifting"),
        (lines(H * 3), "non-binary"),
        ("4 2 16\n1 2\n1 1 1 1\n2 2\n1 5\n1 3\n2 9\n2 1\n1 5 2 3\n3 9 4 1\n", r"GF\(16\). A non-binary"),
        ("4 2\n1 2\n1 1 1 1\n2 2\n1 5\n1 3\n2 9\n2 1\n1 5 2 3\n3 9 4 1\n", "non-binary"),
        ("6 3 7\n" + lines(SHIFTS[:2]), "announces 6 × 3 shifts"),
        (lines(H)[:-9], "line 21: expected 42 numbers"),
        (lines(H * 0.5), "whole numbers"),
        ("6 3 99999\n" + lines(SHIFTS), "1 to 200000"),
        ("a title\n", "no line of numbers"),
        ("n/a" + lines(H, ",")[1:], "line 1: .* neither a row"),
    ],
)
def test_unclear_files_are_refused(text, message):
    with pytest.raises(MimodbError, match=message):
        read_code(written("code.txt", text), CodeFileOptions())


def test_punctured_columns_are_not_sent_and_are_recovered(db, cli):
    whole = mimodb.code(f"file:{written('shifts.txt', lines(SHIFTS))}", lifting=7)
    code = mimodb.code("file:shifts.txt", lifting=7, punctured="1-7")
    messages = np.random.default_rng(0).integers(0, 2, (20, code.k))
    assert np.array_equal(code.encode(messages), whole.encode(messages)[:, 7:])
    assert np.array_equal(code.decode(9.0 * code.encode(messages) - 4.5), messages)
    written("code.qc", "6 3 7\n" + lines(SHIFTS) + "\n0 1 1 1 1 1\n")
    line = "enqueue --kind ber --demod mmse --snr 30 --frames 1 --code"
    assert [
        cli.json(f"{line} {end}")[0]["new"] > 0
        for end in ("file:code.qc", "file:shifts.txt --lifting 7 --punctured 1:7")
    ] == [True, False]
    db.run()
    assert db.sql("SELECT code_length, fer FROM ber_results").values.tolist() == [[35, 0]]
    assert len(db.list(code="file:code.qc")) == 1
    for columns in (0, 43, "7-1", "x"):
        with pytest.raises(MimodbError, match="--punctured"):
            mimodb.code("file:code.qc", punctured=columns)
