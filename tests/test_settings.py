"""A setting is declared in `settings`, checked in `Request` and described in the manual. The three must agree."""

import inspect
import re
from typing import get_args

import pytest
from support import ROOT, command_tree

import mimodb
from mimodb.demod.registry import REGISTRY
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.options.names import ALIASES, DEMODULATORS, KINDS
from mimodb.planning.request import LinkRequest, Request
from mimodb.planning.settings import LinkSettings, Settings
from mimodb.store.models import ESTIMATES

METHODS = {"db upgrade": "upgrade", "export correction": "correction", "export histogram": "histogram"}
FLAGS = {key: get_args(hint)[1] for key, hint in Settings.__annotations__.items()}


def test_the_declared_settings_are_the_checked_ones():
    assert set(FLAGS) - {"name"} == set(Request.model_fields) - {"folder", "arrays"}
    assert set(LinkSettings.__annotations__) == set(LinkRequest.model_fields) - {"folder", "arrays"}
    for kind in ("outage", "ber"):
        assert {key for key in FLAGS if FLAGS[key].panel.lower() == kind} == EXPERIMENTS[kind].settings - {"samples"}


def test_help_and_manual_state_the_true_defaults():
    manual = (ROOT / "docs/commands.md").read_text("utf-8")
    rows = {key: cell for keys, cell in re.findall(r"(?m)^\| (`.*?`) \| (.*?) ?\|", manual) for key in keys.split(", ")}
    for key, flag in FLAGS.items():
        cell = rows[f"`{key.replace('_', '-')}`"]
        default = Request.model_fields[key].default if key in Request.model_fields else None
        default = default[0] if isinstance(default, list) and default else default
        if isinstance(default, int | str) and not isinstance(default, bool):
            assert re.search(rf"\b{default}\b", cell), key
            assert "default" not in flag.help or str(default) in flag.help, key


@pytest.mark.parametrize("name", sorted(set(command_tree()) - {"", "db"}))
def test_each_flag_is_an_argument_of_the_method_and_each_help_has_an_example(cli, name):
    method = getattr(mimodb.Database, METHODS.get(name, re.sub("[ -]", "_", name)))
    flags = {each.opts[0] for each in command_tree()[name].params if each.param_type_name == "option"}
    flags -= {"--db"} if name == "export" else {"--db", "--format"}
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
