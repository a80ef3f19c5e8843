"""Problems built round a chosen solution, so that the true error is known everywhere."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import fbifast as fb

w1, w2 = W = sympy.symbols("w1 w2")
R2 = w1**2 + w2**2

HARMONIC = (-w2, w1)
DUFFING = (w2, -w1 - w1**3 / 4)
PENDULUM = (w2, -sympy.sin(w1))
SKEWED = (w1 - 5 * w2, 2 * w1 - w2)
QUADRATIC = (w2, -w1 + w1**2 / 2)
PREDATOR_PREY = (1 - sympy.exp(w2), 2 * (sympy.exp(w1) - 1))
TWISTED = (-w2 * (1 + R2), w1 * (1 + R2))
REVERSIBLE = (-w2 + w1 * w2 / 2, w1 + w2**2 / 3)


@dataclass
class Case:
    """z' = L_s φ + matrix·d + coupling·(d² and d·w terms), with d = z − φ(w), has the solution z = φ(w).

    `units` rescales each state, `w_units` the exosystem's states, and `speed` time. With `steered`, an input
    enters the last equation and the first state must follow φ₁; the exact input is `steered`.
    """

    exosystem: tuple
    solution: list
    matrix: list
    radius: float
    coupling: float = 0.3
    units: list | None = None
    w_units: tuple = (1, 1)
    centre: tuple = (0, 0)
    speed: float = 1
    steered: sympy.Expr | None = None
    _points: dict = field(default_factory=dict)

    @cached_property
    def _own_w(self):
        return {w: (w - centre) / unit for w, centre, unit in zip(W, self.centre, self.w_units, strict=True)}

    @cached_property
    def _field(self):
        return [
            self.speed * unit * sympy.sympify(s).xreplace(self._own_w)
            for s, unit in zip(self.exosystem, self.w_units, strict=True)
        ]

    @cached_property
    def problem(self):
        count = len(self.solution)
        z, units = sympy.symbols(f"z0:{count}"), self.units or [1] * count
        d = [z[i] / units[i] - self.solution[i] for i in range(count)]
        rows = [
            sum(self.solution[i].diff(w) * s for w, s in zip(W, self.exosystem, strict=True))
            + sum(self.matrix[i][j] * d[j] for j in range(count))
            + self.coupling * d[i - 1] * (d[i] + sympy.sin(w1 + i * w2) / 2)
            for i in range(count)
        ]
        shared = {
            "states": z,
            "exosystem": fb.Exosystem(states=W, dynamics=self._field),
            "equilibrium": {"w1": self.centre[0], "w2": self.centre[1]}
            | {z[i].name: float(units[i] * self.solution[i].subs({w1: 0, w2: 0})) for i in range(count)},
        }
        if self.steered is not None:
            excess = sympy.Symbol("u") - self.steered
            rows[-1] += excess + excess**3
        rows = [self.speed * unit * row.xreplace(self._own_w) for row, unit in zip(rows, units, strict=True)]
        if self.steered is None:
            return fb.CenterManifoldProblem(dynamics=rows, **shared)
        return fb.RegulatorProblem(dynamics=rows, inputs=["u"], errors=[d[0].xreplace(self._own_w)], **shared)

    @cached_property
    def _exact(self):
        parts = [unit * part for unit, part in zip(self.units or [1] * len(self.solution), self.solution, strict=True)]
        parts += [] if self.steered is None else [self.steered]
        return sympy.lambdify(W, [part.xreplace(self._own_w) for part in parts])

    def exact(self, w):
        return np.stack(np.broadcast_arrays(*self._exact(w[..., 0], w[..., 1]), w[..., 0])[:-1], axis=-1)

    @property
    def user_radius(self):
        return self.radius * self.w_units[0]

    def points(self, radius=None):
        """The edge, found by integrating the exosystem, and random points inside it."""
        radius = radius or self.user_radius
        if radius not in self._points:
            edge = orbit(self.exosystem, radius / self.w_units[0], 1500)
            rng = np.random.default_rng(0)
            inside = np.tile(edge, (12, 1)) * np.sqrt(rng.random((12 * len(edge), 1)))
            self._points[radius] = np.vstack([edge, inside]) * self.w_units + self.centre
        return self._points[radius]

    def solve(self, **options):
        return fb.solve(self.problem, radius=self.user_radius, **options)

    def error(self, solution):
        """The true error in the measure of `tol`, over the components that are not constant."""
        w = self.points(solution.radius)
        exact = self.exact(w)
        scale = np.abs(exact - self.exact(np.array(self.centre, dtype=float))).max(axis=0)
        errors = np.abs(np.hstack([solution.state(w), solution.input(w)]) - exact).max(axis=0)
        return (errors[scale > 0] / scale[scale > 0]).max()


def orbit(exosystem, radius, points):
    """Points on the orbit through (radius, 0), by another method than the solver's."""
    field = sympy.lambdify(W, list(exosystem))

    def slope(angle, r):
        along = np.array([np.cos(angle), np.sin(angle)])
        velocity = field(*(r[0] * along))
        return [r[0] * (along @ velocity) / (along[0] * velocity[1] - along[1] * velocity[0])]

    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    r = solve_ivp(slope, (0, 2 * np.pi), [radius], "DOP853", angles, rtol=1e-13, atol=1e-15).y[0]
    return np.column_stack([r * np.cos(angles), r * np.sin(angles)])


