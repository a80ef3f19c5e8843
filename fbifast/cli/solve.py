"""`fbifast solve`: solve, and save as much as was found."""

from __future__ import annotations

import time
from argparse import Namespace
from dataclasses import asdict
from typing import Any

from ..errors import ContinuationError
from ..problem.problem import Problem
from ..solution.solution import Solution
from ..solver.dispatch import solve
from .inputs import problem_from
from .outputs import require_writable
from .report import CommandError, Exit, Report

SETTINGS = ("radius", "tol", "annuli", "order", "nodes")


def run(args: Namespace) -> Report:
    problem = problem_from(args)
    require_writable(args.output, inputs=[args.file])
    solution, report = attempt(problem, {name: getattr(args, name) for name in SETTINGS}, args.output)
    if solution:
        report.text = f"{solution}\nWrote {args.output}"
    return report


def attempt(problem: Problem, settings: dict[str, Any], output: str | None) -> tuple[Solution | None, Report]:
    """The solution, whole or partial, and a report without its text. It is saved if there is an `output`."""
    report, start = Report(), time.perf_counter()
    solution: Solution | None
    code, reason = Exit.SUCCESS, ""
    try:
        solution = solve(problem, **settings)
    except ContinuationError as error:
        solution, reason, report.data["cause"] = error.partial, str(error), error.cause
        code = Exit.PARTIAL_SOLUTION if solution else Exit.NO_SOLUTION
    except KeyboardInterrupt as interrupt:
        solution, reason, code = getattr(interrupt, "partial", None), "interrupted", Exit.INTERRUPTED
    seconds = time.perf_counter() - start
    if solution and output:
        solution.save(output)
    if code:
        kept = f"{output} holds the solution out to radius {solution.radius:.7g}" if solution else "Nothing was saved"
        report.failure = CommandError(code, f"{reason}. {kept}" if output else reason)
    report.data |= {
        "output": output if solution else None,
        "complete": not code,
        "settings": settings,
        "radius": solution.radius if solution else 0.0,
        "error_estimate": solution.error_estimate if solution else None,
        "patches": [asdict(patch) for patch in solution.patches] if solution else [],
        "seconds": seconds,
    }
    return solution, report
