"""`fbifast simulate`: run the closed loop, and keep the trajectory even if it stops early."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import Any

import numpy as np

from .. import plot
from ..checks import limits
from ..checks.names import list_names, unused_names
from ..controller.controller import Controller
from ..errors import SimulationError
from ..model.linearization import format_complex, linearize
from ..simulation.simulation import DEFAULT_RTOL, Simulation, simulate
from .inputs import assignments, controller_from, numbers, vector
from .outputs import STANDARD_OUTPUT, new_figure, require_writable, same_file, write_figure, write_table
from .report import CommandError, Exit, Report, Table

_MOST_POINTS = 10**7
# By default a run lasts for this many time constants of the slowest pole, within these numbers of periods.
_TIME_CONSTANTS, _FEWEST_PERIODS, _MOST_PERIODS = 20, 3, 50


def run(args: Namespace) -> Report:
    controller = controller_from(args)
    options = _options(args, controller)
    to_file = args.output not in (None, STANDARD_OUTPUT)
    if to_file:
        require_writable(args.output, inputs=[args.solution])
        if args.plot and same_file(args.output, args.plot):
            raise CommandError(Exit.USAGE, "-o and --plot name the same file")
    figure = None if args.plot is None else new_figure(args.plot, inputs=[args.solution], size=(7, 6.5))
    try:
        result, failure = simulate(controller, **options), None
    except SimulationError as error:
        result, failure = error.partial, CommandError(Exit.SIMULATION_STOPPED, str(error))

    report = _summary(result)
    report.failure = failure
    report.data |= {"output": args.output if to_file else None, "plot": args.plot}
    names = result.names
    columns = names["x"] + names["w"] + names["u"] + names["error"]
    table = Table.of(
        unused_names(["t"], columns) + columns,
        np.column_stack([result.t, result.x, result.w, result.u, result.error]),
    )
    if to_file:
        write_table(table, args.output, whole=not failure)
        report.text += f"\nWrote {args.output}"
    elif args.output:
        report.table = table
    if figure is not None:
        plot.tracking(result, ax=list(figure.subplots(3, sharex=True)))
        write_figure(figure, args.plot, whole=not failure)
        report.text += f"\nWrote {args.plot}"
    return report


def _options(args: Namespace, controller: Controller) -> dict[str, Any]:
    solution = controller.solution
    linear = linearize(solution.problem.model)
    if args.w0 is None and math.isinf(solution.radius):
        raise CommandError(Exit.USAGE, "a polynomial has no radius from which to choose a start, so give --w0")
    t_end = args.t_end
    if t_end is None:
        period, settling = 2 * math.pi / linear.frequency, _TIME_CONSTANTS / -controller.poles[-1].real
        t_end = float(f"{np.clip(settling, _FEWEST_PERIODS * period, _MOST_PERIODS * period):.2g}")
    times = None
    if args.points is not None:
        count = limits.whole_number("--points", args.points, 2, _MOST_POINTS)
        times = np.linspace(0, limits.positive_number("--t-end", t_end), count)
    return {
        "x0": {} if args.x0 is None else vector("--x0", args.x0),
        "w0": np.add(linear.centre, [solution.radius / 2, 0]) if args.w0 is None else vector("--w0", args.w0),
        "t_end": t_end,
        "t_eval": times,
        "method": args.method,
        "rtol": DEFAULT_RTOL if args.rtol is None else args.rtol,
        "atol": None if args.atol is None else numbers("--atol", args.atol),
        "parameters": assignments("--set", args.set),
    }


def _summary(result: Simulation) -> Report:
    controller = result.controller
    lines = [f"gain            {'; '.join(map(_listed, controller.gain))}"]
    lines.append(f"slowest pole    {format_complex(controller.poles[-1])}")
    data: dict[str, Any] = {"gain": controller.gain, "points": len(result.t)}
    if len(result.t):
        errors, end = np.abs(result.error).max(axis=1), result.t[-1]
        final = errors[result.t >= 0.9 * end].max()
        lines += [
            f"start           x0 = ({_listed(result.x[0])}), w0 = ({_listed(result.w[0])})",
            f"time            0 to {end:.6g}",
            f"tracking error  {errors.max():.2e} at most, and {final:.2e} in the last tenth of the run",
            f"largest input   {_listed(np.abs(result.u).max(axis=0))}",
        ]
        data |= {"x0": result.x[0], "w0": result.w[0], "t_end": end}
        data |= {"largest_error": errors.max(), "final_error": final}
    return Report("\n".join(lines), data)


def _listed(values: Any) -> str:
    return list_names(f"{value:.6g}" for value in values)
