"""What every registered demodulator promises."""

import numpy as np
import pytest
from oracles import Case, assert_llrs

import mimodb
from mimodb.demod.base import Observation, Setup
from mimodb.demod.registry import REGISTRY, parse

NAMES = [name for name, known in REGISTRY.items() if known.output != "bound"]
FOR_LARGE_LINKS = {"amp", "mmse-cg"}  # On small links, these have an error floor.
LINKS = [
    (4, 4, "4qam", "gray"),
    (3, 5, "4qam", "sp"),
    (1, 1, "256qam", "gray"),
    (2, 3, "16qam", "sp"),
    (3, 2, "bpsk", "gray"),
    (2, 2, "8psk", "gray"),
    (3, 4, "64qam", "gray"),
]


def defined(name, tx, rx, modulation, labeling):
    try:
        parse(name).check(Setup(tx, rx, mimodb.constellation(modulation, labeling)))
    except mimodb.MimodbError:
        return False
    return True


@pytest.fixture(params=NAMES)
def name(request):
    return request.param


def cases(name, snr_db):
    found = [Case(*link[:3], snr_db, link[3]) for link in LINKS if defined(name, *link)]
    assert len(found) >= 2
    return found


def test_shape_and_sign(name):
    for case in cases(name, 70):
        llrs = case.run(name)
        assert (llrs.shape, llrs.dtype) == (case.bits.shape, np.float32)
        if case.tx <= case.rx and name not in FOR_LARGE_LINKS:
            np.testing.assert_array_equal(llrs > 0, case.bits)
        if REGISTRY[name].output == "hard":
            assert (abs(llrs) == 1).all()


@pytest.mark.parametrize("snr_db", [-50, 10, 100])
def test_finite_on_singular_channels_at_any_snr(name, snr_db):
    for case in cases(name, snr_db):
        case.h[0] = 0
        case.h[1, :, -1] = 0
        case.h[2:9, :, -1] = case.h[2:9, :, 0]
        case.h[9] = 1
        assert np.isfinite(case.run(name)).all()


def test_batch_size_changes_nothing(name):
    for case in cases(name, 6):
        case.h[5] *= 1e3  # one sample that takes another numerical path must not affect its neighbours
        pieces = [case.run(name, rows) for rows in (slice(0, 1), slice(1, 1), slice(1, 4), slice(4, None))]
        np.testing.assert_array_equal(np.concatenate(pieces), case.run(name))


def test_many_vectors_on_one_channel(name):
    case = Case(3, 4, n=12)
    case.h = case.h[::4].repeat(4, axis=0)
    alphabet = mimodb.constellation("4qam").per_layer(3)
    seen = Observation(case.y.reshape(3, 4, 4), case.h[::4].copy(), np.full(3, case.noise_var), alphabet)
    assert_llrs(seen.llrs(parse(name)).reshape(12, 6), case.run(name))


@pytest.mark.parametrize("scale", [2.0**-60, 2.0**60])
def test_units_do_not_matter(name, scale):
    case = Case(2, 4)
    scaled = mimodb.demodulate(name, case.y * scale, case.h * scale, case.noise_var * scale**2)
    agree = np.isclose(scaled, case.run(name), rtol=1e-3, atol=1e-3)
    assert agree.mean() > (0.7 if name.startswith(("linf", "sdr")) else 0.999)  # those draw lots from y


def test_name_round_trips(name):
    assert parse(str(parse(name))) == parse(name)
    assert REGISTRY[name].__doc__


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demodulator": "mmes"}, "did you mean 'mmse'"),
        ({"demodulator": "lsd:sise=3"}, "did you mean 'size'"),
        ({"demodulator": "lsd:size=0"}, "greater than or equal to 1"),
        ({"demodulator": "flip:start=mmse"}, "must be a hard demodulator"),
        ({"demodulator": "cm-bound"}, "has no LLRs"),
        ({"demodulator": "sdr", "modulation": "16qam"}, "BPSK and 4-QAM only"),
        ({"demodulator": "lr-mmse-hard", "modulation": "8psk"}, "square lattice"),
        ({"demodulator": "zf", "h": np.ones((1, 2, 3))}, "at least as many receive"),
        ({"demodulator": "map", "h": np.ones((1, 2, 13))}, "at most 2\\^24"),
        ({"y": [[np.nan, 0]]}, "y must be finite"),
        ({"h": np.ones((2, 2))}, "shape"),
        ({"noise_var": 0}, "must be positive"),
        ({"noise_var": [1, 2]}, "real scalar"),
        ({"modulation": [1, 1]}, "differ from each other"),
    ],
)
def test_bad_input(change, message):
    arguments = {"demodulator": "mmse", "y": [[1, 0]], "h": np.ones((1, 2, 2)), "noise_var": 1.0} | change
    with pytest.raises(mimodb.MimodbError, match=message):
        mimodb.demodulate(**arguments)
