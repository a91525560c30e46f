import pytest
from hypothesis import given
from hypothesis import strategies as st

import mimodb
from mimodb.demod.registry import parse_list
from mimodb.options.sweeps import descriptions_in, numbers_in


@given(st.integers(0, 50), st.integers(1, 9), st.integers(1, 30))
def test_a_range_is_pythons_with_its_end(start, step, count):
    stop = start + step * count
    assert numbers_in(f"{start}:{step}:{stop}") == list(map(str, range(start, stop + 1, step)))


@pytest.mark.parametrize(
    ("text", "items"),
    [
        ("mmse, zf", ["mmse", "zf"]),
        ("kbest:k=4,kbest:k=8", ["kbest:k=4", "kbest:k=8"]),
        ("kronecker:rx=0:0.3:0.6,tx=0.5", [f"kronecker:rx={rx},tx=0.5" for rx in ("0", "0.3", "0.6")]),
        ("flip:start=linf-hard:qr=full,distance=1,zf", ["flip:start=linf-hard:qr=full,distance=1", "zf"]),
        ("softic:start=(lsd:size=4,clip=8),ep", ["softic:start=(lsd:size=4,clip=8)", "ep"]),
        ("ldpc:rate=1/2,3/4,length=100", ["ldpc:rate=1/2,length=100", "ldpc:rate=3/4,length=100"]),
        ("file:runs, k=1:1:2/h.npy,awgn", ["file:runs, k=1:1:2/h.npy", "awgn"]),
    ],
)
def test_descriptions(text, items):
    assert descriptions_in(text) == items


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
@given(st.text(",:=()a1./ -", max_size=14))
def test_any_text_gives_items_or_a_clear_error(text):
    try:
        assert descriptions_in(text)
    except mimodb.MimodbError as error:
        assert "range" in str(error) or "at most" in str(error)


def test_a_plugin_keeps_its_name_and_its_text():
    found = parse_list("lmmse,mmse-sic,vblast,app,max-log,sphere")
    assert [each.name for each in found] == ["mmse", "sic", "sic", "map", "maxlog", "ml"]
    mimodb.demodulator(lambda y, h, v, c, shape="": 0, name="lmmse")
    assert list(map(str, parse_list("lmmse:shape=1:2:3"))) == ["lmmse:shape=(1:2:3)"]
