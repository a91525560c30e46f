from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from support import written

from mimodb import MimodbError
from mimodb.files.packing import npy_view
from mimodb.inputs.constellations import read_constellation

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
POINTS = np.array([1 + 0.5j, -1j, -2, -0.5 + 1j])


def read(path, **how):
    return npy_view(read_constellation(path, "table:x", **how).data) * np.sqrt(np.mean(np.abs(POINTS) ** 2))


@pytest.mark.parametrize(
    "text",
    [
        "1+0.5i\n0-1i\n-2+0i\n-0.5+1i\n",
        "point\n1+0.5i\n-i\n-2\n-0.5+i\n",
        "1+0,5i\n0-1i\n-2+0i\n-0,5+1i\n",
        "c =\n\n 1.0e+02 *\n\n Columns 1 through 3\n\n 1.0 + 0.5i  0.0 - 1.0i  -2.0 + 0.0i\n Column 4\n -0.5 + 1.0i\n",
        str(POINTS),
        repr(POINTS),
        "".join(f" ({z.real:.18e}{z.imag:+.18e}j)\n" for z in POINTS),
        "label,point\n10,(-2+0j)\n00,(1+0.5j)\n01,-1j\n11,(-0.5+1j)\n",
        "2.0,-2+0i,fine\n0.0,1+0.5i,fine\n1.0,-1i,fine\n3.0,-0.5+1i,fine\n",
        "1,0.5\n0,-1\n-2,0\n-0.5,1\n",
        "My points\n1;0,5\n0;-1\n-2;0\n-0,5;1\n",
        "1 0 -2 -0.5\n0.5 -1 0 1\n",
        "#Point\tI\t\tQ\n# 00\n1 0.5\n# 01\n0 -1\n# 10\n-2 0\n# 11\n-0.5 1\n",
        "# 4 points\r\n#00\r\n1;0,5\r\n#01\r\n0;-1 # south\r\n%10\r\n-2;0\r\n-0,5;1\t% 11\r\n",
        "1+0.5i # 00\n-1i # 01\n-2 # 10\n-0.5+1i # 11\n",
        "# a star\n# Q I\n0.5 1\n-1 0\n#next\n0 -2\n1 -0.5\n",
        "# I and Q of a star\n0 1 0.5\n1 0 -1\n2 -2 0\n3 -0.5 1\n",
        "name,real,imag,share\n#0,1,0.5,25 %\n#1,0,-1,25 %\n#2,-2,0,25 %\n#3,-0.5,1,25 %\n",
        "real,imag # columns\n1,0.5 # east\n0,-1\n-2,0\n-0.5,1\n",
        "1,0.5#00\n0,-1#01\n-2,0#10\n-0.5,1#11\n",
        "#,real,imag\n7,1,0.5\n7,0,-1\n7,-2,0\n7,-0.5,1\n",
        "Q,I\n0.5,1\n-1,0\n0,-2\n1,-0.5\n",
        "index,re,im\n4,-0.5,1\n1,1,0.5\n2,0,-1\n3,-2,0\n",
        "3,-0.5,1\n0,1,0.5\n1,0,-1\n2,-2,0\n",
    ],
)
def test_text(text):
    assert read(written("points.csv", text)) == pytest.approx(POINTS)


def test_arrays():
    np.save("complex.npy", POINTS)
    np.save("pairs.npy", np.c_[POINTS.real, POINTS.imag])
    savemat("parts.mat", {"s": {"I": POINTS.real, "Q": POINTS.imag}, "M": 4})
    savemat("labels.mat", {"c": POINTS[::-1], "labels": [4, 3, 2, 1]})
    savemat("bits.mat", {"c": POINTS[::-1], "bits": [[1, 1], [1, 0], [0, 1], [0, 0]]})
    for name in ("complex.npy", "pairs.npy", "parts.mat", "labels.mat", "bits.mat"):
        assert read(Path(name)) == pytest.approx(POINTS), name
    np.savez("two.npz", a=POINTS[::-1], b=POINTS)
    with pytest.raises(MimodbError, match="--modulation-variable a or --modulation-variable b"):
        read(Path("two.npz"))
    assert read(Path("two.npz"), variable="b") == pytest.approx(POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,-3\n1,-1\n2,3\n3,1\n", "could hold I and Q, or labels"),
        ("1+1i\n1-1i\noops\n-1-1i\n", "line 3: expected complex"),
        (",0.5\n0,-1\n-2,0\n-0.5,1\n", "line 1: column 1 must be a number"),
        ("label\n0\n1\n3\n2\n", "only labels"),
        ("1+1i\n1-1i\n-1-1i\n", "2, 4, 8"),
        ("amplitude,phase\n1,0\n1,3.1\n", "no columns real and imag"),
        ("0,1+1i\n0,1-1i\n", "label must be"),
    ],
)
def test_unclear_tables_are_refused(text, message):
    with pytest.raises(MimodbError, match=message):
        read(written("points.csv", text))
