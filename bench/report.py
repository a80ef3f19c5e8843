"""Print the last run's targets, and rewrite the figures of the performance page and the README.

Run it as `python -m bench.report`.
"""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from fbifast.checks.limits import format_bytes

from . import plots
from .results import METHODS, PATH, ROOT, Results, Target, format_seconds

PAGES = (Path("docs/reference/performance.md"), Path("README.md"))
PICTURES = {"work-precision": plots.work_precision, "scaling": plots.scaling}
# A lead smaller than this is within the noise of the timings.
CLOSE = 1.25


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _ratio(value: float) -> str:
    return f"{float(f'{value:.2g}' if value >= 10 else f'{value:.3g}'):g}×"


def _short(text: str) -> str:
    return re.sub(r"(\d)e-0", r"\1e-", text)


def _settings(settings: dict[str, Any]) -> str:
    return _short("`" + ", ".join(f"{name}={value:g}" for name, value in settings.items()) + "`")


def _shown(target: Target, value: float) -> str:
    return format_bytes(value) if target.unit == "B" else f"{float(f'{value:.3g}'):g}×"


def targets(results: Results) -> str:
    """For developers: every target, met or missed."""

    def row(target: Target) -> list[str]:
        goal, verdict = f"{target.relation} {_shown(target, target.limit)}", "met" if target.met else "MISSED"
        return [target.measure, target.detail, _shown(target, target.value), goal, verdict]

    summary = f"{sum(target.met for target in results.targets)} of {len(results.targets)} targets are met."
    return table(["Measure", "From", "Result", "Target", "Verdict"], map(row, results.targets)) + f"\n\n{summary}"


def profile(results: Results) -> str:
    """For developers: each stage's share of a solve."""
    rows = results.tables["profile"]
    lines = ([stage, *(f"{row['shares'][stage]:.0%}" for row in rows)] for stage in rows[0]["shares"])
    return table([f"Stage, by {rows[0]['tool']}", *(row["title"] for row in rows)], lines)


def machine(results: Results) -> str:
    return "\n".join(f"- {name}: {text}" for name, text in {"Command": "`make bench`", **results.machine}.items())


def _leads(row: dict[str, Any]) -> dict[str, float]:
    return {method: seconds / row["seconds"]["fbifast"] for method, seconds in row["seconds"].items()}


def untuned(results: Results) -> str:
    rivals = [method for method in METHODS if method != "fbifast"]
    rows = (
        [
            row["title"],
            _short(f"{row['bound']:.0e}"),
            _short(f"{row['errors']['fbifast']:.0e}"),
            format_seconds(row["seconds"]["fbifast"]),
            *(_ratio(_leads(row)[method]) if method in row["seconds"] else "" for method in rivals),
        ]
        for row in results.tables["untuned"]
    )
    return table(["Problem", "`tol`", "Error", "fbifast", *(METHODS[method] for method in rivals)], rows)


def fixed(results: Results) -> str:
    rows = (
        [
            row["title"],
            _settings(row["settings"]["fbifast"]),
            format_seconds(row["seconds"]["fbifast"]),
            _ratio(_leads(row)["fourier"]),
            _ratio(_leads(row)["bvp"]) + " (extrapolated)" * bool(row["timed"]) if "bvp" in row["seconds"] else "",
        ]
        for row in results.tables["solves"]
    )
    return table(["Problem", "Settings", "fbifast", METHODS["fourier"], METHODS["bvp"]], rows)


def auto(results: Results) -> str:
    if "auto" not in results.tables:
        return "AUTO-07p was not installed for this run."
    rows = (
        [
            row["title"],
            format_seconds(row["fbifast"]),
            *(_ratio(row[key] / row["fbifast"]) for key in ("ten", "outermost")),
        ]
        for row in results.tables["auto"]
    )
    return table(["Problem", "fbifast, whole domain", "AUTO, ten orbits", "AUTO, outermost orbit alone"], rows)


def rival_wins(results: Results) -> str:
    contests = [
        (row["title"], METHODS[method], row["seconds"][method], row["seconds"]["fbifast"])
        for name in ("untuned", "solves", "cold")
        for row in results.tables[name]
        for method in row["seconds"].keys() - {"fbifast"}
    ]
    for row in results.tables.get("auto", ()):
        contests.append((f"{row['title']}, one orbit", "AUTO-07p", row["outermost"], row["fbifast"]))
    lines = [
        f"- {title}: {rival} {'wins' if theirs < ours else 'comes close'}, with {format_seconds(theirs)} against "
        f"{format_seconds(ours)}."
        for title, rival, theirs, ours in sorted(contests)
        if theirs < CLOSE * ours
    ]
    lines += [
        f"- {target.measure}: the rival wins, at {_ratio(target.value)}."
        for target in results.targets
        if target.relation == "≥" and target.value < 1 and results.topics[target.measure] not in ("solves", "auto")
        if "thread" not in target.measure  # these rows compare fbifast with itself
    ]
    return "\n".join(lines) or "No rival wins or comes close in any comparison on this page."


