"""`fbifast plot`: one picture of a solution."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

from .. import plot
from .inputs import solution_from, vector
from .outputs import new_figure, write_figure
from .report import CommandError, Exit, Report


def run(args: Namespace) -> Report:
    kind = args.kind or ("surface" if args.reference is None else "error")
    if (kind == "error") != (args.reference is not None):
        raise CommandError(Exit.USAGE, "--kind error needs --reference, and no other kind takes it")
    if kind == "patches" and args.component is not None:
        raise CommandError(Exit.USAGE, "--kind patches takes no --component: all components share the patches")
    solution = solution_from(args.solution)
    figure = new_figure(args.output, inputs=[args.solution, args.reference or args.solution])
    component = args.component
    if component is not None and re.fullmatch("-?[0-9]{1,9}", component):
        component = int(component)
    plane = None if args.plane is None else args.plane.replace(",", " ").split()
    is_curve = len(plane or solution.problem.exosystem.states) == 1
    where: dict[str, Any] = {
        "radius": args.radius,
        "plane": plane,
        "through": None if args.through is None else vector("--through", args.through),
        "ax": figure.add_subplot(projection="3d" if kind == "surface" and not is_curve else None),
    }
    if kind == "patches":
        plot.patches(solution, **where)
    elif kind == "residual":
        plot.residual(solution, component, **where)
    elif kind == "error":
        plot.error(solution, solution_from(args.reference), component, **where)
    else:
        plot.surface(solution, 0 if component is None else component, **where)
    write_figure(figure, args.output)
    return Report(f"Wrote {args.output}", {"output": args.output, "kind": kind})
