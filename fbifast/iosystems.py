"""The plant, the exosystem and the controller as python-control's `NonlinearIOSystem`s.

Signals carry the problem's own names, so `control.interconnect` joins the three with no list of connections.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .checks.arrays import Array
from .checks.limits import positive_number
from .checks.names import unused_names
from .controller import Controller, SampledController
from .controller.held_plant import held_plant
from .controller.routine import field_routine, flow
from .controller.sampled.law import State
from .errors import ProblemError
from .model.explicit import explicit
from .model.linearization import linearize
from .model.model import Model
from .model.pointwise import rate_function
from .problem.problem import Problem, require_problem

__all__ = ["controller", "exosystem", "plant"]

# (state, input) ↦ the state's rate, or its next value.
Update = Callable[[Array, Array], Array]
Parameters = Mapping[str, Any]

_RTOL = 1e-10


def _control() -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("fbifast.iosystems needs python-control. Install it with: pip install control") from error
    return control


def _by_parameters(problem: Any, make: Callable[[Model], Update]) -> Callable[[Parameters], tuple[Model, Update]]:
    """A function from python-control's `params` to the model with those values, and what `make` gives for it."""
    require_problem(problem)
    own = dict(problem.parameters)

    @lru_cache(maxsize=4)
    def at(changes: tuple[tuple[str, Any], ...]) -> tuple[Model, Update]:
        model = problem.with_parameters(dict(changes)).model
        return model, make(model)

    def plain(name: str, value: Any) -> Any:
        if not isinstance(value, np.ndarray | list | tuple):
            return value
        if np.size(value) != 1:
            raise ProblemError(f"params: {name} must be one number, not an array of shape {np.shape(value)}")
        return np.asarray(value).item()

    def look_up(params: Parameters) -> tuple[Model, Update]:
        # Only the changes are passed on, so that parameters which are formulas in them still follow.
        given = ((name, plain(name, params[name])) for name in own if name in params)
        return at(tuple((name, value) for name, value in given if value != own[name]))

    return look_up


def _read_dt(dt: Any) -> float:
    return 0 if dt is None else positive_number("dt", dt)


def _plant_update(model: Model, dt: float) -> Update:
    n, m = len(model.states), len(model.inputs)
    if dt:
        linear = linearize(model)
        atol = 1e-3 * _RTOL * np.append(linear.scaling[1][:n], np.ones(len(model.exogenous)))
        held = held_plant(explicit(model), linear, linear.scaling[1], dt, _RTOL, atol)
        return lambda x, u: held.advance(np.concatenate([x, u[m:], u[:m], [dt]])[None])[0, :n]
    if model.hidden:
        return lambda x, u: explicit(model).rates(x, u[:m], u[m:])
    rates = rate_function(model)
    return lambda x, u: rates(np.concatenate([x, u[:m]]), u[m:])[:n]


def plant(problem: Problem, *, name: str = "plant", dt: float | None = None) -> Any:
    """x' = f(x, u, w). Its inputs are u and then w; its outputs are x and then the errors e, or e1, e2, …

    Its `params` are the problem's parameters, so a simulation may override them. With `dt` it is a discrete-time
    system, which holds u over each sample while w moves on.
    """
    step = _read_dt(dt)
    models, n, m = (
        _by_parameters(problem, lambda model: _plant_update(model, step)),
        len(problem.states),
        len(problem.inputs),
    )
    explicit(problem.model)

    def update(t: float, x: Array, u: Array, params: Parameters) -> Array:
        return models(params)[1](np.asarray(x, dtype=float), np.asarray(u, dtype=float))

    def output(t: float, x: Array, u: Array, params: Parameters) -> Array:
        model, (inputs, w) = models(params)[0], np.split(np.asarray(u, dtype=float), [m])
        settled = explicit(model).consistent(np.asarray(x, dtype=float), inputs, w)
        rows, _ = model.evaluate(np.concatenate([settled, inputs, np.zeros(len(model.hidden))]), w)
        signals = np.concatenate([settled, rows[n : n + m]])
        # python-control resolves a loop by first passing zeros, and a NaN there would spread to every signal.
        return signals if np.any(u) else np.where(np.isfinite(signals), signals, np.append(x, np.zeros(m)))

    return _control().NonlinearIOSystem(
        update,
        output,
        states=list(problem.states),
        inputs=[*problem.inputs, *problem.exosystem.states],
        outputs=[*problem.states, *problem.model.error_names],
        params=dict(problem.parameters),
        dt=step,
        name=name,
    )


