"""Simulates a controller on a plant, with SciPy's `solve_ivp`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import limits
from ..checks.arrays import Array, named_vector, real_array
from ..checks.names import counted, list_names, quote, suggest
from ..controller.controller import Controller
from ..errors import ProblemError, SimulationError, StartOutsideDomainError
from .closed_loop import ClosedLoop, Scales
from .picture import tracking
from .watchdog import Watchdog

if TYPE_CHECKING:
    from ..problem.problem import Problem

METHODS = ("DOP853", "RK45", "RK23", "Radau", "BDF", "LSODA")
_IMPLICIT = METHODS[3:]
DEFAULT_RTOL = 1e-10
_LEAST_RTOL = 100 * float(np.finfo(float).eps)
# An explicit method is held back by stability once a pole is this many times faster than the exosystem.
_STIFF = 300
# Without t_eval each step gives this many points, since the steps of a high-order method plot as corners.
_POINTS_PER_STEP = 4


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A closed-loop trajectory, time first.

    Attributes:
        t: The times, (points,).
        x, w, u: The states (points, n), the exosystem's states (points, 2) and the inputs (points, m).
        error: The tracking errors h(x, u, w), (points, m).
        problem: The plant that was simulated.
        controller: The controller that drove it.
    """

    t: Array
    x: Array
    w: Array
    u: Array
    error: Array
    problem: Problem
    controller: Controller

    @property
    def names(self) -> dict[str, tuple[str, ...]]:
        """The names of the columns of "x", "w", "u" and "error"."""
        problem = self.problem
        return {
            "x": problem.states,
            "w": problem.exosystem.states,
            "u": problem.inputs,
            "error": problem.model.error_names,
        }

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the run with `fbifast.plot.tracking`, which takes the same arguments and returns its axes."""
        return tracking(self, *args, **options)

    def __repr__(self) -> str:
        title = f"Simulation of {list_names(self.problem.states)}"
        if not len(self.t):
            return f"<{title}: no points>"
        errors = np.abs(self.error).max(axis=1)
        return (
            f"<{title}: {counted(len(self.t), 'point')} "
            f"from t = {self.t[0]:.6g} to {self.t[-1]:.6g}, "
            f"largest error {errors.max():.1e}, last {errors[-1]:.1e}>"
        )


def simulate(
    controller: Controller,
    *,
    x0: ArrayLike | Mapping[str, float],
    w0: ArrayLike | Mapping[str, float],
    t_end: float,
    t_eval: ArrayLike | None = None,
    method: str | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    plant: Problem | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Simulation:
    """Integrate the plant and the exosystem under a controller, from t = 0. Needs no compiler.

    Args:
        controller: The controller.
        x0, w0: The initial states, in order, or by name with the rest at the operating point.
        t_end: The final time.
        t_eval: The increasing times to report; by default four for each step of the integrator.
        method: A method of `solve_ivp`. The default is "DOP853", or "Radau" if the loop is stiff.
        rtol: The error allowed per step, relative to each state's distance from the operating point.
        atol: The absolute error allowed per step: one number, or one for each of (x, w). The default is
            `rtol` times each state's own amplitude, which suits any units.
        plant: Another `RegulatorProblem` to simulate, with the same states and inputs.
        parameters: Other values for the simulated plant and exosystem. The controller keeps its own.

    Raises:
        ProblemError: An argument is malformed, or `w0` is outside the solution's domain.
        SimulationError: The run diverged or left the domain; `.partial` holds the trajectory so far.

    Example:
        >>> import fbifast as fb
        >>> ctrl = fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=1.5), Q=4)
        >>> run = fb.simulate(ctrl, x0=[-0.25, 0, 0.26, 0], w0=[1.2, 0], t_end=30)
        >>> bool(abs(run.error[run.t > 20]).max() < 1e-8)
        True
    """
    if not isinstance(controller, Controller):
        raise ProblemError(
            f"simulate needs a Controller, not a {type(controller).__name__}; make one with "
            "Controller.lqr(solution) or Controller(solution, gain=K)"
        )
    nominal = controller.solution.problem
    problem = _read_plant(nominal, plant, parameters)
    loop = ClosedLoop(controller, problem.model)
    start = _read_start(loop, x0, w0)
    t_end = limits.positive_number("t_end", t_end)
    times = None if t_eval is None else _read_times(t_eval, t_end)
    method, rtol, given_atol = _read_method(method), _read_rtol(rtol), _read_atol(atol, len(start))

    with np.errstate(all="ignore"):
        if not np.isfinite(rates := loop.rates(0.0, start)).all():
            name = (problem.states + problem.exosystem.states)[int(np.isfinite(rates).argmin())]
            reason = f"the rate of {name} is not finite at x0 and w0. Start where the plant is defined"
            return _conclude(loop, problem, np.zeros(1), start[None], 0.0, reason)
        scales = loop.scales(start)
        tolerances = rtol * scales.typical + scales.noise if given_atol is None else given_atol
        drift = rtol + float((tolerances / scales.reach)[-2:].max())
        same_exosystem = problem.exosystem == nominal.exosystem
        watchdog = Watchdog(loop, scales, drift, same_exosystem=same_exosystem)
        smooth = loop.within_patch(start) if same_exosystem else loop
        method = method or _default_method(loop, scales, t_end)
        result = _integrate(smooth, watchdog, start, t_end, times, method, rtol, tolerances)
        return _conclude(loop, problem, *result)


def _default_method(loop: ClosedLoop, scales: Scales, t_end: float) -> str:
    return "Radau" if scales.fastest > _STIFF * max(loop.linear.frequency, 10 / t_end) else "DOP853"


def _integrate(
    loop: ClosedLoop,
    watchdog: Watchdog,
    start: Array,
    t_end: float,
    times: Array | None,
    method: str,
    rtol: float,
    atol: Array,
) -> tuple[Array, Array, float, str | None]:
    """The times, y at each, the time at which the run ended, and the reason if it failed."""
    from scipy import integrate

    result = integrate.solve_ivp(
        loop.rates,
        (0.0, t_end),
        start,
        method=watchdog.guard(getattr(integrate, method)),
        dense_output=True,
        rtol=rtol,
        atol=atol,
        **({"jac": loop.jacobian} if method in _IMPLICIT else {}),
    )
    steps, end = result.t, float(result.t[-1])
    reason = watchdog.verdict(result.y[:, -1]) if result.success else result.message
    fractions = np.arange(_POINTS_PER_STEP) / _POINTS_PER_STEP
    fine = np.unique(np.append(steps[:-1, None] + np.diff(steps)[:, None] * fractions, end))

    def states_at(t: Array) -> Array:
        y = np.tile(start, (len(t), 1))
        if (t > 0).any():
            y[t > 0] = result.sol(t[t > 0]).T
        return y

    y = states_at(fine)
    # A short trip outside the domain can fit within one step.
    if not (inside := watchdog.inside(y) | ~np.isfinite(y).all(axis=1)).all():
        first = int(inside.argmin())
        reason, end, fine, y = watchdog.departure(y[first]), float(fine[first - 1]), fine[:first], y[:first]
    if times is None:
        return fine, y, end, reason
    return times[times <= end], states_at(times[times <= end]), end, reason


def _conclude(loop: ClosedLoop, problem: Problem, t: Array, y: Array, end: float, reason: str | None) -> Simulation:
    """The run, or the error that holds its finite part."""
    n = loop.states
    unknowns, w = loop.unknowns(y[np.logical_and.accumulate(np.isfinite(y).all(axis=1))])
    error = loop.plant.evaluate(unknowns, w)[0][:, n:]
    count = int(np.logical_and.accumulate(np.isfinite(np.hstack([unknowns, error])).all(axis=1)).sum())
    if count < len(t) and reason is None:
        end, reason = float(t[count]), "a tracking error or a state is not finite there"
    x, u = np.hsplit(unknowns[:count], [n])
    run = Simulation(t[:count], x.copy(), w[:count].copy(), u.copy(), error[:count].copy(), problem, loop.controller)
    if reason is None:
        return run
    raise SimulationError(
        f"the simulation stopped at t = {end:.6g}: {reason} (the error's .partial holds the run so far)",
        run,
    )


def _read_plant(nominal: Problem, plant: Any, parameters: Any) -> Problem:
    if plant is None:
        plant = nominal
    elif not hasattr(plant, "exosystem"):
        raise ProblemError(
            f"plant must be a RegulatorProblem, not a {type(plant).__name__}; for values, pass parameters="
        )
    for kind, ours, theirs in (
        ("states", nominal.states, plant.states),
        ("inputs", nominal.inputs, plant.inputs),
        ("exosystem states", nominal.exosystem.states, plant.exosystem.states),
    ):
        if ours != theirs:
            raise ProblemError(
                f"the plant's {kind} ({list_names(theirs)}) must be the controller's ({list_names(ours)}), "
                "in the same order"
            )
    return plant if parameters is None else plant.with_parameters(parameters)


def _read_start(loop: ClosedLoop, x0: Any, w0: Any) -> Array:
    x = named_vector("x0", x0, loop.plant.states, loop.offset[:-2])
    w = named_vector("w0", w0, loop.plant.exogenous, loop.offset[-2:])
    solution = loop.controller.solution
    if not (solution.contains(w) or (loop.controller.outside == "extrapolate" and np.abs(w).max() < 1e100)):
        raise StartOutsideDomainError(
            f"w0 = ({w[0]:.9g}, {w[1]:.9g}) is outside the solution's domain of radius "
            f"{solution.radius:.9g}. Solve with a larger radius, or start on a smaller orbit"
        )
    return np.concatenate([x, w]) - loop.offset


def _read_times(t_eval: Any, t_end: float) -> Array:
    times = np.atleast_1d(real_array("t_eval", t_eval))
    if times.ndim != 1 or not len(times) or (np.diff(times) <= 0).any():
        raise ProblemError(f"t_eval must be a list of increasing times, not {quote(t_eval)}")
    if times[0] < 0 or times[-1] > t_end * (1 + 1e-12):
        raise ProblemError(
            f"t_eval runs from {times[0]:.9g} to {times[-1]:.9g}, and must lie within 0 and t_end = {t_end:.9g}"
        )
    return np.minimum(times, t_end)


def _read_method(method: Any) -> str | None:
    name = getattr(method, "__name__", method)
    spellings = {known.lower(): known for known in METHODS}
    if name is None or (isinstance(name, str) and name.lower() in spellings):
        return name and spellings[name.lower()]
    raise ProblemError(f"unknown method {quote(method)}.{suggest(str(name), METHODS)} Methods: {', '.join(METHODS)}.")


def _read_rtol(rtol: Any) -> float:
    if not _LEAST_RTOL <= limits.positive_number("rtol", rtol) < 1:
        raise ProblemError(f"rtol must be at least {_LEAST_RTOL:.2g} and below 1, not {rtol!r}")
    return float(rtol)


def _read_atol(atol: Any, count: int) -> Array | None:
    if atol is None:
        return None
    tolerances = real_array("atol", atol)
    if tolerances.shape not in ((), (count,)) or tolerances.min() <= 0:
        raise ProblemError(
            f"atol must be a positive number, or {count} of them for the states and then w, not {quote(atol)}"
        )
    return np.full(count, tolerances)
