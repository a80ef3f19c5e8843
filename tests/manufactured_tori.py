"""Problems for several oscillators and constants, built round a chosen solution."""

import json
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import fbifast as fb

SIGNALS = json.loads((Path(__file__).parent / "data" / "signals.json").read_text())
TWO_TONES = {"w1": "w2", "w2": "-w1", "w3": "sqrt(5)*w4", "w4": "-sqrt(5)*w3"}
TUNABLE = {"w1": "k*w2", "w2": "-k*w1", "k": "0"}


def exosystem(rates):
    return fb.Exosystem(list(rates), list(rates.values()))


def plant(rates, driver=TWO_TONES, **options):
    return fb.CenterManifoldProblem(list(rates), list(rates.values()), exosystem(driver), **options)


@cache
def reference_case(name):
    """The problem, and the arguments that give its domain."""
    case = SIGNALS[name]
    parts = {key: case[key] for key in ("states", "inputs", "dynamics", "errors")}
    domain = {"radius": case["radius"], "ranges": case.get("ranges")}
    return fb.RegulatorProblem(**parts, exosystem=fb.Exosystem(**case["exosystem"])), domain


def all_unknowns(solution, w):
    return np.concatenate([solution.state(w), solution.input(w)], axis=-1)


@dataclass
class Case:
    """z' = L_s φ + matrix·d + 0.3·(terms in d² and d·w), with d = z − φ(w), has the solution z = φ(w).

    `centre` gives the exosystem's equilibrium in its constants. With `steered`, an input enters the last equation
    and the first state must follow φ₁; the exact input is `steered`.
    """

    rates: dict
    solution: list
    matrix: list
    radius: dict
    ranges: dict = field(default_factory=dict)
    centre: dict = field(default_factory=dict)
    steered: str | None = None

    @cached_property
    def _parts(self):
        w = sympy.symbols(list(self.rates))
        exact = [*self.solution, *([self.steered] if self.steered else [])]
        return w, sympy.sympify(list(self.rates.values())), sympy.sympify(exact)

    def _rest(self, constants):
        values = {name: float(sympy.sympify(text).subs(constants)) for name, text in self.centre.items()}
        return np.array([{**constants, **values}.get(name, 0.0) for name in self.rates])

    @cached_property
    def operating_point(self):
        return self._rest({name: (low + high) / 2 for name, (low, high) in self.ranges.items()})

    @cached_property
    def problem(self):
        (w, rates, exact), count = self._parts, len(self.solution)
        z, u = sympy.symbols(f"z0:{count}"), sympy.Symbol("u")
        d = [state - part for state, part in zip(z, exact, strict=False)]
        rows = [
            sum(exact[i].diff(state) * rate for state, rate in zip(w, rates, strict=True))
            + sum(weight * gap for weight, gap in zip(self.matrix[i], d, strict=True))
            + 0.3 * d[i - 1] * (d[i] / (1 + d[i] ** 2) + sympy.sin(w[0] + i * w[-1]) / 2)
            for i in range(count)
        ]
        guess = np.concatenate([self.operating_point, self.exact(self.operating_point)])
        shared = {"states": z, "exosystem": exosystem(self.rates)}
        shared["equilibrium"] = dict(zip([*self.rates, *map(str, z), "u"], guess.tolist(), strict=False))
        if self.steered is None:
            return fb.CenterManifoldProblem(dynamics=rows, **shared)
        rows[-1] += u - exact[-1] + (u - exact[-1]) ** 3
        return fb.RegulatorProblem(dynamics=rows, inputs=[u], errors=[d[0]], **shared)

    def exact(self, w):
        values = sympy.lambdify(self._parts[0], self._parts[2])(*np.moveaxis(w, -1, 0))
        return np.stack(np.broadcast_arrays(*values, w[..., 0])[:-1], axis=-1)

    def slopes(self, w):
        names, _, exact = self._parts
        matrix = sympy.lambdify(names, sympy.Matrix(exact[: len(self.solution)]).jacobian(names))
        return np.array([matrix(*point) for point in w], dtype=float)

    @cached_property
    def points(self):
        """Points on 60 trajectories, many of them on the edge or with an oscillator at rest, found by integrating."""
        rng, names = np.random.default_rng(0), list(self.rates)
        starts = []
        for _ in range(60):
            constants = {name: np.interp(rng.uniform(-1, 2), (0, 1), span) for name, span in self.ranges.items()}
            starts.append(self._rest(constants))
            for name, size in self.radius.items():
                starts[-1][names.index(name)] += size * np.clip(rng.uniform(-0.3, 1.8), 0, 1)
        rates = sympy.lambdify(self._parts[0], self._parts[1])

        def flow(t, y):
            return np.ravel(np.broadcast_arrays(*rates(*y.reshape(len(names), -1)), y[:60])[:-1])

        times = np.sort(rng.uniform(0, 20, 50))
        run = solve_ivp(flow, (0, 20), np.transpose(starts).ravel(), "DOP853", times, rtol=3e-14, atol=1e-14)
        return run.y.reshape(len(names), -1).T

    def solve(self, tol):
        return fb.solve(self.problem, radius=self.radius, ranges=self.ranges, tol=tol)

    def error(self, solution):
        """In the measure of `tol`."""
        exact = self.exact(self.points)
        sizes = np.abs(exact - self.exact(self.operating_point)).max(axis=0)
        return (np.abs(all_unknowns(solution, self.points) - exact) / sizes).max()


