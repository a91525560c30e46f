from dataclasses import dataclass, replace
from typing import Annotated, TypedDict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field
from support import command_tree

from mimodb.chain import titles
from mimodb.chain.link import LINK_COLUMNS, OPTIONS, Link
from mimodb.chain.stage import FrontEndStage, Role, Stored
from mimodb.chain.stages import STAGES
from mimodb.options.flags import flag_of
from mimodb.phy import channel
from mimodb.planning.settings import Filters, Settings
from mimodb.simulation.front_end import Fading
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.transmit import Transmission
from mimodb.spec.curves import CURVE_FIELDS
from mimodb.store.models import Base


def test_every_option_of_every_stage_is_a_setting_and_a_filter():
    assert sum(len(stage.options) for stage in STAGES) == len(OPTIONS) == len(LINK_COLUMNS)
    for stage in STAGES:
        assert set(stage.Options.__annotations__) <= Settings.__annotations__.keys() & Filters.__annotations__.keys()


def test_no_later_option_has_the_name_of_another_setting_or_column():
    columns = {column.name for table in Base.metadata.tables.values() if table.name != "links" for column in table.c}
    assert not set(OPTIONS) & (columns | set(CURVE_FIELDS))
    for name in ("enqueue", "compare", "mcs", "rank", "list", "plot", "report"):
        flags = {parameter.name: parameter.opts[0] for parameter in command_tree()[name].params}
        assert all(flags[option] == flag_of(option) for option in OPTIONS), name


def test_links_differ_in_their_titles_and_sweeps_whatever_a_stage_describes(monkeypatch):
    class Adc(FrontEndStage):
        role = Role.RECEIVER

        class Options(TypedDict):
            bits: Annotated[int, Stored(0, axis="Bits")]
            rule: Annotated[str, Stored("rise")]

    @dataclass
    class AdcLink:
        bits: int
        rule: str
        with_options = replace

        def has_default(self, name):
            return getattr(self, name) == Adc().options[name].default

    monkeypatch.setattr(titles, "STAGES", [Adc()])
    monkeypatch.setattr(titles, "LATER_COLUMNS", ["bits", "rule"])
    links = [AdcLink(0, "rise"), AdcLink(2, "rise"), AdcLink(2, "tread")]
    assert [titles.conditions(link) for link in links] == ["", "bits 2", "bits 2, rule tread"]
    assert [Adc().sweep_points(link)["bits"] for link in links] == [(0, ""), (2, ""), (2, "rule tread")]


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
    plain = Transmission(Fading(h), symbols, noise, streams.alphabet).observe(snr_db).y
    assert np.allclose(plain, np.einsum("nrt,nvt->nvr", h, symbols) + 10 ** (-snr_db / 20) * noise)
    shared, arguments = SharedSamples(streams, 1, 100, 0), (h, 10 ** (-snr_db / 20), starts, vectors)
    assert np.allclose(shared.received(*arguments), plain)
    assert np.allclose(shared.received_in_rows(*arguments), plain.view(float).mT, atol=1e-5)