def _span(ratios: Iterable[float]) -> str:
    least, *_, most = sorted([*(values := list(ratios)), values[0]])
    return _ratio(least) if _ratio(least) == _ratio(most) else f"{_ratio(least)} to {_ratio(most)}"


def headline(results: Results) -> str:
    leads = [_leads(row) for row in results.tables["untuned"]]
    rows = [
        ["SciPy's `solve_bvp`", _span(lead["bvp"] for lead in leads if "bvp" in lead)],
        ["Fourier collocation in NumPy", _span(min(lead.get(m, 1e99) for m in ("fourier", "gmres")) for lead in leads)],
    ]
    if runs := results.tables.get("auto"):
        rows.append(["AUTO-07p, continuing through ten orbits", _span(row["ten"] / row["fbifast"] for row in runs)])
    return table(["Rival", "Its time over fbifast's"], rows)


def export(results: Results) -> str:
    rows = ([r["title"], format_bytes(r["bytes"]), format_seconds(r["seconds"])] for r in results.tables["export"])
    return table(["Solution", "Tables", "One call"], rows)


def cortex_m4(results: Results) -> str:
    if "cortex_m4" not in results.tables:
        return "The cross-compiler and QEMU were not installed for this run; `make cortex-m4` installs them."
    rows = (
        [r["title"], *(f"{r[key]:,}" for key in ("flash", "stack", "instructions"))]
        for r in results.tables["cortex_m4"]
    )
    return table(["Controller", "Flash (bytes)", "Stack (bytes)", "Instructions a step"], rows)


def lqr(results: Results) -> str:
    rows = ([f"{row['states']:,}", format_seconds(row["seconds"])] for row in results.tables["lqr"])
    return table(["States", "`Controller.lqr`, with its check"], rows)


def ratios(results: Results, *topics: str) -> str:
    """What these files of benchmarks compared, without the targets that developers hold them to."""
    chosen = [target for topic in topics for target in results.targets if results.topics[target.measure] == topic]
    if not chosen:
        raise ValueError(f"the run has nothing on {', '.join(topics)}")
    return table(["Comparison", "From", "Result"], ([t.measure, t.detail, _shown(t, t.value)] for t in chosen))


SECTIONS: dict[str, Callable[..., str]] = {
    section.__name__: section
    for section in (machine, untuned, fixed, auto, rival_wins, headline, export, cortex_m4, lqr, ratios)
}


def rewrite(page: str, results: Results) -> str:
    """Fill what lies between `<!-- begin SECTION ARGUMENTS -->` and the next `<!-- end -->`."""

    def filled(match: re.Match[str]) -> str:
        name, *arguments = match[2].split()
        if name not in SECTIONS:
            raise ValueError(f"there is no section {name!r}")
        return f"{match[1]}\n\n{SECTIONS[name](results, *arguments)}\n\n<!-- end -->"

    text, count = re.subn(r"(<!-- begin ([\w ]+) -->)(?:(?!<!-- begin).)*?<!-- end -->", filled, page, flags=re.DOTALL)
    if count != page.count("<!-- begin"):
        raise ValueError("a section of the page lacks its <!-- end -->")
    return text


def publish(results: Results, root: Path) -> None:
    """Rewrite the pages under `root`, or none of them if one cannot be, and draw the pictures."""
    texts = {root / page: rewrite((root / page).read_text(encoding="utf-8"), results) for page in PAGES}
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8")
    for name, draw in PICTURES.items():
        draw(results).savefig(root / "docs" / "images" / f"{name}.png", dpi=110)


def main() -> None:
    if not PATH.exists() or not (results := Results.read()).complete:
        sys.exit(f"{PATH} does not hold a whole run that passed; run `python -m pytest bench` first")
    print(f"{profile(results)}\n\n{targets(results)}")
    publish(results, ROOT)
    print(f"\nRewrote {' and '.join(map(str, PAGES))}")


if __name__ == "__main__":
    main()
