"""The plant, the exosystem and the controller as python-control's `NonlinearIOSystem`s.

Signals carry the problem's own names, so `control.interconnect` joins the three with no list of connections.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .checks.arrays import Array
from .controller.controller import Controller
from .errors import ProblemError
from .model.linearization import linearize
from .model.model import Model
from .model.pointwise import rate_function
from .problem.problem import Problem, require_problem

__all__ = ["controller", "exosystem", "plant"]


def _control() -> Any:
    try:
        import control
    except ImportError as error:
        raise ImportError("fbifast.iosystems needs python-control. Install it with: pip install control") from error
    return control


def _models(problem: Any) -> Callable[[Mapping[str, Any]], tuple[Model, Callable[[Array, Array], Array]]]:
    """A function from python-control's `params` to the model with those values, and its rates."""
    require_problem(problem)

    @lru_cache(maxsize=4)
    def at(values: tuple[float, ...]) -> tuple[Model, Callable[[Array, Array], Array]]:
        model = problem.with_parameters(dict(zip(problem.parameters, values, strict=True))).model
        return model, rate_function(model)

    return lambda params: at(tuple(params.get(name, value) for name, value in problem.parameters.items()))


def plant(problem: Problem, *, name: str = "plant") -> Any:
    """x' = f(x, u, w). Its inputs are u and then w; its outputs are x and then the errors e, or e1, e2, …

    Its `params` are the problem's parameters, so a simulation may override them.
    """
    models, states, inputs = _models(problem), len(problem.states), len(problem.inputs)

    def update(t: float, x: Array, u: Array, params: Mapping[str, Any]) -> Array:
        return models(params)[1](np.concatenate([x, u[:inputs]], dtype=float), np.asarray(u[inputs:], float))[:states]

    def output(t: float, x: Array, u: Array, params: Mapping[str, Any]) -> Array:
        rows, _ = models(params)[0].evaluate(np.concatenate([x, u[:inputs]]), np.asarray(u[inputs:]))
        # python-control resolves a loop by first passing zeros, and a NaN there would spread to every signal.
        return np.concatenate([x, rows[states:] if np.any(u) else np.nan_to_num(rows[states:])])

    return _control().NonlinearIOSystem(
        update,
        output,
        states=list(problem.states),
        inputs=[*problem.inputs, *problem.exosystem.states],
        outputs=[*problem.states, *problem.model.error_names],
        params=dict(problem.parameters),
        dt=0,
        name=name,
    )


def exosystem(problem: Problem, *, name: str = "exosystem") -> Any:
    """w' = s(w), with no inputs and the outputs w. Its `params` are the exosystem's parameters."""
    models = _models(problem)
    # s does not depend on the plant's unknowns, which are held where the plant is defined.
    unknowns = linearize(problem.model).origin

    def update(t: float, w: Array, u: Array, params: Mapping[str, Any]) -> Array:
        return models(params)[1](unknowns, np.asarray(w, dtype=float))[-2:]

    names = list(problem.exosystem.states)
    return _control().NonlinearIOSystem(
        update,
        None,
        states=names,
        inputs=0,
        outputs=names,
        params=dict(problem.exosystem.parameters),
        dt=0,
        name=name,
    )


def controller(ctrl: Controller, *, name: str = "controller") -> Any:
    """u = κ(w) + K·(x − π(w)), with no states, the inputs x and then w, and the outputs u.

    A w outside the domain is treated as `ctrl.outside` says. An integrator's trial points stray from the
    orbit, so leave some room at the edge, or make the controller with `outside="extrapolate"`.
    """
    if not isinstance(ctrl, Controller):
        raise ProblemError(f"expected a Controller, not {type(ctrl).__name__}")
    problem = ctrl.solution.problem
    blank = np.zeros(len(problem.inputs))

    def output(t: float, state: Array, signals: Array, params: Mapping[str, Any]) -> Array:
        # python-control resolves a loop by first passing zeros, and w = 0 may lie outside the domain.
        if not np.any(signals) and not ctrl.solution.contains(signals[-2:]):
            return blank
        return ctrl(signals[:-2], signals[-2:])

    return _control().NonlinearIOSystem(
        None,
        output,
        inputs=[*problem.states, *problem.exosystem.states],
        outputs=list(problem.inputs),
        dt=0,
        name=name,
    )
