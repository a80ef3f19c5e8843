"""`fbifast example`: list the examples, write one out, or solve one and measure its error."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from typing import Any

import numpy as np

from ..errors import ContinuationError
from ..examples import EXAMPLES, Example, find_example
from ..files.atomic import nothing, replacing
from ..plot import grids
from ..problem.toml_file import problem_to_toml
from ..solution.solution import Solution, domain_of, is_partial
from ..solver.dispatch import preflight, solve
from ..solver.options import DEFAULT_ORDER, DEFAULT_TOL
from .notices import listening
from .outputs import require_writable
from .report import CommandError, Exit, Report
from .solve import SETTINGS, attempt, settings_from

_REFERENCE_TOL = 1e-12
_POINTS = 100


def run(args: Namespace) -> Report:
    given = [f"--{name}" for name in (*SETTINGS, "output") if getattr(args, name) is not None]
    if args.name is None:
        if given or args.write is not None:
            raise CommandError(Exit.USAGE, f"name an example before any option: {', '.join(EXAMPLES)}")
        return _list()
    example = find_example(args.name)
    name = next(name for name, known in EXAMPLES.items() if known is example)
    if args.write is None:
        return _solve(name, example, args)
    if given:
        raise CommandError(Exit.USAGE, f"--write solves nothing, so it takes no {given[0]}")
    return _write(name, example, args.write or f"{name}.toml")


def _list() -> Report:
    width = max(map(len, EXAMPLES))
    rows = [{"name": name, "summary": one.summary, "radius": one.radius} for name, one in EXAMPLES.items()]
    return Report("\n".join(f"{row['name']:{width}}  {row['summary']}" for row in rows), {"examples": rows})


def _write(name: str, example: Example, path: str) -> Report:
    require_writable(path)
    if os.path.isfile(path):
        raise CommandError(Exit.CANNOT_WRITE, f"{path} already exists. Give --write another name, or remove it")
    extent = f"out to --radius {example.radius:g}" if example.radius else "for its signals, and needs no --radius"
    heading = f"# {example.summary}.\n# It has a solution {extent}.\n\n"
    with replacing(path, disposable=nothing) as temporary:
        temporary.write_text(heading + problem_to_toml(example.problem()), encoding="utf-8")
    return Report(f"Wrote {path}", {"name": name, "output": path, "radius": example.radius})


def _settings(example: Example, args: Namespace) -> dict[str, Any]:
    defaults: dict[str, Any] = {"tol": DEFAULT_TOL}
    if args.tol is None and (args.annuli, example.annuli) != (None, None):
        defaults = {"annuli": example.annuli, "order": example.order or DEFAULT_ORDER}
    defaults["radius"] = example.radius
    return {name: defaults.get(name) if value is None else value for name, value in settings_from(args).items()}


def _solve(name: str, example: Example, args: Namespace) -> Report:
    if args.output is not None:
        require_writable(args.output)
    start = time.perf_counter()
    problem, settings = example.problem(), _settings(example, args)
    preflight(problem)  # Compiles, so that the solve is timed alone.
    setup = time.perf_counter() - start
    solution, report = attempt(problem, settings, args.output)
    report.data |= {"name": name, "setup_seconds": setup}
    if not solution or (report.failure and report.failure.code == Exit.INTERRUPTED):
        return report
    measured, source = _measure(solution, example)
    report.data |= measured
    shown = ", ".join(
        f"{key} {value:g}" if isinstance(value, int | float) else f"{key} {value}"
        for key, value in settings.items()
        if value is not None
    )
    papers = {"radius": example.radius, "annuli": example.annuli, "order": example.order}
    milliseconds = 1000 * report.data["seconds"]
    lines = [
        f"{name}: {example.summary}",
        f"settings  {shown}" + " (the paper's)" * (settings == dict.fromkeys(SETTINGS) | papers),
        (f"patches   {len(solution.patches)}, out to " if solution.patches else "domain    ")
        + domain_of(solution).text,
        f"error     {measured['absolute_error']:.2e} absolute, {measured['relative_error']:.2e} relative, "
        f"against {source}",
        f"estimate  {solution.error_estimate:.2e} relative",
        f"time      {milliseconds:.1f} ms to solve, after {setup:.2g} s to set up and compile",
    ]
    report.text = "\n".join(lines + [f"Wrote {args.output}"] * bool(args.output))
    return report


def _measure(solution: Solution, example: Example) -> tuple[dict[str, Any], str]:
    """The largest errors over the domain, and in words what they were measured against."""
    reference: grids.Reference
    measured = solution
    if example.exact:
        reference, kind, source = example.exact, "closed form", "the closed form"
    else:
        reference = _tighter(solution)
        is_tighter = reference.error_estimate <= solution.error_estimate / 10
        kind = "tighter solution" if is_tighter else "second solution"
        source = f"a {kind} (estimate {reference.error_estimate:.1e})"
        source += "" if is_tighter else "; rounding rules out a much tighter one"
        if is_partial(reference):
            measured = reference
            source += f", which ends at {domain_of(reference).text}"
    if solution.patches:
        w = grids.grid(solution, measured.radius)
    else:
        w = domain_of(measured).require_bounded().points(_POINTS**2).reshape(_POINTS, _POINTS, -1)
    return {
        "absolute_error": np.nanmax(np.abs(grids.difference(solution, reference, w.reshape(-1, w.shape[-1])))),
        "relative_error": np.nanmax(grids.relative_error(solution, reference, w)),
        "reference": kind,
    }, source


def _tighter(solution: Solution) -> Solution:
    tol = min(max(1e-4 * solution.error_estimate, _REFERENCE_TOL), DEFAULT_TOL)
    if solution.error_estimate < 10 * tol:
        # At the same tolerance the solver would repeat itself, and the error would seem to be zero.
        tol = solution.error_estimate / 100
    # The first solve has given the problem's warnings, and the report says how accurate this one is.
    with listening(lambda warning: None):
        try:
            return solve(solution.problem, radius=solution.radius, ranges=solution.ranges or None, tol=tol)
        except ContinuationError as error:
            if error.partial is None:
                raise
            return error.partial
