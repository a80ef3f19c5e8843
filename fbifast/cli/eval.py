"""`fbifast eval`: points in, values out."""

from __future__ import annotations

from argparse import Namespace

import numpy as np

from ..errors import OutsideDomainError
from ..files.points import read_points
from .inputs import solution_from
from .outputs import STANDARD_OUTPUT, require_writable, write_table
from .report import Report, Table


def run(args: Namespace) -> Report:
    solution = solution_from(args.solution)
    problem = solution.problem
    if args.output != STANDARD_OUTPUT:
        require_writable(args.output, inputs=[args.solution, args.points])
    w = read_points(args.points, problem.exosystem.states, encoding=args.encoding)
    outside = np.flatnonzero(~solution.contains(w))
    if len(outside) and args.outside == "raise":
        first, second = w[outside[0]]
        raise OutsideDomainError(
            f"{args.points}: point {outside[0] + 1}, ({first:.9g}, {second:.9g}), is outside the solution's "
            f"domain of radius {solution.radius:.9g} ({len(outside)} of {len(w)} points in all). Solve with "
            "a larger radius, or give --outside nan or --outside extrapolate"
        )
    table = Table(
        problem.exosystem.states + problem.states + problem.inputs,
        np.hstack([w, solution.state(w, outside=args.outside), solution.input(w, outside=args.outside)]),
    )
    data = {"points": len(w), "outside": len(outside)}
    if args.output == STANDARD_OUTPUT:
        return Report(data=data | {"output": None}, table=table)
    write_table(table, args.output)
    return Report(f"Wrote {args.output}", data | {"output": args.output})
