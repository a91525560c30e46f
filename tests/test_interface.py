"""Every command, flag, argument, exit code and column of a release, as recorded from it, keeps working."""

import inspect
import json
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT, command_tree

import mimodb

RELEASES = pytest.mark.parametrize(
    "release", sorted((ROOT / "tests" / "releases").iterdir()), ids=lambda path: path.name
)


def recorded(release, part):
    return json.loads((release / "interface.json").read_text())[part]


@RELEASES
def test_commands_and_flags(release):
    commands = command_tree()
    for name, then in recorded(release, "commands").items():
        options = [each for each in commands[name].params if each.param_type_name == "option"]
        now = {flag: "switch" if o.is_flag else "many" if o.multiple else "one" for o in options for flag in o.opts}
        for flag, kind in then["flags"].items():
            assert now[flag] == kind or (kind, now[flag]) == ("one", "many"), (name, flag)
        assert [each.required for each in commands[name].params if each not in options] == then["arguments"]


@RELEASES
def test_methods_and_their_arguments(release):
    for name, then in recorded(release, "methods").items():
        now, star = inspect.signature(getattr(mimodb.Database, name)).parameters, then.index("*")
        positional = [key for key, each in now.items() if each.kind is each.POSITIONAL_OR_KEYWORD]
        assert positional[1 : star + 1] == then[:star] and set(then[star + 1 :]) <= set(now), name


@RELEASES
def test_exit_codes_and_columns(release, cli):
    for name in ("mimodb.sqlite", "other.sqlite"):
        shutil.copy(release / "results.sqlite", name)
    cli("db upgrade")
    Path("dump.csv").write_text("bit,llr\n1,2\n0,-1\n")
    for step in recorded(release, "session"):
        for style in ("csv", "json") if "{}" in step["line"] else ("csv",):
            output = cli("", *shlex.split(step["line"].format(style)), code=step["exit"]).stdout
            if then := step.get("columns"):
                now = list(json.loads(output)[0]) if style == "json" else output.splitlines()[0].split(",")
                assert now[: len(then)] == then, step["line"]
