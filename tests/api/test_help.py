"""`help()` and `--help` describe everything that a user can pass, and are readable."""

import inspect
import pydoc
import re
from typing import Annotated, TypedDict, Unpack

import pytest
from support import command_tree

import mimodb
from mimodb.options.flags import LINK, Flag, spelt_out

MAX_SIGNATURE = 240  # characters, which is three lines of a terminal


def public_functions():
    """Yield the name and the function for everything that `mimodb` exports, and for its classes' public methods."""
    for name in mimodb.__all__:
        exported = getattr(mimodb, name)
        if inspect.isfunction(exported):
            yield name, exported
        elif inspect.isclass(exported):
            for method, function in inspect.getmembers(exported, inspect.isfunction):
                if not method.startswith("_"):
                    yield f"{name}.{method}", function


def section(function, title):
    """Return the indented text under a heading of a docstring, or "" if there is no such heading."""
    match = re.search(rf"(?m)^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(function) or "")
    return match[1] if match else ""


FUNCTIONS = dict(public_functions())
EVERY_FUNCTION = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS.keys())


def test_functions_and_inherited_methods_are_covered():
    assert {"open", "demodulate", "Database.compare", "Database.close", "Code.decode"} <= set(FUNCTIONS)


@EVERY_FUNCTION
def test_exactly_the_arguments_are_described(function):
    described = re.findall(r"(?m)^    \**(\w+)(?: \(\S+\))?: \S", section(function, "Args"))
    assert sorted(described) == sorted(set(inspect.signature(function).parameters) - {"self"})


@EVERY_FUNCTION
def test_the_result_is_described_and_there_is_an_example(function):
    assert section(function, "Returns") or function.__annotations__["return"] in (None, "None")
    assert re.search(rf"\b{function.__name__}\b", section(function, "Example"))


@EVERY_FUNCTION
def test_the_signature_is_short(function):
    assert len(str(inspect.signature(function))) <= MAX_SIGNATURE


def test_a_new_setting_shows_up_in_the_help_and_the_parameters():
    class Impairments(TypedDict, total=False):
        phase_noise: Annotated[float, Flag(LINK, "DEGREES", "The phase noise.")]

    class Simulator:
        @spelt_out
        def simulate(self, rate: float = 2, **settings: Unpack[Impairments]) -> None:
            """Simulate a link.

            Args:
                rate: The rate.

            Returns:
                Nothing.
            """

    method = Simulator().simulate
    assert section(method, "Args") == "    rate: The rate.\n    phase_noise (DEGREES): The phase noise.\n\n"
    assert "phase_noise" in inspect.signature(method).parameters
    assert "simulate(rate=2, **settings)" in pydoc.plain(pydoc.render_doc(method))


@pytest.mark.parametrize("name", sorted(command_tree()))
def test_a_command_describes_every_parameter_and_prints_no_bool(cli, name):
    assert "<bool>" not in cli(f"{name} --help").stdout
    assert [parameter.name for parameter in command_tree()[name].params if not parameter.help] == []
