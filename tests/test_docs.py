"""Runs the code in the README, the docs and the docstrings.

A page's `python` blocks share one namespace and an empty folder. Its `sh` lines that start with `fbifast` run
there too, and a block after `<!-- file: NAME -->` is first written to that file.
"""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import fbifast as fb
from fbifast import cli
from fbifast.checks import limits

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in text(page) or "\nfbifast " in text(page)],
    ids=lambda page: page.name,
)
def test_code_on_the_page_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for name, language, code in BLOCK.findall(text(page)):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)  # noqa: S102
        elif language == "sh":
            for line in re.findall(r"^fbifast (.*)", code, re.M):
                assert cli.main(shlex.split(line, comments=True)) == 0, line
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", text(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_docstring_examples_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [module.name for module in pkgutil.walk_packages(fb.__path__, "fbifast.") if "._" not in module.name]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0


def test_reference_covers_every_public_name_and_limit():
    reference = text(ROOT / "docs" / "reference" / "api.md")
    assert [name for name in fb.__all__ if not re.search(rf"`(fb\.)?{name}\b", reference)] == []
    stated = text(ROOT / "docs" / "reference" / "limits.md").replace(",", "")
    for limit in (limits.MAX_STATES, limits.MAX_ORDER, limits.MAX_NODES, limits.MAX_ANNULI):
        assert re.search(rf"\b{limit}\b", stated)