CASES = {
    "three tones": Case(
        TWO_TONES | {"w5": "pi*w6", "w6": "-pi*w5"},
        ["sin(w1 + w3) + w5*w2", "exp(w6 - w4/2)"],
        [[-1, 2], [-2, -1]],
        {"w1": 1, "w3": 0.5, "w5": 0.3},
    ),
    "stiff modes": Case(
        TWO_TONES,
        ["sin(w1)*cos(w3)", "1e-6/(2 + w2 + w4)", "1e5*w1*exp(w3)"],
        [[-1e6, 0, 0], [0, 1e3, 0], [0, 0, -1e9]],
        {"w1": 1, "w3": 0.4},
    ),
    "commensurate": Case(
        TWO_TONES | {"w3": "2*w4", "w4": "-2*w3"}, ["log(3 + w1*w3 + w2)"], [[-2]], {"w2": 1, "w3": 0.8}
    ),
    "nonlinear oscillators": Case(
        {"w1": "w2", "w2": "-sin(w1)", "w3": "w3*(1 - w4)", "w4": "2*w4*(w3 - 1)"},
        ["w1*w3 + cos(w2)", "w4^2 - w2"],
        [[0, 1], [-3, -2]],
        {"w1": 1.5, "w3": 0.5},
        centre={"w3": "1", "w4": "1"},
        steered="w1 + w3*w4",
    ),
    "constants in an oscillator": Case(
        {"w1": "k*w2", "w2": "-k*(w1 - c) - (w1 - c)^3", "k": "0", "c": "0"},
        ["sin(w1) + k*w2"],
        [[-1]],
        {"w1": 0.7},
        {"k": (1, 2), "c": (-1, 1.5)},
        centre={"w1": "c"},
    ),
    "two tones and two constants": Case(
        TWO_TONES | {"w1": "k*w2", "w2": "-k*w1", "k": "0", "c": "0"},
        ["c*sin(w1) + w3/k", "exp(c/2) + w2*w4"],
        [[-1, 1], [-1, -2]],
        {"w1": 0.7, "w3": 0.5},
        {"k": (1, 1.5), "c": (-1, 2)},
    ),
    "a far operating point": Case(
        {"w1": "w2", "w2": "-w1", "c": "0"},
        ["sqrt(c + w1)", "atan(c - 40) + w2"],
        [[-1, 0], [0.5, -2]],
        {"w1": 0.5},
        {"c": (1, 200)},
    ),
    "constants alone": Case(
        {"a": "0", "b": "0"}, ["a/(1 + b^2)", "log(a)*b"], [[-1, 0], [1, -1]], {}, {"a": (0.1, 5), "b": (-2, 3)}
    ),
}
