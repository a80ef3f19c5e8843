"""`fbifast solve`: solve, and save as much as was found."""

from __future__ import annotations

import time
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from ..checks.names import list_names
from ..errors import ContinuationError
from ..problem.problem import Problem
from ..solution.solution import Solution, domain_of
from ..solver.dispatch import solve
from . import interruption
from .inputs import intervals, problem_from, vector
from .outputs import require_writable
from .report import CommandError, Exit, Report

SETTINGS = ("radius", "ranges", "tol", "annuli", "order", "nodes")


def run(args: Namespace) -> Report:
    problem = problem_from(args)
    settings, model = settings_from(args), problem.model
    has_oscillators = len(model.constant_states) < len(model.exogenous)
    if args.radius is None and has_oscillators and not model.default_radius:
        raise CommandError(
            Exit.USAGE,
            f"give --radius: {args.file} has no [signals] from which to take the size of the motion of "
            f"{list_names(model.exogenous)}.\nSee `fbifast solve --help`.",
        )
    require_writable(args.output, inputs=[args.file])
    solution, report = attempt(problem, settings, args.output)
    if solution:
        report.text = f"{solution}\nWrote {args.output}"
    return report


def settings_from(args: Namespace) -> dict[str, Any]:
    """The keyword arguments of `solve`; `None` where the command line is silent."""
    settings = {name: getattr(args, name) for name in SETTINGS}
    if args.radius is not None:
        settings["radius"] = _radius(args.radius)
    if args.ranges is not None:
        settings["ranges"] = intervals("--ranges", args.ranges)
    return settings


def _radius(text: str) -> Any:
    if "=" in text:
        return vector("--radius", text)
    try:
        return float(text)
    except ValueError:
        raise CommandError(
            Exit.USAGE, f"--radius takes a number, or one for each oscillator as in w1=2,w3=0.5, not {text!r}"
        ) from None


def attempt(problem: Problem, settings: dict[str, Any], output: str | None) -> tuple[Solution | None, Report]:
    """The solution, whole or partial, and a report without its text. It is saved if there is an `output`."""
    report, start = Report(), time.perf_counter()
    solution: Solution | None
    code, reason = Exit.SUCCESS, ""
    try:
        solution = solve(problem, **{name: value for name, value in settings.items() if value is not None})
    except ContinuationError as error:
        solution, reason, report.data["cause"] = error.partial, str(error), error.cause
        code = Exit.PARTIAL_SOLUTION if solution else Exit.NO_SOLUTION
    except KeyboardInterrupt as interrupt:
        solution, reason, code = getattr(interrupt, "partial", None), interruption.reason(interrupt), Exit.INTERRUPTED
    seconds = time.perf_counter() - start
    if solution and output:
        with interruption.finishing():
            solution.save(output)
    if code:
        kept = f"{output} holds the solution out to {domain_of(solution).text}" if solution else "Nothing was saved"
        report.failure = CommandError(code, f"{reason}. {kept}" if output else reason)
    report.data |= {"output": output if solution else None, "complete": not code, "settings": settings}
    report.data |= facts_of(solution) | {"seconds": seconds}
    return solution, report


def facts_of(solution: Solution | None) -> dict[str, Any]:
    if solution is None:
        return {"radius": 0.0, "ranges": {}, "error_estimate": None, "patches": []}
    return {
        "radius": solution.radius,
        "ranges": solution.ranges,
        "error_estimate": solution.error_estimate,
        "patches": [asdict(patch) for patch in solution.patches],
    }
