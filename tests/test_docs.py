"""The manual's examples run as written, and print what the manual shows.

`sh`, `python` and `sql` blocks are run, and blocks marked `file=` are written as files. A block marked `output` shows
what the `sh` block before it prints.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT

from mimodb.demod.registry import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MARKS = {"README.md": pytest.mark.slow, "tutorial.md": pytest.mark.slow, "detector-paper.md": pytest.mark.study}
NUMBER = re.compile(r"(?<![\w=:.-])-?\d+(?:\.\d+)?(?:e-?\d+)?(?![\w-])")


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)(?: (\S+))?\n(.*?)^```", page.read_text("utf-8"))


def is_same_line(shown, printed):
    """Another kind of CPU rounds differently, which can change a count or the last digits."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return all(float(a) == pytest.approx(float(b), abs=0.04, rel=0 if "." in a else 0.1) for a, b in pairs)


def assert_prints(shown, printed):
    remaining = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(is_same_line(line, other) for other in remaining), f"{line!r} is not in\n{printed}"


def test_a_stale_output_is_noticed():
    assert_prints("rank\n...\n 2  ep  14.69", "rank\n1 kbest:k=16 14.25\n2 ep 14.68")
    for stale in ("2 ep 14.9", "2 zf 14.68", "2 ep 14.68\nrank"):
        with pytest.raises(AssertionError):
            assert_prints(stale, "rank\n2 ep 14.68")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=str(page.relative_to(ROOT)), marks=MARKS.get(page.name, ()))
        for page in PAGES
        if {"sh", "python"} & {block[0] for block in blocks(page)}
    ],
)
def test_examples_run(cli, page, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.syspath_prepend(Path.cwd())
    printed = ""
    for language, mark, text in blocks(page):
        if mark.startswith("file="):
            Path(mark.removeprefix("file=")).write_text(text)
        elif mark == "output":
            assert_prints(text, printed)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            printed = ""
            for program, *words in map(shlex.split, text.splitlines()):
                result = cli(*words)
                assert program == "mimodb" and "do not enclose" not in result.stderr
                printed += result.stdout


def test_documented_sql(any_db):
    any_db.merge(shutil.copy(ROOT / "tests/releases/1.0/results.sqlite", "released.sqlite"))
    any_db.enqueue(demod=["mmse", "ml"], snr=0, samples=1)
    any_db.run(1)
    queries = [text for page in PAGES for language, _, text in blocks(page) if language == "sql"]
    assert queries and all(len(any_db.sql(query)) for query in queries)


def test_links_resolve_and_every_demodulator_is_described():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    reference = (ROOT / "docs/demodulators.md").read_text("utf-8")
    assert all(re.search(rf"`{name}[`:]", reference) for name in REGISTRY)
