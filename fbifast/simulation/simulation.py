"""`simulate`, and the checks on its arguments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import limits
from ..checks.arrays import Array, named_vector, real_array
from ..checks.names import list_names, quote, suggest
from ..controller import Controller, SampledController
from ..controller.sampled.law import State
from ..controller.sampled.sensors import read_noise
from ..errors import ProblemError, StartOutsideDomainError
from ..model.model import Model
from ..solution.solution import domain_of
from .closed_loop import ClosedLoop, band_limited_noise
from .continuous import METHODS, Request, run_continuous
from .result import Simulation, conclude, finite_rows
from .sampled import run_sampled

if TYPE_CHECKING:
    from ..problem.problem import Problem

DEFAULT_RTOL = 1e-10
_LEAST_RTOL = 100 * float(np.finfo(float).eps)
# Continuous noise reaches this many times the exosystem's frequency or the slowest pole, whichever is faster.
_NOISE_BAND = 10


def simulate(
    controller: Controller | SampledController,
    *,
    x0: ArrayLike | Mapping[str, float] | None = None,
    w0: ArrayLike | Mapping[str, float] | None = None,
    t_end: float,
    t_eval: ArrayLike | None = None,
    method: str | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: ArrayLike | None = None,
    plant: Problem | None = None,
    parameters: Mapping[str, float] | None = None,
    noise: ArrayLike | Mapping[str, float] | None = None,
    seed: int = 0,
    x_guess: ArrayLike | Mapping[str, float] | None = None,
    w_guess: ArrayLike | Mapping[str, float] | None = None,
) -> Simulation:
    """Integrate the plant and the exosystem under a controller, from t = 0. Needs no compiler.

    Args:
        controller: A `Controller` or a `SampledController`.
        x0, w0: The initial states, in order, or by name with the rest at the operating point. `w0` is the
            exosystem's `start` by default. Algebraic states in `x0` are only guesses.
        t_end: The final time.
        t_eval: The increasing times to report; by default every sample, or four for each step of the integrator.
        method: For a `Controller`, a method of `solve_ivp`. The default is "DOP853", or "LSODA" if the loop is stiff.
        rtol: The error allowed per step, relative to each state's distance from the operating point.
        atol: The absolute error allowed per step: one number, or one for each of (x, w). The default is
            `rtol` times each state's own amplitude, which suits any units.
        plant: Another `RegulatorProblem` to simulate, with the same states and inputs.
        parameters: Other values for the simulated plant and exosystem. The controller keeps its own.
        noise: The standard deviation of the noise on each sensor: one number, a list, or a mapping. A `Controller`
            senses x and then w. True takes a `SampledController`'s own `noise`. By default there is none.
        seed: Runs with the same seed have the same noise.
        x_guess, w_guess: Where a `SampledController`'s estimates start; by default at `x0` and `w0`.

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
    if not isinstance(controller, Controller | SampledController):
        raise ProblemError(
            f"simulate needs a Controller or a SampledController, not a {type(controller).__name__}; make one with "
            "Controller.lqr(solution) or Controller(solution, gain=K)"
        )
    if isinstance(controller, SampledController) and method is not None:
        raise ProblemError("method is for a continuous Controller; a sampled run chooses its own. Use rtol and atol")
    if isinstance(controller, Controller) and not (x_guess is None and w_guess is None):
        raise ProblemError("x_guess and w_guess start the estimates of a SampledController; a Controller has none")
    problem = _read_plant(controller.solution.problem, plant, parameters)
    loop = ClosedLoop(controller, problem.model)
    start, t_end = _read_start(loop, x0, w0), limits.positive_number("t_end", t_end)
    times = None if t_eval is None else _read_times(t_eval, t_end)
    method, rtol, given_atol = _read_method(method), _read_rtol(rtol), _read_atol(atol, len(start))
    deviations, seed = _read_noise(controller, noise, loop.plant), limits.whole_number("seed", seed, 0)

    with np.errstate(all="ignore"):
        signals = loop.signals(np.zeros(1), start[None])
        if not np.isfinite(rates := loop.rates(0.0, start)).all():
            count = finite_rows(*signals)
            x, w, u, error = (part[:count] for part in signals)
            return conclude(
                Simulation(np.zeros(count), x, w, u, error, problem, controller), 0.0, _undefined(loop, rates)
            )
        if not loop.explicit.is_regular:
            start = np.append(*signals[:2]) - loop.offset
        scales = loop.scales(start, t_end)
        tolerances = rtol * scales.typical + scales.noise if given_atol is None else given_atol
        request = Request(problem, start, t_end, times, rtol, tolerances, scales)
        if isinstance(controller, SampledController):
            state = _guessed_state(controller, loop, start, x_guess, w_guess)
            return run_sampled(controller, loop, request, state, deviations, seed)
        if deviations.any():
            bandwidth = _NOISE_BAND * max(loop.region.fastest, float(np.abs(controller.poles).min()))
            loop.noise = band_limited_noise(deviations, bandwidth, seed)
        return run_continuous(loop, request, method)


def _undefined(loop: ClosedLoop, rates: Array) -> str:
    if loop.plant.hidden:
        return "the plant's equations could not be solved for its rates at x0 and w0. Start where they have a solution"
    name = (loop.plant.states + loop.plant.exogenous)[int(np.isfinite(rates).argmin())]
    return f"the rate of {name} is not finite at x0 and w0. Start where the plant is defined"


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
    plant, n, solution = loop.plant, loop.states, loop.controller.solution
    if w0 is None and plant.start is None:
        raise ProblemError(
            f"simulate needs w0, the start of {list_names(plant.exogenous)}. Only an exosystem made from signals has "
            "a start of its own"
        )
    x = named_vector("x0", {} if x0 is None else x0, plant.states, loop.offset[:n])
    w = named_vector("w0", plant.start if w0 is None else w0, plant.exogenous, loop.offset[n:])
    if not (solution.contains(w) or (loop.extrapolates and np.abs(w).max() < 1e100)):
        raise StartOutsideDomainError(
            f"w0 = ({', '.join(f'{value:.9g}' for value in w)}) is outside the solution's domain of "
            f"{domain_of(solution).text}. Solve with a larger radius, or start on a smaller orbit"
        )
    return np.concatenate([x, w]) - loop.offset


def _read_noise(controller: Controller | SampledController, noise: Any, plant: Model) -> Array:
    sampled = controller if isinstance(controller, SampledController) else None
    if noise is True:
        noise = sampled and sampled.noise
        if noise is None:
            raise ProblemError("noise=True takes the noise that a SampledController was made with, and this has none")
    names = sampled.measured if sampled else plant.states + plant.exogenous
    return read_noise(0 if noise is None or noise is False else noise, names)


def _guessed_state(controller: SampledController, loop: ClosedLoop, start: Array, x: Any, w: Any) -> State:
    true_x, true_w = np.split(start + loop.offset, [loop.states])
    return controller.initial_state(
        named_vector("x_guess", {} if x is None else x, loop.plant.states, true_x),
        named_vector("w_guess", {} if w is None else w, loop.plant.exogenous, true_w),
    )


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
