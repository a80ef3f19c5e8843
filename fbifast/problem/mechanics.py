"""Turns the equations of motion of `sympy.physics.mechanics` into states, a mass matrix and right-hand sides."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy
from sympy.physics import mechanics

from ..errors import ProblemError
from ..language.printing import nodes_of, parts_of

_MOST_BY_CRAMER = 6


class Motion(NamedTuple):
    """M x' = f, for the coordinates and then the speeds, and each coordinate's rate in the speeds."""

    states: list[sympy.Expr]
    mass_matrix: sympy.Matrix
    dynamics: list[sympy.Expr]
    kinematics: Mapping[sympy.Expr, sympy.Expr]

    def without_rates(self, items: list[Any]) -> list[Any]:
        """Put the speeds in for the coordinates' derivatives in the SymPy expressions among `items`."""
        changed: dict[int, sympy.Basic] = {}
        for node in nodes_of([item for item in items if isinstance(item, sympy.Basic)], set()):
            if isinstance(node, sympy.Derivative) and node in self.kinematics:
                changed[id(node)] = self.kinematics[node]
            elif any(id(part) in changed for part in parts_of(node)):
                changed[id(node)] = node.func(*(changed.get(id(part), part) for part in node.args))
        return [changed.get(id(item), item) for item in items]


def read_motion(method: Any) -> Motion:
    """Return the equations of a `KanesMethod`, `LagrangesMethod` or `System`. M is not inverted."""
    if isinstance(method, mechanics.System):
        if method.eom_method is None:
            try:
                method.form_eoms()
            except ValueError as error:
                raise ProblemError(f"SymPy could not form this System's equations: {error}") from error
        method = method.eom_method
    if isinstance(method, mechanics.KanesMethod):
        return _kane(method)
    if isinstance(method, mechanics.LagrangesMethod):
        return _lagrange(method)
    raise ProblemError(
        "method must be a KanesMethod, LagrangesMethod or System of sympy.physics.mechanics, "
        f"not {type(method).__name__}"
    )


def _formed(method: Any, step: str) -> tuple[sympy.Matrix, sympy.Matrix]:
    try:
        return method.mass_matrix, method.forcing
    except ValueError:
        raise ProblemError(
            f"the equations of this {type(method).__name__} are not formed yet. Call its {step} first."
        ) from None


def _lagrange(method: mechanics.LagrangesMethod) -> Motion:
    mass, forcing = _formed(method, "form_lagranges_equations()")
    if method.coneqs:
        raise ProblemError(
            "a LagrangesMethod with constraints is not taken, since it does not say which coordinates depend on the "
            "others. Use KanesMethod or System with q_dependent and u_dependent, or choose coordinates that need no "
            "constraint."
        )
    speeds = list(method.u)
    return Motion([*method.q, *speeds], sympy.diag(sympy.eye(len(speeds)), mass), [*speeds, *forcing], {})


def _kane(method: mechanics.KanesMethod) -> Motion:
    """Each constraint, undifferentiated, takes the row of a dependent coordinate or speed, so that it cannot drift."""
    mass, forcing = _formed(method, "kanes_equations(bodies, loads)")
    try:
        kinematics = method.kindiffdict()
    except AttributeError:
        raise ProblemError("this KanesMethod has no kinematic equations. Give it kd_eqs.") from None
    time = mechanics.dynamicsymbols._t
    # SymPy has no public way to the constraints. It puts the dependent coordinates and speeds last.
    on_coordinates = list(method._f_h)
    on_speeds = list(method._k_nh * method.u + method._f_nh) if method._udep else []
    if len(on_speeds) == len(method.u):
        raise ProblemError("this KanesMethod's constraints leave no independent speed, so no input can move it")
    if len(on_speeds) < len(on_coordinates):
        raise ProblemError(
            "this KanesMethod has more configuration constraints than velocity constraints, so its equations leave "
            "out constraint forces. Give the derivative of each among velocity_constraints, with u_dependent."
        )
    free = method.q[: len(method.q) - len(on_coordinates)]
    if on_speeds:
        mass, forcing = _without_dependent_accelerations(mass, forcing, len(on_speeds))
    matrix = sympy.diag(sympy.eye(len(free)), sympy.zeros(len(on_coordinates)), mass, sympy.zeros(len(on_speeds)))
    rows = [*(kinematics[q.diff(time)] for q in free), *on_coordinates, *forcing, *on_speeds]
    motion = Motion([*method.q, *method.u], matrix, rows, kinematics)
    entries = motion.without_rates([*rows, *matrix])
    return motion._replace(dynamics=entries[: len(rows)], mass_matrix=sympy.Matrix(*matrix.shape, entries[len(rows) :]))


def _without_dependent_accelerations(
    mass: sympy.Matrix, forcing: sympy.Matrix, count: int
) -> tuple[sympy.Matrix, sympy.Matrix]:
    """Solve the last `count` rows, the differentiated constraints, for the last accelerations, and put those in.

    The dependent states then have columns of zeros as well as rows, as controllers and simulation need.
    """
    block, sides = mass[-count:, -count:], mass[-count:, :-count].row_join(forcing[-count:, :])
    # Cramer's rule divides by the determinant alone, where elimination adds poles at its pivots' zeros.
    solved = block.cramer_solve(sides) if count <= _MOST_BY_CRAMER else block.LUsolve(sides)
    reduced = mass[:-count, :-count].row_join(forcing[:-count, :]) - mass[:-count, -count:] * solved
    return reduced[:, :-1], reduced[:, -1]
