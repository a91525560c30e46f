"""The manual's examples run as written: `sh`, `python` and `sql` blocks, with the blocks marked `file=` as files."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT

import mimodb
from mimodb.demod.registry import REGISTRY

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WHOLE_STUDIES = {"README.md", "tutorial.md"}


def blocks(page):
    return re.findall(r"(?ms)^```(\w+)(?: file=(\S+))?\n(.*?)^```", page.read_text("utf-8"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] if page.name in WHOLE_STUDIES else [])
        for page in PAGES
        if {"sh", "python"} & {block[0] for block in blocks(page)}
    ],
)
def test_examples_run(cli, page):
    for language, file, text in blocks(page):
        if file:
            Path(file).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for program, *words in map(shlex.split, text.splitlines()):
                assert program == "mimodb" and "do not enclose" not in cli(*words).stderr
    if page.name == "README.md":
        with mimodb.open() as db:
            first = db.rank(12, modulation="16qam", tx=4)
            (shown,) = (text for language, _, text in blocks(page) if language == "text")
            assert list(first.snr_db) == pytest.approx(
                [float(row.split()[2]) for row in shown.splitlines()[2:]], abs=0.02
            )
            needs = db.rank([2, 4, 6], study="quick").groupby("demodulator").snr_db.apply(list)
        rows = re.findall(r"(?m)^\| `(\S+)` \|(.*)\|$", page.read_text("utf-8"))
        assert len(rows) == 7
        for name, cells in rows:
            assert needs[name] == pytest.approx([float(cell) for cell in cells.replace("−", "-").split("|")], abs=0.05)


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