def _cases():
    sin, cos, exp = sympy.sin, sympy.cos, sympy.exp
    wave = [sin(w1) * cos(w2), exp(w1 / 2) - 1 + w1 * w2]
    stable, saddle, spiral = [[-2, 1], [0, -3]], [[0, 1], [9, 0]], [[1, 3], [-3, 1]]
    chain = [[0, 1, 1], [0, 2, 1], [2, -1, 1]]
    harmonic_24 = sum((-1) ** k * sympy.binomial(24, 2 * k) * w1 ** (24 - 2 * k) * w2 ** (2 * k) for k in range(13))
    return {
        "harmonic": Case(HARMONIC, wave, stable, 3),
        "duffing": Case(DUFFING, wave, stable, 2),
        "duffing far out": Case(DUFFING, [sin(w1 / 2) + w2 / 9], [[-2]], 5),
        "pendulum": Case(PENDULUM, wave, saddle, 2.6),
        "skewed": Case(SKEWED, wave, spiral, 1.5),
        "quadratic": Case(QUADRATIC, wave, saddle, 1.6),
        "predator and prey": Case(PREDATOR_PREY, wave, spiral, 0.7),
        "twisted": Case(TWISTED, wave, stable, 1.5),
        "reversible": Case(REVERSIBLE, wave, saddle, 0.6),
        "stiff": Case(DUFFING, wave, [[-1e4, 1], [0, -1]], 1.5),
        "very stiff": Case(HARMONIC, [sin(3 * w1) * w2], [[-1e7]], 2),
        "strongly unstable": Case(DUFFING, wave, [[300, 1], [0, -200]], 1.5),
        "slow mode": Case(HARMONIC, wave, [[-0.01, 0], [1, -1]], 1.5, coupling=0),
        "badly scaled": Case(DUFFING, wave, saddle, 1.5, units=[1e-6, 1e6]),
        "scaled exosystem": Case(PENDULUM, wave, stable, 1.5, w_units=(1e-6, 1e6)),
        "slow": Case(DUFFING, wave, spiral, 1.5, speed=0.01, w_units=(1e3, 1)),
        "fast": Case(DUFFING, wave, saddle, 1.5, speed=1000, units=[1e6, 1e-3]),
        "off centre": Case(DUFFING, [5 + sin(w1), -40 + w2 * w1], stable, 1.5, centre=(3, -2)),
        "pole past the edge": Case(HARMONIC, [w1 / (1.05 - w1)], [[-2]], 1),
        "poles off the plane": Case(DUFFING, [1 / (1 + 25 * w1**2) - 1], [[3]], 1),
        "ring of poles": Case(HARMONIC, [w1 / (1e-2 + (R2 - 1) ** 2)], [[-2]], 1.5, coupling=0),
        "branch point": Case(QUADRATIC, [sympy.sqrt(1.1 - w1) - sympy.sqrt(1.1), sympy.log(1 + R2)], saddle, 1),
        "bump": Case(HARMONIC, [exp(-20 * ((w1 - 1) ** 2 + w2**2))], [[-2]], 2),
        "front": Case(DUFFING, [sympy.tanh(6 * w1 - 3)], [[-2]], 1.2),
        "flat start": Case(HARMONIC, [R2**8, w1**5], stable, 1.3),
        "aliased harmonic": Case(HARMONIC, [w1 + harmonic_24], [[-2]], 1, coupling=0),
        "steered": Case(DUFFING, [*wave, sin(w2)], chain, 1.5, coupling=0, steered=w1 * exp(w2 / 3)),
        "steered and scaled": Case(PENDULUM, wave, saddle, 2, units=[1e-5, 1e4], speed=50, steered=sin(w1 + w2)),
    }  # fmt: skip


CASES = _cases()


def random_case(seed):
    rng = np.random.default_rng(seed)

    def number(size=1):
        return round(float(rng.normal() * size), 2)

    def term():
        argument = number() * w1 + number() * w2 + number(0.3) * w1 * w2
        shapes = [sympy.sin, sympy.atan, sympy.tanh, lambda a: sympy.exp(a / 2), lambda a: 1 / (1 + a**2)]
        return number() * shapes[rng.integers(len(shapes))](argument + number(0.5))

    count = int(rng.integers(1, 4))
    basis = np.linalg.qr(rng.normal(size=(count, count)))[0]
    rates = rng.choice([-1, 1], count) * 10 ** rng.uniform(0, 2.5, count)
    exosystem, reach = [(HARMONIC, 2.5), (DUFFING, 2), (PENDULUM, 2.5), (SKEWED, 1), (PREDATOR_PREY, 0.6)][seed % 5]
    return Case(
        exosystem,
        [term() + term() for _ in range(count)],
        (basis * rates @ basis.T).round(2).tolist(),
        reach * rng.uniform(0.4, 1),
        units=(10.0 ** rng.integers(-6, 7, count)).tolist(),
        speed=10.0 ** int(rng.integers(-2, 4)),
    )
