"""Rewrite the figures of docs/reference/performance.md from the last run: `python -m bench.report`."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from fbifast.checks.limits import format_bytes

from . import plots
from .results import PATH, ROOT, Results, Target, format_seconds

PAGE = ROOT / "docs" / "reference" / "performance.md"
PICTURES = {"work-precision": plots.work_precision, "scaling": plots.scaling, "profile": plots.profile}
METHODS = {"fbifast": "fbifast", "fourier": "Fourier collocation", "bvp": "`solve_bvp`"}
# A lead smaller than this is within the noise of the timings.
CLOSE = 1.25


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _ratio(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}×"


def _short(text: str) -> str:
    return re.sub(r"(\d)e-0", r"\1e-", text)


def _error(value: float) -> str:
    return _short(f"{value:.1e}")


def _settings(settings: dict[str, Any]) -> str:
    return _short("`" + ", ".join(f"{name}={value:g}" for name, value in settings.items()) + "`")


def machine(results: Results) -> str:
    commands = "`make bench`, which runs `python -m pytest bench` and `python -m bench.report`"
    return "\n".join(f"- {name}: {text}" for name, text in {"Command": commands, **results.machine}.items())


def targets(results: Results) -> str:
    def row(target: Target) -> list[str]:
        show = format_bytes if target.unit == "B" else _ratio
        goal, verdict = f"{target.relation} {show(target.limit)}", "met" if target.met else "**missed**"
        return [target.measure, target.detail, show(target.value), goal, verdict]

    missed, count = sum(not target.met for target in results.targets), len(results.targets)
    summary = (
        f"Of {count} targets, {count - missed} met and **{missed} missed**."
        if missed
        else f"All {count} targets are met."
    )
    return f"{summary}\n\n" + table(["Measure", "From", "Result", "Target", "Verdict"], map(row, results.targets))


def baseline_wins(results: Results) -> str:
    contests = [(row["title"], row["seconds"]) for row in results.tables["solves"] + results.tables["cold"]]
    for row in results.tables["states"]:
        contests.append((f"Rod, n = {row['n']}, order 10", row["seconds"]))
    lines = []
    for title, seconds in contests:
        for method in ("fourier", "bvp"):
            if method in seconds and (lead := seconds[method] / seconds["fbifast"]) < CLOSE:
                verdict = "wins" if lead < 1 else "comes close"
                times = f"{format_seconds(seconds[method])} against {format_seconds(seconds['fbifast'])}"
                lines.append(f"- {title}: {METHODS[method]} {verdict}, with {times}.")
    for target in results.targets:
        if target.relation == "≥" and target.value < 1 and "spline" in target.measure:
            lines.append(f"- {target.measure.partition(':')[0]}: the spline wins.")
    if not lines:
        return "No baseline wins or comes close in any comparison on this page."
    return "\n".join([*lines, "", f"In every other timed pair, fbifast leads by {_ratio(CLOSE)} or more."])


def solves(results: Results) -> str:
    def rows(row: dict[str, Any]) -> Iterable[list[str]]:
        for method, seconds in row["seconds"].items():
            ours = method == "fbifast"
            note = f" (from {row['timed']} of its annuli)" if method == "bvp" and row["timed"] else ""
            yield [
                _short(f"{row['title']}; error ≤ {row['bound']:.0e}") if ours else "",
                METHODS[method],
                _settings(row["settings"][method]),
                _error(row["errors"][method]),
                format_seconds(seconds) + note,
                "" if ours else _ratio(seconds / row["seconds"]["fbifast"]),
            ]

    header = ["Workload", "Solver", "Settings", "Error", "Time", "Over fbifast"]
    return table(header, (line for row in results.tables["solves"] for line in rows(row)))


def tol(results: Results) -> str:
    rows = (
        [
            r["title"],
            _short(f"{r['tol']:.0e}"),
            _error(r["error"]),
            _settings(r["settings"]),
            _error(r["fixed_error"]),
        ]
        for r in results.tables["tol"]
    )
    return table(["Example", "`tol`", "Its error", "Best fixed setting", "Its error"], rows)


def splines(results: Results) -> str:
    rows = (
        [
            r["title"],
            _error(r["error"]),
            r["degree"],
            "{} × {}".format(*r["shape"]),
            _error(r["spline_error"]),
        ]
        for r in results.tables["splines"]
    )
    return table(["Solution", "Its error", "Spline's degree", "Radii × angles", "Its error"], rows)


def profile(results: Results) -> str:
    rows = results.tables["profile"]
    lines = ([stage, *(f"{row['shares'][stage]:.0%}" for row in rows)] for stage in rows[0]["shares"])
    return table([f"Stage, by {rows[0]['tool']}", *(row["title"] for row in rows)], lines)


def export(results: Results) -> str:
    rows = ([r["title"], format_bytes(r["bytes"]), format_seconds(r["seconds"])] for r in results.tables["export"])
    return table(["Solution", "Tables", "One call"], rows)


SECTIONS = (machine, targets, baseline_wins, solves, tol, splines, profile, export)


def rewrite(page: str, results: Results) -> str:
    """Replace what lies between each section's two markers."""
    for section in SECTIONS:
        begin, end = (f"<!-- {word} {section.__name__} -->" for word in ("begin", "end"))
        if not 0 <= page.find(begin) < page.find(end):
            raise ValueError(f"the page needs the marker {begin} and after it {end}")
        page = f"{page[: page.find(begin)]}{begin}\n\n{section(results)}\n\n{page[page.find(end) :]}"
    return page


def main() -> None:
    if not PATH.exists() or not (results := Results.read()).complete:
        sys.exit(f"{PATH} does not hold a whole run that passed; run `python -m pytest bench` first")
    PAGE.write_text(rewrite(PAGE.read_text(encoding="utf-8"), results), encoding="utf-8")
    for name, draw in PICTURES.items():
        draw(results).savefig(PAGE.parents[1] / "images" / f"{name}.png", dpi=110)
    print(f"{targets(results)}\n\n{baseline_wins(results)}\n\nWrote {PAGE}")


if __name__ == "__main__":
    main()
