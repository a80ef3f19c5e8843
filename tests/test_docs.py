"""Runs the code in the README, the docs and the docstrings.

A page's `python` blocks share one namespace and an empty folder. Its `sh` lines that start with `fbifast` run
there too, and a block after `<!-- file: NAME -->` is first written to that file. A `text` block after
`<!-- prints -->` shows what the code above it prints, up to the digits of its numbers.

With FBIFAST_REDRAW=1, those blocks are rewritten, and each picture that a page both saves and shows is copied to
docs/images.
"""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import shlex
import shutil
import textwrap
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import fbifast as fb
from fbifast import cli
from fbifast.checks import limits
from fbifast.cli.options import Parser, add_commands

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Members of public classes that only the package itself uses.
FOR_OTHER_PARTS = {"law", "model", "model_fields", "schedule"}
REDRAW = bool(os.environ.get("FBIFAST_REDRAW"))
BLOCK = re.compile(r"^(?:<!-- (file: \S+|prints) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)


def text(page):
    return page.read_text(encoding="utf-8")


def words(printed):
    return re.findall(r"[^\W\d]{3,}", printed)


def wrapped(printed):
    return "".join(f"{textwrap.fill(line, 110, subsequent_indent='    ')}\n" for line in printed.splitlines())


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in text(page) or "\nfbifast " in text(page)],
    ids=lambda page: page.name,
)
def test_code_on_the_page_runs(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for mark, language, code in BLOCK.findall(text(page)):
        printed = capsys.readouterr().out
        if mark == "prints" and REDRAW:
            page.write_text(text(page).replace(f"```text\n{code}```", f"```text\n{wrapped(printed)}```"), "utf-8")
        elif mark == "prints":
            assert words(printed) == words(code)
        elif mark:
            Path(mark.removeprefix("file: ")).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)  # noqa: S102
        elif language == "sh":
            for line in re.findall(r"^fbifast (.*)", code, re.M):
                assert cli.main(shlex.split(line, comments=True)) == 0, line
    plt.close("all")
    for picture in Path().glob("*.png"):
        if REDRAW and f"images/{picture})" in text(page):
            shutil.copy(picture, ROOT / "docs" / "images")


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


def test_reference_covers_every_public_member_and_argument():
    reference = text(ROOT / "docs" / "reference" / "api.md")
    public = [getattr(fb, name) for name in fb.__all__]
    public += [getattr(module, name) for module in (fb.plot, fb.iosystems) for name in module.__all__]
    classes = [one for one in public if inspect.isclass(one) and not issubclass(one, Exception)]
    members = {name for one in classes for name in [*dir(one), *getattr(one, "__dataclass_fields__", ())]}
    functions = [one for one in public if inspect.isfunction(one)]
    functions += [member for one in classes for name, member in inspect.getmembers(one) if name[0] != "_"]
    options = {
        parameter.name
        for function in filter(lambda one: inspect.isfunction(one) or inspect.ismethod(one), functions)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    wanted = (
        {name for name in members - FOR_OTHER_PARTS if name[0] != "_"}
        | {f"{name}=" for name in options}
        | {*fb.examples.__all__}
    )
    code = " ".join(re.findall(r"`(.*?)`", reference))
    assert sorted(wanted - {*re.findall(r"\w+", code), *re.findall(r"\w+=", code)}) == []


def test_reference_covers_every_command_and_flag():
    reference = text(ROOT / "docs" / "reference" / "command-line.md")
    add_commands(commands := Parser().add_subparsers())
    assert [name for name in commands.choices if f"### {name}\n" not in reference] == []
    flags = {flag for parser in commands.choices.values() for flag in parser.flags}
    assert sorted(flag for flag in flags if not re.search(rf"{flag}\b", reference)) == []


def test_each_entry_of_the_gallery_has_a_picture_and_is_a_script():
    entries = text(ROOT / "docs" / "getting-started" / "gallery.md").split("\n## ")[1:]
    assert len(entries) >= 7
    for entry in entries:
        name = re.search(r"images/(\w+)\.png", entry)[1]
        assert text(ROOT / "examples" / f"{name}.py").endswith(f"\n{BLOCK.search(entry)[3]}")
