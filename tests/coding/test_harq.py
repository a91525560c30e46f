"""Redundancy versions, soft combining and offset min-sum, against the standard's loop and a plain decoder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decode

import mimodb
from mimodb import MimodbError
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.block import CodeBlock


def rate_matched(block, message, rv):
    """The loop of TS 38.212, 5.4.2.1, on a circular buffer with None for each filler bit."""
    size, graph = block.size, block.graph
    fillers = graph.message_columns * size - block.k
    buffer_length = (66 if graph.number == 1 else 50) * size
    whole = CodeBlock(block.k, buffer_length - fillers, graph).encode(message).tolist()
    buffer = whole[: block.k - 2 * size] + [None] * fillers + whole[block.k - 2 * size :]
    numerator = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}[graph.number][rv]
    position, sent = numerator * buffer_length // ((66 if graph.number == 1 else 50) * size) * size, []
    while len(sent) < block.n:
        if buffer[position % buffer_length] is not None:
            sent.append(buffer[position % buffer_length])
        position += 1
    return sent


@given(st.integers(12, 1200), st.floats(0.1, 0.9), st.integers(0, 3))
def test_every_version_follows_the_standard(k, rate, rv):
    block = mimodb.code(f"nr:k={k},n={int(k / rate)}")
    message = np.random.default_rng(k).integers(0, 2, k)
    assert block.encode(message, rv=rv).tolist() == rate_matched(block, message, rv)


@pytest.mark.parametrize("name", ["nr:k=500,n=700", "mcs:index=20,prbs=25,layers=3,dmrs=1", "mcs:index=1,prbs=2"])
def test_transmissions_are_encoded_separately_and_decoded_together(name):
    code = mimodb.code(name)
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (3, code.k))
    versions = [0, 2, 3, 1]
    sent = code.encode(messages, rv=versions)
    assert all((sent[:, i] == code.encode(messages, rv=rv)).all() for i, rv in enumerate(versions))
    # Each transmission keeps fewer bits than the message has, so none can be decoded alone.
    llrs = (40.0 * sent - 20) * (rng.random(sent.shape) < 0.7 * code.rate)
    assert (code.decode(llrs[:, 0]) != messages).any(axis=1).all()
    assert (code.decode(llrs, rv=versions, iterations=50) == messages).all()
    assert (code.decode(llrs[0], rv=versions, iterations=50) == messages[0]).all()


def test_a_repeated_version_adds_its_llrs():
    code = mimodb.code("mcs:index=9,prbs=3")
    llrs = np.random.default_rng(0).integers(-8, 8, (4, 2, code.n)) / 4
    assert (code.decode(llrs, rv=[3, 3]) == code.decode(llrs.sum(axis=1), rv=3)).all()


@pytest.mark.parametrize(
    ("name", "rv", "words"),
    [
        ("nr:k=20,n=60", 4, "from 0 to 3"),
        ("nr:k=20,n=60", [], "from 0 to 3"),
        ("ldpc:rate=1/2,length=600", 2, "only the 5G"),
    ],
)
def test_a_version_that_does_not_exist_is_refused(name, rv, words):
    code = mimodb.code(name)
    with pytest.raises(MimodbError, match=words):
        code.encode(np.zeros(code.k), rv=rv)


def test_offset_min_sum_is_the_textbook_rule():
    rng = np.random.default_rng(0)
    rows = [np.sort(rng.choice(40, 6, replace=False)) for _ in range(20)]
    matrix = ParityCheck.from_edges(np.repeat(range(20), 6), np.concatenate(rows), 20, 40)
    llrs = rng.normal(0, 2, (1, 40))
    beliefs, messages = -llrs[0], np.zeros((20, 6))
    for _ in range(3):
        for row, columns in enumerate(rows):
            incoming = beliefs[columns] - messages[row]
            for edge in range(6):
                others = np.delete(incoming, edge)
                messages[row, edge] = np.prod(np.sign(others)) * max(np.abs(others).min() - 0.4, 0)
            beliefs[columns] = incoming + messages[row]
    assert (messages == 0).any() and messages.any()
    np.testing.assert_allclose(decode(matrix, llrs, 3, 1.0, 0.4)[0], -beliefs, atol=1e-4)


def test_the_offset_gains_over_plain_min_sum_on_an_nr_code():
    code = mimodb.code("nr:k=1000,n=2000")
    llrs = np.random.default_rng(0).normal(-2.8, np.sqrt(5.6), (200, code.n))
    lost = {
        name: code.decode(llrs, 20, name).any(axis=1).mean()
        for name in ("sum-product", "offset-min-sum", "min-sum:offset=0", "min-sum:scale=1")
    }
    assert (
        lost["sum-product"] <= lost["offset-min-sum"] < 0.5 * lost["min-sum:scale=1"] == 0.5 * lost["min-sum:offset=0"]
    )