def _exosystem_update(model: Model, dt: float) -> Update:
    field = field_routine(model)
    if not dt:
        return lambda w, _: field(w)
    substeps = 4 + int(200 * dt * np.abs(linearize(model).exponents).max())
    return lambda w, _: flow(field, w[None], dt, 1, substeps)[0, 1]


def exosystem(problem: Problem, *, name: str = "exosystem", dt: float | None = None) -> Any:
    """w' = s(w), with no inputs and the outputs w; sampled if `dt` is given. Its `params` are its parameters."""
    step = _read_dt(dt)
    models, names = (
        _by_parameters(problem, lambda model: _exosystem_update(model, step)),
        list(problem.exosystem.states),
    )

    def update(t: float, w: Array, u: Array, params: Parameters) -> Array:
        return models(params)[1](np.asarray(w, dtype=float), u)

    return _control().NonlinearIOSystem(
        update,
        None,
        states=names,
        inputs=0,
        outputs=names,
        params=dict(problem.exosystem.parameters),
        dt=step,
        name=name,
    )


def controller(ctrl: Controller | SampledController, *, name: str = "controller") -> Any:
    """A controller, with the outputs u.

    A `Controller` has no states, and the inputs x and then w. A w outside the domain is treated as `ctrl.outside`
    says. An integrator's trial points stray from the orbit, so leave some room at the edge, or make the controller
    with `outside="extrapolate"`.

    A `SampledController` is a discrete-time system whose state is `ctrl.initial_state(...).vector`, and whose inputs
    are its measurements. One that is a state or an error has that name; the i-th is otherwise yi.
    """
    if isinstance(ctrl, SampledController):
        return _sampled(ctrl, name)
    if not isinstance(ctrl, Controller):
        raise ProblemError(f"expected a Controller or a SampledController, not {type(ctrl).__name__}")
    problem = ctrl.solution.problem
    blank, n = np.zeros(len(problem.inputs)), len(problem.states)

    def output(t: float, state: Array, signals: Array, params: Parameters) -> Array:
        # python-control resolves a loop by first passing zeros, and w = 0 may lie outside the domain.
        if not np.any(signals) and not ctrl.solution.contains(signals[n:]):
            return blank
        return ctrl(signals[:n], signals[n:])

    return _control().NonlinearIOSystem(
        None,
        output,
        inputs=[*problem.states, *problem.exosystem.states],
        outputs=list(problem.inputs),
        dt=0,
        name=name,
    )


def _sampled(ctrl: SampledController, name: str) -> Any:
    problem, blank = ctrl.solution.problem, ctrl.initial_state()
    model, errors = problem.model, problem.to_dict()["errors"]
    known = {state: state for state in model.states + model.exogenous}
    known = {text.replace(" ", ""): error for text, error in zip(errors, model.error_names, strict=True)} | known
    others = unused_names(tuple(f"y{i + 1}" for i in range(len(ctrl.measured))), (*known.values(), *model.inputs))
    inputs = [known.pop(text.replace(" ", ""), other) for text, other in zip(ctrl.measured, others, strict=True)]

    def step(vector: Array, y: Array) -> tuple[Array, State]:
        return ctrl.step(State(np.asarray(vector, dtype=float), blank.states, blank.exogenous), y)

    return _control().NonlinearIOSystem(
        lambda t, vector, y, params: step(vector, y)[1].vector,
        lambda t, vector, y, params: step(vector, y)[0],
        states=len(blank.vector),
        inputs=inputs,
        outputs=list(model.inputs),
        dt=ctrl.dt,
        name=name,
    )
