"""Writes what a controller does with π and κ: the functions that its header declares."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks.arrays import Array
from ..controller.controller import Controller
from ..controller.routine import Routine, Step
from ..controller.sampled.controller import SampledController
from ..controller.schedule import Schedule
from ..errors import ProblemError
from ..solution.domain import BoundedDomain
from ..solution.solution import domain_of
from .c_text import Source
from .edges import place
from .fitting import Target, fit
from .polynomials import Column, Reals, columns_of

# A gain only multiplies deviations, so a refit of it may miss a tighter tolerance than this.
_GAIN_TOL = 1e-3


def write_continuous(source: Source, controller: Controller, tol: float | None) -> str:
    """Define NAME_control, and return its declaration. With `tol`, a scheduled gain is refitted."""
    schedule, columns = controller.schedule, None
    if tol is not None and len(schedule.exponents) > 1:
        columns = _refit_gain(source, schedule, domain_of(controller.solution).require_bounded(), tol)
    _write_schedule(source, "gain", schedule, columns)
    source.include("continuous.c.in")
    return source.fill("continuous.h.in")


def write_sampled(source: Source, controller: SampledController) -> str:
    """Define NAME_init and NAME_step as `Law` states them, and return their declarations."""
    law, problem = controller.law, controller.solution.problem
    n, m, q, p = len(problem.states), len(problem.inputs), len(law.middle), len(law.gate)
    _write_schedule(source, "schedule", law.schedule)
    _write_schedule(source, "correction", law.correction)
    _write_routine(source, "field", law.field, {"w": q})
    _write_routine(source, "measure", law.measure, {"x": n, "w": q})
    nothing = replace(law.error, steps=(Step("constant", p + m, ()),), outputs=(p + m,) * m)
    _write_routine(source, "find_errors", law.error if law.error.outputs else nothing, {"y": p, "u": m})
    source.reals("middle", law.middle)
    source.reals("start", controller.initial_state().w)
    source.reals("lowest", _rounded_up(law.low, source))
    source.reals("highest", -_rounded_up(-law.high, source))
    source.reals("gate", -_rounded_up(-law.gate, source))
    source.reals("first_gain", law.first)
    source.reals("turn", law.turn if law.turn.size else [1, 0])
    source.integers("orders", law.orders, "short")
    channels, phases = law.orders.shape
    sizes = {"channel_numbers": 2 * max(channels, 1), "phase_numbers": 2 * max(phases, 1)}
    source.include(
        "sampled.c.in",
        channels=channels,
        phases=phases,
        substeps=law.substeps,
        blocks=",\n       ".join(f"{name.upper()} = {first}" for name, (first, _, _) in law.blocks.items()),
        inertia=0.03,
        least_phasor=1e-6,
        leak=float(law.leak),
        **sizes,
    )
    return source.fill("sampled.h.in", measurements=p, dt=float(law.dt), **sizes)


def _rounded_up(values: Array, source: Source) -> Reals:
    """The nearest numbers of the source's precision that are not less, so that no limit is passed by rounding."""
    with np.errstate(over="ignore"):
        rounded = values.astype(source.dtype)
    return np.where(rounded < values, np.nextafter(rounded, np.inf), rounded)


def _box(schedule: Schedule, source: Source) -> Reals:
    """Each variable's centre, and one over its half-width."""
    return np.column_stack([schedule.centre, 1 / schedule.half_widths]).astype(source.dtype)


def _write_schedule(source: Source, name: str, schedule: Schedule, columns: Sequence[Column] | None = None) -> None:
    """Define `NAME(basis, column)`, `expand_NAME(w, basis)` and the size of that basis."""
    columns = columns or columns_of(schedule.exponents, schedule.coefficients)
    pitch = 1 + max(column.exponents.max(initial=0) for column in columns)
    if pitch == 1:
        source.reals(f"{name}_constants", [column.coefficients.sum() for column in columns])
    else:
        source.include("chebyshev.c.in")
        source.reals(f"{name}_box", _box(schedule, source))
        source.polynomials(name, columns, pitch)
    source.include("constant.c.in" if pitch == 1 else "schedule.c.in", table=name, TABLE=name.upper(), pitch=pitch)


def _refit_gain(source: Source, schedule: Schedule, domain: BoundedDomain, tol: float) -> Sequence[Column]:
    centre, scale = _box(schedule, source).T

    def at(cube: Array) -> tuple[Reals, Array]:
        w = place(domain, cube).astype(source.dtype)
        return ((w - centre) * scale).clip(-1, 1), schedule(w.astype(float))

    sizes = np.abs(schedule(domain.points(2000))).max(axis=0)
    result = fit(Target(at, len(centre), np.where(sizes > 0, sizes, 1.0)), tol)
    if not result.errors.max() <= max(tol, _GAIN_TOL):
        raise ProblemError(
            f"the scheduled gain could be refitted only to {result.errors.max():.1e}. Ask for that tol, solve on a "
            "smaller domain, or export the gain as it is by leaving out tol and precision"
        )
    return result.polynomials.columns


def _write_routine(source: Source, name: str, routine: Routine, arguments: dict[str, int]) -> None:
    """Define `void NAME(arguments…, out)`, given the length of each argument."""
    inputs = [(argument, index) for argument, count in arguments.items() for index in range(count)]
    registers = {place: f"{argument}[{index}]" for place, (argument, index) in enumerate(inputs)}
    lines = []
    for step in routine.steps:
        value = _expression(source, step, [registers[operand] for operand in step.operands])
        registers[step.target] = f"r{step.target}"
        lines.append(f"const real r{step.target} = {value};")
    lines += [f"out[{index}] = {registers[output]};" for index, output in enumerate(routine.outputs)]
    lines += [f"(void){argument};" for argument in arguments if not any(f" {argument}[" in line for line in lines)]
    parameters = "".join(f"const real {argument}[], " for argument in arguments)
    source.add(f"static void {name}({parameters}real out[]) {{\n    " + "\n    ".join(lines) + "\n}")


def _expression(source: Source, step: Step, operands: list[str]) -> str:
    constant = source.number(step.constant)
    match step.operation, operands:
        case "constant", _:
            return constant
        case "scale", [a]:
            return f"{constant} * {a}"
        case "add", [a, b]:
            return f"{b} + {constant} * {a}"
        case "mul" | "div", [a, b]:
            return f"{a} {'*' if step.operation == 'mul' else '/'} {b}"
        case "select", [switch, above, at, below]:
            return f"{switch} > 0 ? {above} : {switch} < 0 ? {below} : {switch} >= 0 ? {at} : {switch}"
        case "pow", [a]:
            return f"{source.function('pow')}({a}, {constant})"
    return f"{source.function(step.operation)}({', '.join(operands)})"
