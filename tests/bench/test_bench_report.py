"""The script that writes the benchmarks' figures into the manual and the README."""

import re
import shutil
from pathlib import Path

import pytest

from bench import report
from bench import results as stored
from bench.results import Results

ROOT = Path(__file__).parents[2]


def contest(title, **seconds):
    errors, settings = dict.fromkeys(seconds, 1e-9), {method: {"tol": 1e-8} for method in seconds}
    return {"title": title, "bound": 1e-8, "seconds": seconds, "errors": errors, "settings": settings, "timed": None}


@pytest.fixture
def results():
    curve = {"values": [4, 8], "seconds": [1.0, 2.0]}
    run = Results({"Hardware": "an abacus"}, complete=True)
    run.tables = {
        "untuned": [
            contest("Small", fbifast=1e-3, fourier=15e-3, bvp=0.3),
            contest("Large", fbifast=0.1, fourier=0.9, gmres=0.08),
        ],
        "solves": [contest("Fixed", fbifast=1e-3, fourier=1.1e-3)],
        "cold": [contest("Cold", fbifast=0.1, fourier=0.2)],
        "auto": [{"title": "Small", "fbifast": 1e-3, "ten": 9e-3, "outermost": 2e-3}],
        "export": [{"title": "Cart", "bytes": 2000, "seconds": 3e-7}],
        "lqr": [{"states": 200, "seconds": 0.5}],
        "growth": [{"title": t, "tol": 1e-8, "states": [10, 100], "seconds": [1.0, 9.0]} for t in ("Rod", "Plate")],
        "order": [{"title": title, **curve} for title in "ab"],
        "nodes": [{"title": title, **curve} for title in "ab"],
        "precision": [{"method": "tol", "settings": {}, "error": 1e-8, "seconds": 1e-3}],
        "profile": [{"title": "Small", "tool": "perf", "shares": {"Python": 0.25}}],
    }
    page = (ROOT / report.PAGES[0]).read_text(encoding="utf-8")
    for topic in " ".join(re.findall(r"<!-- begin ratios ([\w ]+) -->", page)).split():
        run.at_least(3, f"the {topic} rival / fbifast", 2.0, 1.0)
        run.topics[run.targets[-1].measure] = topic
    return run


@pytest.fixture
def root(tmp_path):
    for page in report.PAGES:
        (tmp_path / page).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / page, tmp_path / page)
    (tmp_path / "docs" / "images").mkdir()
    return tmp_path


def test_the_readme_gets_ranges_of_ratios_against_the_quickest_baseline(results):
    assert report.headline(results).splitlines()[2:] == [
        "| SciPy's `solve_bvp` | 300× |",
        "| Fourier collocation in NumPy | 0.8× to 15× |",
        "| AUTO-07p, continuing through ten orbits | 9× |",
    ]


def test_a_rival_that_wins_or_comes_close_is_named(results):
    assert report.rival_wins(results).splitlines() == [
        "- Fixed: Fourier with LU comes close, with 1.1 ms against 1 ms.",
        "- Large: Fourier with GMRES wins, with 80 ms against 100 ms.",
    ]


def test_the_pages_are_filled_and_only_the_terminal_shows_the_targets(results, root, monkeypatch, capsys):
    for module in (report, stored):
        monkeypatch.setattr(module, "PATH", root / "bench.json")
    monkeypatch.setattr(report, "ROOT", root)
    results.write()
    report.main()
    page, readme = ((root / name).read_text(encoding="utf-8") for name in report.PAGES)
    assert "an abacus" in page and "0.8× to 15×" in readme
    assert "MISSED" in capsys.readouterr().out and "MISSED" not in page + readme
    assert report.rewrite(page, results) == page
    assert {path.stem for path in (root / "docs" / "images").iterdir()} == set(report.PICTURES)


def test_a_run_that_is_not_whole_is_not_published(results, tmp_path, monkeypatch):
    for module in (report, stored):
        monkeypatch.setattr(module, "PATH", tmp_path / "bench.json")
    results.complete = False
    results.write()
    with pytest.raises(SystemExit, match="whole run"):
        report.main()


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("<!-- begin machine -->\n<!-- begin auto -->\n<!-- end -->", "lacks its"),
        ("<!-- begin nothing -->\n<!-- end -->", "no section"),
        ("<!-- begin ratios nothing -->\n<!-- end -->", "has nothing on"),
    ],
)
def test_a_broken_page_is_refused(results, page, message):
    with pytest.raises(ValueError, match=message):
        report.rewrite(page, results)
