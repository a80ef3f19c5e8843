"""Ready-made problems: the three in Aguilar and Krener's paper, and three classic plants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .checks.names import quote, suggest
from .errors import ProblemError
from .problem.exosystem import Exosystem
from .problem.problem import CenterManifoldProblem, Problem, RegulatorProblem

__all__ = [
    "EXAMPLES",
    "Example",
    "ball_and_beam",
    "cart_pendulum",
    "egg_carton",
    "egg_carton_exact",
    "find_example",
    "pendulum_zero_dynamics",
    "pvtol",
    "volcano",
    "volcano_exact",
]

_PENDULUM_PARAMETERS = {"g": 10, "l": "1/3", "a": 0.25}


def egg_carton() -> CenterManifoldProblem:
    """A three-state saddle whose centre manifold is (w1, w2, sin w1 sin w2)."""
    return _graph_problem("sin(z1)*sin(z2)", "cos(z1)*sin(z2)", "sin(z1)*cos(z2)")


def egg_carton_exact(w: ArrayLike) -> NDArray[np.float64]:
    """The centre manifold of `egg_carton`: (..., 2) -> (..., 3)."""
    w1, w2 = _coordinates(w)
    return np.stack([w1, w2, np.sin(w1) * np.sin(w2)], axis=-1)


def volcano() -> CenterManifoldProblem:
    """A three-state saddle whose centre manifold is (w1, w2, sin(q) exp(1 - q)), with q = w1² + w2²."""
    q = "z1^2 + z2^2"
    slope = f"(cos({q}) - sin({q}))*exp(1 - ({q}))"
    return _graph_problem(f"sin({q})*exp(1 - ({q}))", f"2*z1*{slope}", f"2*z2*{slope}")


def volcano_exact(w: ArrayLike) -> NDArray[np.float64]:
    """The centre manifold of `volcano`: (..., 2) -> (..., 3)."""
    w1, w2 = _coordinates(w)
    q = w1**2 + w2**2
    return np.stack([w1, w2, np.sin(q) * np.exp(1 - q)], axis=-1)


def pendulum_zero_dynamics() -> CenterManifoldProblem:
    """The pendulum of `cart_pendulum` while the cart tracks w1 exactly: z = (x3, x4 + x2 cos(x3) / l)."""
    return CenterManifoldProblem(
        states=["z1", "z2"],
        dynamics=["z2 - w2*cos(z1)/l", "g/l*sin(z1) - z2*w2*sin(z1)/l + w2^2*sin(z1)*cos(z1)/l^2"],
        exosystem=_duffing(),
        parameters=_PENDULUM_PARAMETERS,
    )


def cart_pendulum() -> RegulatorProblem:
    """A cart at x1, with acceleration u, tracks a Duffing oscillator and balances a pendulum at angle x3."""
    return RegulatorProblem(
        states=["x1", "x2", "x3", "x4"],
        inputs=["u"],
        dynamics=["x2", "u", "x4", "g/l*sin(x3) - cos(x3)*u/l"],
        errors=["x1 - w1"],
        exosystem=_duffing(),
        parameters=_PENDULUM_PARAMETERS,
    )


def pvtol() -> RegulatorProblem:
    """A planar vertical take-off aircraft with roll angle a flies an ellipse.

    Gravity is 1, u1 is the thrust beyond hover and u2 the rolling moment, which pushes sideways by eps*u2.
    """
    return RegulatorProblem(
        states=["x", "vx", "y", "vy", "a", "va"],
        inputs=["u1", "u2"],
        dynamics=[
            "vx",
            "-(1 + u1)*sin(a) + eps*u2*cos(a)",
            "vy",
            "(1 + u1)*cos(a) + eps*u2*sin(a) - 1",
            "va",
            "u2",
        ],
        errors=["x - w1", "y - w2/4"],
        exosystem=Exosystem(["w1", "w2"], ["w2", "-w1"]),
        parameters={"eps": 0.5},
    )


def ball_and_beam() -> RegulatorProblem:
    """A ball at x1 on a beam at angle x3 follows a sinusoid, in the model of Hauser, Sastry and Kokotović.

    The input is the beam's angular acceleration. The relative degree is not well defined at the origin.
    """
    return RegulatorProblem(
        states=["x1", "x2", "x3", "x4"],
        inputs=["u"],
        dynamics=["x2", "B*(x1*x4^2 - g*sin(x3))", "x4", "u"],
        errors=["x1 - w1"],
        exosystem=Exosystem(["w1", "w2"], ["omega*w2", "-omega*w1"]),
        parameters={"B": 0.7143, "g": 9.81, "omega": "pi/5"},
    )


@dataclass(frozen=True)
class Example:
    """An example with the settings that show it.

    Attributes:
        problem: Makes the problem.
        summary: One line about it.
        radius: A radius out to which it has a solution.
        annuli: The paper's number of annuli, or `None` if the paper does not solve it.
        order: The paper's order, or `None`.
        exact: The closed form of the states, (..., 2) -> (..., n), or `None`.
    """

    problem: Callable[[], Problem]
    summary: str
    radius: float
    annuli: int | None = None
    order: int | None = None
    exact: Callable[[ArrayLike], NDArray[np.float64]] | None = None


EXAMPLES: dict[str, Example] = {
    "egg_carton": Example(egg_carton, "A centre manifold shaped like an egg carton", 5.0, 10, 2, egg_carton_exact),
    "volcano": Example(volcano, "A centre manifold on which Taylor polynomials fail", 3.0, 60, 1, volcano_exact),
    "pendulum_zero_dynamics": Example(
        pendulum_zero_dynamics, "The zero dynamics of an inverted pendulum on a cart", 2.0, 40, 2
    ),
    "cart_pendulum": Example(cart_pendulum, "A cart tracks a Duffing oscillator and balances a pendulum", 2.0, 40, 2),
    "pvtol": Example(pvtol, "A planar vertical take-off aircraft flies an ellipse", 0.5),
    "ball_and_beam": Example(ball_and_beam, "A ball on a beam tracks a sinusoid", 3.0),
}


def find_example(name: str) -> Example:
    """Return an example by name. Hyphens may stand for underscores; "pendulum" is the zero dynamics."""
    key = str(name).strip().lower().replace("-", "_").replace(" ", "_")
    key = "pendulum_zero_dynamics" if key == "pendulum" else key
    if key not in EXAMPLES:
        raise ProblemError(f"unknown example {quote(name)}.{suggest(key, EXAMPLES)} Examples: {', '.join(EXAMPLES)}.")
    return EXAMPLES[key]


def _duffing() -> Exosystem:
    return Exosystem(["w1", "w2"], ["w2", "-w1 - a*w1^3"])


def _graph_problem(height: str, slope1: str, slope2: str) -> CenterManifoldProblem:
    """Return a system whose centre manifold is the graph of ρ, given ρ(z1, z2) and its two derivatives.

    It is the paper's linear system in the coordinates z = (-3 x1, 9 x1 - 6 x2, x3 - x2 + ρ(z1, z2)).
    """
    gap = f"(z3 - {height})"
    rate1 = "3/2*z1 + z2/2 - 3/2*w1 - 3/2*w2"
    rate2 = f"-3/2*z1 - z2/2 - 6*{gap} + 5/2*w1 + w2/2"
    rate3 = f"5/6*z1 + z2/6 - {gap} - 5/6*w1 - w2/6 + {slope1}*({rate1}) + {slope2}*({rate2})"
    return CenterManifoldProblem(["z1", "z2", "z3"], [rate1, rate2, rate3], Exosystem(["w1", "w2"], ["-w2", "w1"]))


def _coordinates(w: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    points = np.asarray(w, dtype=float)
    if points.shape[-1:] != (2,):
        raise ProblemError(f"points must have the shape (..., 2), not {points.shape}")
    return points[..., 0], points[..., 1]
