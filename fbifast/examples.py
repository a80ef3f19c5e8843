"""Ready-made problems: the three in Aguilar and Krener's paper, and classic plants."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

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
    "buck_converter",
    "cart_pendulum",
    "cart_two_tones",
    "egg_carton",
    "egg_carton_exact",
    "find_example",
    "pendulum_zero_dynamics",
    "pvtol",
    "tora",
    "two_link_arm",
    "volcano",
    "volcano_exact",
]

_PENDULUM_PARAMETERS = {"g": 10, "l": "1/3", "a": 0.25}
_CART: dict[str, Any] = {
    "states": ["x1", "x2", "x3", "x4"],
    "inputs": ["u"],
    "dynamics": ["x2", "u", "x4", "g/l*sin(x3) - cos(x3)*u/l"],
}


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
    return RegulatorProblem(**_CART, errors=["x1 - w1"], exosystem=_duffing(), parameters=_PENDULUM_PARAMETERS)


def cart_two_tones() -> RegulatorProblem:
    """The cart of `cart_pendulum` follows an offset and two tones that have no common period."""
    reference = Exosystem.from_signals({"r": "0.5 + sin(t) + 0.2*sin(sqrt(5)*t)"})
    return RegulatorProblem(**_CART, errors=["x1 - r"], exosystem=reference, parameters={"g": 10, "l": "1/3"})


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


def tora() -> RegulatorProblem:
    """A translational oscillator at x1 is held still against the force w1 by a rotating mass at angle x3.

    The input is the torque on that mass, and eps couples the two motions.
    """
    return RegulatorProblem(
        states=["x1", "x2", "x3", "x4"],
        inputs=["u"],
        definitions={"coupling": "eps*cos(x3)"},
        mass_matrix=[[1, 0, 0, 0], [0, 1, 0, "coupling"], [0, 0, 1, 0], [0, "coupling", 0, 1]],
        dynamics=["x2", "-x1 + eps*x4^2*sin(x3) + w1", "x4", "u"],
        errors=["x1"],
        exosystem=Exosystem(["w1", "w2"], ["omega*w2", "-omega*w1"]),
        parameters={"eps": 0.2, "omega": 3},
    )


def two_link_arm() -> RegulatorProblem:
    """The upper link of a hanging arm, at angle q1, follows a sinusoid while the lower one swings freely.

    Each link has length l and a mass m at its end. The torque tau acts at the shoulder, and b damps the elbow.
    """
    return RegulatorProblem(
        states=["q1", "q2", "v1", "v2"],
        inputs=["tau"],
        definitions={"coupling": "J*(1 + cos(q2))", "h": "J*sin(q2)", "lower_weight": "m*g*l*sin(q1 + q2)"},
        mass_matrix=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, "J + 2*coupling", "coupling"], [0, 0, "coupling", "J"]],
        dynamics=[
            "v1",
            "v2",
            "tau + h*(2*v1*v2 + v2^2) - 2*m*g*l*sin(q1) - lower_weight",
            "-h*v1^2 - lower_weight - b*v2",
        ],
        errors=["q1 - w1"],
        exosystem=Exosystem(["w1", "w2"], ["omega*w2", "-omega*w1"]),
        parameters={"m": 1, "l": 1, "J": "m*l^2", "g": 10, "b": 1, "omega": 2},
    )


def buck_converter(*, duty: float = 0.3) -> dict[str, Any]:
    """The arguments of `periodic_response` for a converter that switches 12 V at 100 kHz, for a share `duty`."""
    return {
        "states": ["i", "v"],
        "dynamics": ["(where(mod(t, T) < duty*T, supply, 0) - v)/L", "(i - v/R)/C"],
        "parameters": {"supply": 12, "duty": duty, "T": 1e-5, "L": 1e-4, "C": 2e-5, "R": 5},
        "period": 1e-5,
    }


@dataclass(frozen=True)
class Example:
    """An example with the settings that show it.

    Attributes:
        problem: Makes the problem.
        summary: One line about it.
        radius: A radius out to which it has a solution, or `None` if its signals set the domain.
        annuli: The paper's number of annuli, or `None` if the paper does not solve it.
        order: The paper's order, or `None`.
        exact: The closed form of the states, (..., 2) -> (..., n), or `None`.
    """

    problem: Callable[[], Problem]
    summary: str
    radius: float | None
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
    "tora": Example(tora, "A rotating mass holds an oscillator still against a periodic force", 1.2),
    "two_link_arm": Example(two_link_arm, "An arm with a mass matrix swings its upper link", 0.6),
    "cart_two_tones": Example(cart_two_tones, "The cart and pendulum follow an offset and two tones", None),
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
