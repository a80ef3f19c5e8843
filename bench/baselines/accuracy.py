"""True values of the workloads, and the error of any solution against them.

Where there is no closed form, each exosystem orbit is solved on its own by Fourier collocation in time,
with no polar coordinates, series or patches. Only P and its Jacobian are shared with the baselines.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import ceil

import numpy as np
import sympy
from scipy import fft, sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..workloads import Array, Workload
from . import trigonometric
from .baseline import make_model
from .model import BaselineError, Model

# One-sided patches are at their worst just inside a seam. The inset is wider than a solver's error in
# the seam's position, so a point does not slip onto the next patch, where the error is least.
_INSET = 1e-6
# A prime count and an offset keep the points off every solver's nodes.
_PHASES = trigonometric.angles(151) + 0.01
_SPREAD = 7

_model = cache(make_model)


@dataclass(frozen=True)
class Truth:
    """Points `w` of shape (orbits, phases, 2), on the orbits through (`radii`, 0), and the values there."""

    radii: Array
    w: Array
    state: Array
    input: Array


def truth(workload: Workload, *, annuli: int = 1) -> Truth:
    """Values just inside the outer edge and each seam of `annuli` equal steps, and on orbits between."""
    fractions = sorted({Fraction(j + 1, count) for count in (annuli, _SPREAD) for j in range(count)})
    radii = np.array([_start(workload, fraction) for fraction in fractions])
    w, values = map(np.array, zip(*(_samples(workload, fraction) for fraction in fractions), strict=True))
    states = _model(workload).states
    return Truth(radii, w, values[..., :states], values[..., states:])


def error(
    workload: Workload,
    state: Callable[[Array], Array],
    *,
    input: Callable[[Array], Array] | None = None,
    annuli: int = 1,
    patches: range | None = None,
    relative: bool = True,
) -> float:
    """The largest, over the components, of max |error| / max |value|, or of max |error| if not `relative`.

    Give the solution's `annuli`, so that its seams are sampled. `patches` confines the error to those
    annuli; the values that scale it still come from the whole domain. A NaN counts as an infinite error.
    """
    true = truth(workload, annuli=annuli)
    annulus = true.radii * (annuli / workload.radius)
    chosen = slice(None) if patches is None else (patches.start < annulus) & (annulus < patches.stop)
    pairs = [(state, true.state)] + ([] if input is None else [(input, true.input)])
    errors = [
        np.abs(function(true.w[chosen]) - values[chosen]).max(axis=(0, 1))
        / (np.abs(values).max(axis=(0, 1)) if relative else 1)
        for function, values in pairs
    ]
    worst = float(np.concatenate(errors).max())
    return np.inf if np.isnan(worst) else worst


def orbit_values(workload: Workload, point: Array, phases: Array, *, nodes: int = 33) -> tuple[Array, Array]:
    """w and the unknowns along the orbit from `point`, at `phases` (2π is a period), from a cold start."""
    model = _model(workload)
    frequency, path = _exosystem_orbit(model, point)
    z = _resolved_response(model, frequency, path, np.zeros((model.size, nodes)))
    return path(phases).T, _resample(z, phases).T


def _start(workload: Workload, fraction: Fraction) -> float:
    return workload.radius * float(fraction) * (1 - _INSET)


@cache
def _samples(workload: Workload, fraction: Fraction) -> tuple[Array, Array]:
    point = np.array([_start(workload, fraction), 0.0])
    if workload.exact is None:
        return orbit_values(workload, point, _PHASES)
    w = _exosystem_orbit(_model(workload), point)[1](_PHASES).T
    return w, workload.exact(w)


def _resample(values: Array, phases: Array) -> Array:
    return trigonometric.spectrum(values) @ trigonometric.basis(phases, values.shape[-1])


def _exosystem_orbit(model: Model, point: Array) -> tuple[float, Callable[[Array], Array]]:
    """The frequency of the orbit from `point`, and w as a function of the phase."""
    w1, w2 = model.exosystem[0].gens
    dynamics = [s.as_expr() for s in model.exosystem]
    if dynamics == [-w2, w1]:
        radius, angle = np.hypot(*point), np.arctan2(point[1], point[0])
        return 1.0, lambda phase: radius * np.array([np.cos(phase + angle), np.sin(phase + angle)])
    turning = (w1 * dynamics[1] - w2 * dynamics[0]) / (w1**2 + w2**2)
    rates = sympy.lambdify([sympy.Dummy(), [w1, w2, sympy.Dummy()]], [*dynamics, turning], "math")

    def full_turn(t: float, y: Array) -> float:
        return abs(y[2]) - 2 * np.pi

    full_turn.terminal = True  # type: ignore[attr-defined]
    run = solve_ivp(rates, (0, 1e4), [*point, 0], "DOP853", events=full_turn, dense_output=True, rtol=3e-14, atol=1e-16)
    frequency = 2 * np.pi / run.t_events[0][0]
    return frequency, lambda phase: run.sol(phase % (2 * np.pi) / frequency)[:2]


def _resolved_response(model: Model, frequency: float, path: Callable[[Array], Array], z: Array) -> Array:
    """Refine the grid until the top harmonics of every component are below 1e-12 of its size."""
    while (nodes := z.shape[1]) < 1000:
        z = _response(model, frequency, path(trigonometric.angles(nodes)), z)
        tail = np.abs(trigonometric.spectrum(z)[:, -8:]).max(axis=1)
        if np.all(tail <= 1e-12 * np.abs(z).max(axis=1) + 1e-15 * np.abs(z).max()):
            return z
        z = _resample(z, trigonometric.angles(2 * ceil(0.7 * nodes) + 1))
    raise BaselineError("the true orbit is not resolved by 1000 nodes")


def _response(model: Model, frequency: float, w: Array, z: Array) -> Array:
    """The periodic solution of z' = P(z, w), by Newton's method."""
    mass = frequency * (np.arange(model.size) < model.states)
    for _ in range(30):
        residual = model.field(z, w) - mass[:, None] * trigonometric.derivative(z)
        step = _linear_response(model, mass, model.jacobian(z, w), residual)
        z = z + step
        if np.abs(step).max() <= 1e-9 * np.abs(z).max():
            return z
    raise BaselineError("Newton's method did not converge on the true orbit")


def _linear_response(model: Model, mass: Array, entries: Array, forcing: Array) -> Array:
    """Solve mass x' = A x + forcing by GMRES, preconditioned by the mean of A, harmonic by harmonic."""
    n, nodes = forcing.shape
    mean = entries.mean(axis=1)
    harmonics = np.arange(nodes // 2 + 1)
    A = sparse.csr_array((mean, (model.rows, model.columns)), shape=(n, n))
    blocks = sparse.kron(sparse.eye_array(len(harmonics)), A, format="csc")
    factors = splu(sparse.diags_array(1j * np.outer(harmonics, mass).ravel(), format="csc") - blocks, "MMD_AT_PLUS_A")
    ripple = entries - mean[:, None]
    add_rows = sparse.csr_array((np.ones(len(mean)), (model.rows, np.arange(len(mean)))), (n, len(mean)))

    def mean_response(b: Array) -> Array:
        return fft.irfft(factors.solve(fft.rfft(b).T.ravel()).reshape(-1, n).T, nodes).ravel()

    def apply(x: Array) -> Array:
        return x - mean_response(add_rows @ (ripple * x.reshape(n, nodes)[model.columns]))

    operator = LinearOperator((n * nodes, n * nodes), apply, dtype=float)
    x, info = gmres(operator, mean_response(forcing), rtol=1e-6, restart=100, maxiter=5)
    if info:
        raise BaselineError("GMRES did not converge on the true orbit")
    return x.reshape(n, nodes)
