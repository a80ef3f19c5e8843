"""Two ways to a periodic response with SciPy: shooting with LSODA, and `solve_bvp`.

Both are told where the switches and pulses in time are, which fbifast has to find.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint, solve_bvp
from scipy.optimize import fsolve

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Forced:
    """`rates(m, k)` is f(t, z) between the kth and the next of `cuts`, written with the functions of module m."""

    states: int
    cuts: Sequence[float]
    rates: Callable[[Any, int], Callable[..., Sequence[Any]]]


class _Scalars:
    """The functions of `math` under NumPy's names; they are far quicker on single numbers."""

    exp, sin, cos, tanh, maximum, minimum = math.exp, math.sin, math.cos, math.tanh, max, min


def shoot(problem: Forced, times: Array, *, tol: float, transient: int | None) -> Array:
    """The states at `times`, by Powell's method on the period map, after `transient` periods from zero.

    If `transient` is None, the equations are taken to be linear, and n + 1 runs are superposed.
    """
    stretches = [
        (problem.rates(_Scalars, k), np.concatenate([[a], times[(a < times) & (times < b)], [b]]))
        for k, (a, b) in enumerate(pairwise(problem.cuts))
    ]
    known: dict[bytes, tuple[Array, list[Array]]] = {}

    def run(start: Array, rtol: float) -> tuple[Array, list[Array]]:
        z, values = start, []
        for rate, at in stretches:
            path = odeint(
                lambda z, t, f=rate: f(t, *z.tolist()), z, at, rtol=rtol, atol=rtol, tcrit=at[-1:], mxstep=100_000
            )
            z = path[-1]
            values.append(path[1:-1])
        return z, values

    def defect(start: Array) -> Array:
        if (key := start.tobytes()) not in known:
            known[key] = run(start, tol)
        gap = known[key][0] - start
        # An exact zero stops the search at once, where further steps would only chase the integrator's error.
        return gap if np.abs(gap).max() > 3 * tol else 0 * gap

    def slopes(start: Array) -> Array:
        ends = np.array([run(start + move, 1e-7)[0] for move in 1e-3 * np.eye(problem.states)])
        return (ends - start - defect(start)).T / 1e-3 - np.eye(problem.states)

    start = np.zeros(problem.states)
    if transient is None:
        (end, values), *others = (run(z, tol) for z in np.vstack([start, np.eye(problem.states)]))
        weights = np.linalg.solve(np.eye(problem.states) - np.array([z - end for z, _ in others]).T, end)
        paths = np.array([np.concatenate(path) for _, path in others]) - np.concatenate(values)
        return np.concatenate(values) + np.tensordot(weights, paths, 1)
    for _ in range(transient):
        start = run(start, 1e-5)[0]
    first = slopes(start)
    root = fsolve(
        defect, start, fprime=lambda z: first if (z == start).all() else slopes(z), xtol=tol, full_output=True
    )[0]
    return np.concatenate(known[root.tobytes()][1])


def collocate(problem: Forced, times: Array, *, tol: float, nodes: int) -> Array:
    """The states at `times`, from one boundary-value problem in which each stretch is mapped to [0, 1]."""
    cuts, n = np.array(problem.cuts), problem.states
    lengths, rates = np.diff(cuts), [problem.rates(np, k) for k in range(len(cuts) - 1)]

    def stacked(s: Array, z: Array) -> Array:
        parts = [rate(cuts[k] + lengths[k] * s, *z[k * n : (k + 1) * n]) for k, rate in enumerate(rates)]
        return np.concatenate(parts) * np.repeat(lengths, n)[:, None]

    size = n * len(rates)
    ends = np.eye(size), -np.roll(np.eye(size), n, axis=0)
    mesh = np.linspace(0, 1, nodes)
    with np.errstate(all="ignore"):
        found = solve_bvp(
            stacked, lambda a, b: a - np.roll(b, n), mesh, np.zeros((size, nodes)), bc_jac=lambda *_: ends, tol=tol,
            max_nodes=3000,
        )  # fmt: skip
    stretch = np.searchsorted(cuts, times) - 1
    values = found.sol((times - cuts[stretch]) / lengths[stretch]).T.reshape(len(times), -1, n)
    return values[np.arange(len(times)), stretch]


def _around(centre: float, width: float, period: float) -> list[float]:
    return [0, centre - width, centre, centre + width, period]


def _dose(m: Any, t: Any, sharpness: float) -> Any:
    return m.exp(-((sharpness * m.sin(math.pi * (t - 7.3) / 24)) ** 2))


PI = math.pi
CASES = {
    "short_dose": Forced(
        2,
        _around(7.3, 0.0045, 24),
        lambda m, k: lambda t, a, b: ((75000 * _dose(m, t, 1e4) if 0 < k < 3 else 0) - 1.2 * a, 1.2 * a - 0.1 * b),
    ),
    "dose_on_a_rhythm": Forced(
        1,
        _around(7.3, 0.011, 24),
        lambda m, k: lambda t, c: (1 + m.sin(PI * t / 12) + (30000 * _dose(m, t, 4e3) if 0 < k < 3 else 0) - 0.1 * c,),
    ),
    "square_wave_by_root": Forced(1, [0, PI / 2, 3 * PI / 2, 2 * PI], lambda m, k: lambda t, v: ((1, -1, 1)[k] - v,)),
    "square_wave": Forced(1, [0, 0.4, 0.4 + PI, 2 * PI], lambda m, k: lambda t, v: ((-1, 1, -1)[k] - v,)),
    "steep_tanh": Forced(1, [0, 0.5, 1], lambda m, k: lambda t, v: (m.tanh(200 * m.sin(2 * PI * t)) - v,)),
    "rectified_sine": Forced(1, [0, PI], lambda m, k: lambda t, v: (m.sin(t) - v,)),
    "buck_converter": Forced(
        2, [0, 3e-6, 1e-5], lambda m, k: lambda t, i, v: (((12, 0)[k] - v) / 1e-4, (i - v / 5) / 2e-5)
    ),
    "quadratic_drag": Forced(
        2, [0, 2 * PI / 1.1], lambda m, k: lambda t, x, v: (v, -x - 0.5 * v * abs(v) + m.cos(1.1 * t))
    ),
    "contact": Forced(
        2,
        [0, 2 * PI / 0.9],
        lambda m, k: lambda t, x, v: (v, -x - 0.3 * v - 10 * m.maximum(x - 0.5, 0) + 0.5 * m.cos(0.9 * t)),
    ),
    "steep_friction": Forced(
        2, [0, 2 * PI / 0.8], lambda m, k: lambda t, x, v: (v, -x - 0.2 * v - 0.2 * m.tanh(1000 * v) + m.cos(0.8 * t))
    ),
    "duffing_cold": Forced(
        2, [0, 2 * PI / 1.2], lambda m, k: lambda t, x, v: (v, -x - 0.1 * v - x * x * x + 1.5 * m.cos(1.2 * t))
    ),
    "diode_rectifier": Forced(
        1,
        [0, 0.0045, 0.02],
        lambda m, k: (
            lambda t, v: (
                (1e-12 * (m.exp(m.minimum((5 * m.sin(100 * PI * t) - v) / 0.026, 40)) - 1) - v / 1000) / 1e-4,
            )
        ),
    ),
}
