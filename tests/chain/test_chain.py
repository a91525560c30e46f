from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from mimodb.chain.link import LINK_COLUMNS, OPTIONS, Link
from mimodb.chain.stages import STAGES
from mimodb.phy import channel
from mimodb.planning.settings import Filters, Settings
from mimodb.simulation.front_end import Fading
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.transmit import Transmission


def test_every_option_of_every_stage_is_a_setting_and_a_filter():
    assert sum(len(stage.options) for stage in STAGES) == len(OPTIONS) == len(LINK_COLUMNS)
    for stage in STAGES:
        assert set(stage.Options.__annotations__) <= Settings.__annotations__.keys() & Filters.__annotations__.keys()


@pytest.mark.parametrize(
    "released",
    [
        "rayleigh",
        "kronecker:tx=0,rx=0",
        "rice:k=0",
        "tdl:profile=a30,correlation=low,prbs=24,scs=30",
        "tdl:profile=c,spread=300,correlation=low,prbs=24,scs=30",
    ],
)
def test_a_new_parameter_of_a_channel_model_changes_no_key_at_its_default(released, monkeypatch):
    model = type(channel.channel_model(released))

    class Later(model):
        doppler: Annotated[float, Field(ge=0)] = 0.0

    monkeypatch.setitem(channel.MODELS, model.name, Later)
    moving = f"{released}{',' if ':' in released else ':'}doppler=5"
    assert [str(channel.channel_model(text)) for text in (released, moving)] == [released, moving]


@given(st.integers(1, 3), st.integers(1, 4), st.integers(0, 99))
def test_the_compiled_transmissions_equal_the_plain_one(tx, rx, seed):
    streams = RandomStreams("outage", Link(tx, rx, "16qam", 4 * tx), seed, 0, {})
    h, starts, vectors, snr_db = streams.fading(3, 0).h, np.array([0, 40, 7]), 32, 7.0
    windows = starts[:, None] + np.arange(vectors)
    symbols, noise = streams.alphabet.modulate(streams.bits(100))[windows], streams.noise(100)[windows]
    plain = Transmission(Fading(h, {}), symbols, noise, streams.alphabet).observe(snr_db).y
    assert np.allclose(plain, np.einsum("nrt,nvt->nvr", h, symbols) + 10 ** (-snr_db / 20) * noise)
    shared, arguments = SharedSamples(streams, 1, 100, 0), (h, 10 ** (-snr_db / 20), starts, vectors)
    assert np.allclose(shared.received(*arguments), plain)
    assert np.allclose(shared.received_in_rows(*arguments), plain.view(float).mT, atol=1e-5)
