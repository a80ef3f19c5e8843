"""`fbifast simulate`: run the closed loop, and keep the trajectory even if it stops early."""

from __future__ import annotations

import math
from argparse import Namespace
from typing import Any

import numpy as np

from .. import plot
from ..checks import limits
from ..checks.arrays import Array
from ..checks.names import unused_names
from ..controller import SampledController
from ..errors import SimulationError
from ..model.linearization import linearize
from ..simulation.simulation import Simulation, simulate
from ..solution.domain import BoundedDomain
from ..solution.solution import Solution, domain_of
from .controllers import AnyController, controller_from, describe, listed, noise_from
from .inputs import assignments, numbers, problem_in, vector
from .outputs import STANDARD_OUTPUT, new_figure, require_writable, same_file, write_figure, write_table
from .report import CommandError, Exit, Report, Table, aligned

_MOST_POINTS = 10**7
# By default a run lasts for this many time constants of the slowest pole, within these numbers of periods.
_TIME_CONSTANTS, _FEWEST_PERIODS, _MOST_PERIODS = 20, 3, 50


def run(args: Namespace) -> Report:
    controller = controller_from(args, sampled_only=("x_guess", "w_guess"))
    inputs = [args.solution, args.plant or args.solution]
    options = _options(args, controller)
    to_file = args.output not in (None, STANDARD_OUTPUT)
    if to_file:
        require_writable(args.output, inputs=inputs)
        if args.plot and same_file(args.output, args.plot):
            raise CommandError(Exit.USAGE, "-o and --plot name the same file")
    figure = None if args.plot is None else new_figure(args.plot, inputs=inputs, size=(7, 6.5))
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


def _options(args: Namespace, controller: AnyController) -> dict[str, Any]:
    solution = controller.solution
    w0 = _default_start(solution) if args.w0 is None else vector("--w0", args.w0)
    t_end = _default_end(controller) if args.t_end is None else args.t_end
    options = {"w0": w0, "t_end": t_end, "method": args.method, "noise": noise_from(args), "seed": args.seed}
    for name in ("x0", "x_guess", "w_guess"):
        if (text := getattr(args, name)) is not None:
            options[name] = vector(f"--{name.replace('_', '-')}", text)
    if args.points is not None:
        count = limits.whole_number("--points", args.points, 2, _MOST_POINTS)
        options["t_eval"] = np.linspace(0, limits.positive_number("--t-end", t_end), count)
    if args.rtol is not None:
        options["rtol"] = args.rtol
    if args.atol is not None:
        options["atol"] = numbers("--atol", args.atol)
    if args.plant is not None:
        options["plant"] = problem_in(args.plant, args)
    return options | {"parameters": assignments("--set", args.set)}


def _default_start(solution: Solution) -> Array | None:
    """Half way out along each oscillator, and in the middle of each range; `None` if there are signals to start."""
    domain = domain_of(solution)
    if solution.problem.model.start is not None:
        return None
    if not isinstance(domain, BoundedDomain):
        raise CommandError(Exit.USAGE, "a polynomial has no radius from which to choose a start, so give --w0")
    if solution.patches:
        return domain.centre + np.array([solution.radius / 2, 0])
    oscillators = len(domain.radius)
    return domain.at(np.repeat([0.5, 0.0], [oscillators, len(domain.ranges)]), np.zeros(oscillators))


def _default_end(controller: AnyController) -> float:
    solution = controller.solution
    decay = -controller.poles[-1].real
    if isinstance(controller, SampledController) and controller.largest_exponent < 0:
        decay = min(decay, -controller.largest_exponent)  # An observer or an internal model may be slower.
    settling = _TIME_CONSTANTS / decay
    centre = dict(zip(solution.problem.exosystem.states, domain_of(solution).centre, strict=True))
    linear = linearize(solution.problem.model, {name: centre[name] for name in solution.ranges} or None)
    if linear.exponents.imag.any():
        period = 2 * math.pi / linear.frequency
        settling = float(np.clip(settling, _FEWEST_PERIODS * period, _MOST_PERIODS * period))
    return float(f"{settling:.2g}")


def _summary(result: Simulation) -> Report:
    """The figures cover every step of the run, whichever times it reports."""
    rows, data = describe(result.controller)
    data["points"] = len(result.t)
    if len(result.t):
        peaks = result.peaks
        largest, final, end = peaks.error.max(), peaks.late_error.max(), peaks.end
        rows |= {
            "start": f"x0 = ({listed(result.x[0])}), w0 = ({listed(result.w[0])})",
            "time": f"0 to {end:.6g}",
            "tracking error": f"{largest:.2e} at most, and {final:.2e} in the last tenth of the run",
            "largest input": listed(peaks.input),
        }
        data |= {"x0": result.x[0], "w0": result.w[0], "t_end": end}
        data |= {"largest_error": largest, "final_error": final, "largest_input": peaks.input}
        if result.status is not None:
            rows["samples"] = f"{peaks.saturated} with an input at its limit, {peaks.faults} with a fault"
            data |= {"saturated": peaks.saturated, "faults": peaks.faults}
    return Report(aligned(rows), data)
