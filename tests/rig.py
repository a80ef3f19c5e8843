"""A plant in closed loop with an exported controller. Its C comes from SymPy, and shares nothing with fbifast's."""

import ctypes
import re
import subprocess

import numpy as np
import sympy

import fbifast as fb
from fbifast.kernel.compiler import find_compiler

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow", "-Wdouble-promotion"]
OK, OUTSIDE, NOT_FINITE = 0, 1, 2

PLANT = """
#include <math.h>
static void rates(const double *z, const double *u, double *out) { %(rates)s }
void sense(const double *z, double *out) { %(sensors)s }
void move_on(double *z, const double *u) {
    double k[4][%(size)d], trial[%(size)d];
    for (int stage = 0; stage < 4; stage++) {
        const double reach = stage == 3 ? %(dt)r : %(dt)r / 2;
        for (int i = 0; i < %(size)d; i++) trial[i] = z[i] + (stage ? reach * k[stage - 1][i] : 0);
        rates(trial, u, k[stage]);
    }
    for (int i = 0; i < %(size)d; i++) z[i] += %(dt)r / 6 * (k[0][i] + 2 * k[1][i] + 2 * k[2][i] + k[3][i]);
}
/* Many steps of a controller in single precision, whose sensors may be dead. Returns its last status. */
int repeat(int step(void *, const float *, float *), void *state, double *z, long count, int blind) {
    int status = 0;
    while (count--) {
        double wide[%(size)d];
        float y[%(size)d], u[%(size)d] = {0};
        sense(z, wide);
        for (int i = 0; i < %(measurements)d; i++) y[i] = blind ? NAN : wide[i];
        status = step(state, y, u);
        for (int i = 0; i < %(size)d; i++) wide[i] = u[i];
        if (!blind) move_on(z, wide);
    }
    return status;
}
"""


def load(source, *flags):
    library = source.with_suffix(".so")
    subprocess.run([*find_compiler().command, *flags, "-shared", "-fPIC", source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library))


class Plant:
    """Its state z is x and then w. It takes one Runge–Kutta step for each sample."""

    def __init__(self, problem, measured, dt, folder):
        names = [*problem.states, *problem.exosystem.states]
        places = {name: sympy.Symbol(f"z[{i}]") for i, name in enumerate(names)}
        places |= {name: sympy.Symbol(f"u[{i}]") for i, name in enumerate(problem.inputs)} | dict(problem.parameters)

        def statements(expressions):
            known = (e.subs({s: places[s.name] for s in e.free_symbols}) for e in map(sympy.sympify, expressions))
            return " ".join(f"out[{i}] = {sympy.ccode(expression)};" for i, expression in enumerate(known))

        rates = sympy.Matrix(problem.dynamics)
        if problem.mass_matrix is not None:
            rates = sympy.Matrix(problem.mass_matrix).LUsolve(rates)
        self.dt, self.measurements = dt, len(measured)
        fields = {"rates": statements([*rates, *problem.exosystem.dynamics]), "sensors": statements(measured)}
        source = folder / f"plant{len(list(folder.glob('plant*.c')))}.c"
        source.write_text(PLANT % (fields | {"size": len(names), "dt": dt, "measurements": len(measured)}))
        self.library = load(source, "-O1")

    def run(self, step, start, count, spoil=lambda k, y: y):
        """z, u and the status at each sample. `step` maps y to u and a status; `spoil` alters sample k's y."""
        z, y, rows = np.array(start, dtype=float), np.zeros(self.measurements), []
        for k in range(count):
            self.library.sense(z.ctypes, y.ctypes)
            u, status = step(spoil(k, y.copy()))
            rows.append((z.copy(), np.array(u, dtype=float), status))
            self.library.move_on(z.ctypes, rows[-1][1].ctypes)
        return tuple(map(np.array, zip(*rows, strict=True)))


def in_python(controller, x, w):
    """The `step` of a sampled controller that starts from these guesses."""
    state = controller.initial_state(x=x, w=w)

    def step(y):
        nonlocal state
        u, state = controller.step(state, y)
        return u, int(state.status)

    return step


class InC:
    """A controller that is exported under the name `it`, compiled strictly, and loaded."""

    def __init__(self, controller, folder, **options):
        self.controller, self.real = controller, np.float32 if options.get("precision") == "single" else np.float64
        self.source, header = fb.export_c(controller, folder / "it", **options)
        self.header = header.read_text(encoding="utf-8")
        self.library = load(self.source, *STRICT, "-Os")
        self.states, self.inputs = (self.macro(name) for name in ("STATES", "INPUTS"))

    def macro(self, name):
        return int(re.search(rf"#define IT_{name} (\d+)", self.header)[1])

    def _call(self, function, *arguments):
        arrays = [np.ascontiguousarray(argument, dtype=self.real) for argument in arguments]
        return getattr(self.library, f"it_{function}")(*(array.ctypes for array in arrays))

    def steady_state(self, points):
        """The status, and π and κ, at each point."""
        out = np.full((len(points), self.states + self.inputs), np.nan, dtype=self.real)
        codes = [self._call("steady_state", w, row, row[self.states :]) for w, row in zip(points, out, strict=True)]
        return np.array(codes), out

    def control(self, x, w):
        u = np.full(self.inputs, np.nan, dtype=self.real)
        return u, self._call("control", x, w, u)

    def start(self, x, w):
        """The `step` of a sampled controller that starts from these guesses. `state` then begins with x and w."""
        self.state = state = np.full(1000, np.nan, dtype=self.real)
        self._call("init", state, x, w)

        def step(y):
            u = np.full(self.inputs, np.nan, dtype=self.real)
            return u, self._call("step", state, y, u)

        return step
