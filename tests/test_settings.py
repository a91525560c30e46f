"""A setting is declared in `settings` with its help, and checked in `Request`. The two must agree."""

import inspect
import re
from typing import get_args

import pytest
from pydantic.fields import FieldInfo
from support import ROOT, command_tree

import mimodb
from mimodb.coding.code import Code
from mimodb.coding.nr.mcs import Mcs
from mimodb.coding.nr.transport import TransportBlock
from mimodb.demod.registry import REGISTRY
from mimodb.experiments.capacity import DEFAULT_SAMPLES
from mimodb.experiments.exit import DEFAULT_EXIT_SAMPLES
from mimodb.experiments.outage import MAX_SAMPLE_BITS
from mimodb.experiments.plan import MAX_TASKS
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.options.limits import MAX_SNR, MAX_SNRS, MIN_SNR
from mimodb.options.names import ALIASES, DEMODULATORS, KINDS
from mimodb.phy.channel import SPACINGS
from mimodb.planning.request import MAX_POINTS, LinkRequest, Request
from mimodb.planning.settings import LinkSettings, Settings
from mimodb.store.models import ESTIMATES

METHODS = {"db upgrade": "upgrade", "export correction": "correction", "export histogram": "histogram"}
FLAGS = {key: get_args(hint)[1] for key, hint in Settings.__annotations__.items()}
# These defaults and limits are applied outside the fields of `Request`.
LATE_DEFAULTS = {
    "samples": [DEFAULT_SAMPLES, DEFAULT_EXIT_SAMPLES],
    "iterations": [Code.usual_iterations, TransportBlock.usual_iterations],
    "prbs": [Mcs.model_fields["prbs"].default],
}
OTHER_LIMITS = {"snr": [MIN_SNR, MAX_SNR, MAX_SNRS], "samples": [MAX_SAMPLE_BITS], "scs": SPACINGS}


def test_the_declared_settings_are_the_checked_ones():
    assert set(FLAGS) - {"name"} == set(Request.model_fields) - {"folder", "arrays"}
    assert set(LinkSettings.__annotations__) == set(LinkRequest.model_fields) - {"folder", "arrays"}
    for kind in ("outage", "ber"):
        assert {key for key in FLAGS if FLAGS[key].panel.lower() == kind} == EXPERIMENTS[kind].settings - {"samples"}


def numbers_in(text):
    """Return the numbers in a help text, which may be written as 1e9 or as 2^63."""
    found = re.findall(r"(?<![\w.^])(-?\d+(?:\.\d+)?(?:e\d+)?)(?:\^(\d+))?", text)
    return {float(number) ** int(exponent or 1) for number, exponent in found}


def limits_of(declaration):
    """Yield the numeric limits of a pydantic field, however deeply its type nests them."""
    yield from (getattr(declaration, name) for name in ("ge", "gt", "le", "lt") if hasattr(declaration, name))
    parts = (declaration.annotation, *declaration.metadata) if isinstance(declaration, FieldInfo) else ()
    for part in (*parts, *get_args(declaration)):
        yield from limits_of(part)


def test_limits_are_found_in_nested_types():
    found = [sorted(limits_of(Request.model_fields[key])) for key in ("tx", "priority", "epsilon", "lifting")]
    assert found == [[1, 64], [-1000, 1000], [0, 1], [1]]


@pytest.mark.parametrize("key", sorted(set(FLAGS) - {"name"}))
def test_help_states_the_true_default_and_limits(key):
    text, field = FLAGS[key].help, Request.model_fields[key]
    default = field.default[0] if isinstance(field.default, list) and field.default else field.default
    default = "" if key == "layers" else default  # Its 0 stands for the value of --tx.
    for value in [*LATE_DEFAULTS.get(key, []), default]:
        if isinstance(value, int | str) and not isinstance(value, bool) and value != "":
            assert re.search(rf"\(default (\w+, or )?{value}\b|\b{value} \(default\)", text)
    assert {*limits_of(field), *OTHER_LIMITS.get(key, [])} <= numbers_in(text)


def test_enqueue_states_the_limits_of_a_request():
    assert all(f"at most {limit:,} " in command_tree()["enqueue"].help for limit in (MAX_POINTS, MAX_TASKS))


@pytest.mark.parametrize("name", ["rank", "recommend", "plot", "report", "export", "quantise", "list", "delete"])
def test_a_link_flag_is_described_as_a_filter_where_it_is_one(name):
    texts = {each.name: each.help for each in command_tree()[name].params}
    keys = ["tx", "modulation", "labeling", "channel", "prbs", "scs", "pilots", "known_noise"]
    assert all(texts[key].startswith("Only ") and "default" not in texts[key] for key in keys)


@pytest.mark.parametrize("name", sorted(set(command_tree()) - {"", "db"}))
def test_each_flag_is_an_argument_of_the_method_and_each_help_has_an_example(cli, name):
    method = getattr(mimodb.Database, METHODS.get(name, re.sub("[ -]", "_", name)))
    flags = {each.opts[0] for each in command_tree()[name].params if each.param_type_name == "option"}
    flags -= {"--db"} if name == "export" else {"--db", "--format"}
    flags -= {"--labels"} if name in ("rank", "compare") else set()  # They belong to `--format tex`.
    assert {flag[2:].replace("-", "_") for flag in flags} <= set(inspect.signature(method).parameters)
    assert f"Example: mimodb {name}" in cli(f"{name} --help").stdout


def test_the_listed_names_are_the_registered_ones():
    assert sorted(DEMODULATORS) == sorted(REGISTRY) and set(ALIASES.values()) <= set(REGISTRY)
    assert list(KINDS) == list(EXPERIMENTS) == list(ESTIMATES)


@pytest.mark.slow
def test_mypy_catches_a_misspelt_key(tmp_path, spawn):
    (tmp_path / "script.py").write_text(
        "import mimodb\nimport numpy as np\ndb = mimodb.open()\n"
        "db.enqueue(demod=['zf'], snr=np.arange(3), tx=2, samples=1e5)\n"
        "db.rank(np.float32(2), tx=[2, 4])\n"
        "db.enqueue(demod='zf', sampels=1)\n"
        "db.rank(2, demodd='zf')\n"
    )
    options = "--follow-imports=silent", "--ignore-missing-imports", "--cache-dir", ROOT / ".mypy_cache"
    run = spawn(*options, tmp_path / "script.py", module="mypy", cwd=ROOT)
    errors = re.findall(r"script.py:(\d+): error: (\w+)", run.communicate()[0])
    assert errors == [("6", "Unexpected"), ("7", "Unexpected")]
