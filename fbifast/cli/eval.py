"""`fbifast eval`: points in, values out. Every point is read and checked before the first is written."""

from __future__ import annotations

import io
import sys
from argparse import Namespace

import numpy as np

from ..checks.names import list_names
from ..errors import OutsideDomainError
from ..files.points import Points, scan_points
from ..files.text import Source, source_name
from ..solution.solution import Solution, domain_of, unknowns
from .inputs import solution_from
from .outputs import STANDARD_OUTPUT, require_writable, write_table
from .report import CommandError, Exit, Report, Table, rows_per_batch


def run(args: Namespace) -> Report:
    source = _source(args.points)
    solution = solution_from(args.solution)
    problem = solution.problem
    if args.output != STANDARD_OUTPUT:
        require_writable(args.output, inputs=[args.solution, source if isinstance(source, str) else "/dev/stdin"])
    points = scan_points(source, problem.exosystem.states, encoding=args.encoding)
    outside, first = _outside(solution, points)
    if outside and args.outside == "raise":
        raise OutsideDomainError(
            f"{source_name(source)}: {first} is outside the solution's domain of {domain_of(solution).text} "
            f"({outside} of {points.count} points in all). Solve on a larger domain, or give --outside nan or "
            "--outside extrapolate"
        )
    columns = problem.exosystem.states + problem.states + problem.inputs
    batches = points.batches(rows_per_batch(len(columns)))
    table = Table(columns, (np.hstack([w, unknowns(solution, w, outside=args.outside)]) for w in batches))
    data = {"points": points.count, "outside": outside}
    if args.output == STANDARD_OUTPUT:
        return Report(data=data | {"output": None}, table=table)
    write_table(table, args.output)
    return Report(f"Wrote {args.output}", data | {"output": args.output})


def _source(path: str | None) -> Source:
    if path not in (None, "-"):
        return str(path)
    if sys.stdin is None or (path is None and sys.stdin.isatty()):
        raise CommandError(Exit.USAGE, "give a file of points, or send them to standard input")
    return sys.stdin.buffer if hasattr(sys.stdin, "buffer") else io.BytesIO(sys.stdin.read().encode())


def _outside(solution: Solution, points: Points) -> tuple[int, str]:
    """How many points are outside the domain, and in words the first of them."""
    count, first, seen = 0, "", 0
    for w in points.batches(rows_per_batch(points.columns)):
        indices = np.flatnonzero(~solution.contains(w))
        if len(indices) and not count:
            first = f"point {seen + indices[0] + 1}, ({list_names(f'{value:.9g}' for value in w[indices[0]])}),"
        count, seen = count + len(indices), seen + len(w)
    return count, first
