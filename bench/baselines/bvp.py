"""Periodic solves by `scipy.integrate.solve_bvp`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from ..workloads import Array
from . import trigonometric
from .model import BaselineError, Model

_MAX_NODES = 20_000


class BvpSolver:
    """One `solve_bvp` call for each orbit and each order, with analytic Jacobians.

    Each order keeps its mesh from one annulus to the next. Coefficients arrive scaled by the power of the
    step that multiplies them, so one `tol` lets the high orders stay on coarse meshes.
    """

    def __init__(self, model: Model, nodes: int, tol: float, mesh: int) -> None:
        if model.size != model.states:
            raise ValueError("solve_bvp takes no algebraic rows; use Fourier collocation for a regulator")
        self._model, self._nodes, self._tol = model, nodes, tol
        self._angles = trigonometric.angles(nodes)
        self._first_mesh = np.linspace(0, 2 * np.pi, mesh + 1)
        self._meshes: dict[int, Array] = {}
        self._basis = _remembered(lambda theta: trigonometric.basis(theta, nodes))
        self._boundary_jacobian = (np.eye(model.size), -np.eye(model.size))

    def orbit(self, guess: Array, w: Array, tau: Array) -> Array:
        model, drive = self._model, self._interpolant(np.vstack([w, tau]))

        def field(theta: Array, z: Array) -> Array:
            values = drive(theta)
            return values[2] * model.field(z, values[:2])

        def jacobian(theta: Array, z: Array) -> Array:
            values = drive(theta)
            matrices = np.zeros((model.size, model.size, len(theta)))
            matrices[model.rows, model.columns] = values[2] * model.jacobian(z, values[:2])
            return matrices

        orbit = self._solve(0, field, jacobian, self._interpolant(guess))
        on_orbit = self._interpolant(orbit)
        self._operator = _remembered(lambda theta: jacobian(theta, on_orbit(theta)))
        return orbit

    def coefficient(self, i: int, forcing: Array) -> Array:
        A, b = self._operator, self._interpolant(forcing)
        # The problem is linear, so only the mesh is worth carrying over: one Newton step solves it.
        return self._solve(
            i,
            lambda theta, c: np.einsum("ijm,jm->im", A(theta), c) + b(theta),
            lambda theta, c: A(theta),
            lambda theta: np.zeros((len(forcing), len(theta))),
        )

    def _solve(self, i: int, field: Any, jacobian: Any, guess: Callable[[Array], Array]) -> Array:
        mesh = self._meshes.get(i, self._first_mesh)
        result = solve_bvp(
            field,
            np.subtract,
            mesh,
            guess(mesh),
            fun_jac=jacobian,
            bc_jac=lambda start, end: self._boundary_jacobian,
            tol=self._tol,
            max_nodes=_MAX_NODES,
        )
        if not result.success:
            raise BaselineError(f"solve_bvp failed at order {i}: {result.message}")
        self._meshes[i] = result.x
        return result.sol(self._angles)

    def _interpolant(self, samples: Array) -> Callable[[Array], Array]:
        spectrum = trigonometric.spectrum(samples)
        return _remembered(lambda theta: spectrum @ self._basis(theta))


def _remembered(function: Callable[[Array], Array], limit: int = 128) -> Callable[[Array], Array]:
    """Cache a function of the angles, since `solve_bvp` keeps returning to the same few sets of them."""
    known: dict[bytes, Array] = {}

    def lookup(theta: Array) -> Array:
        key = theta.tobytes()
        value = known.pop(key, None)
        known[key] = value = function(theta) if value is None else value
        if len(known) > limit:
            del known[next(iter(known))]
        return value

    return lookup
