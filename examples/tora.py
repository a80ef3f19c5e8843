"""A rotor holds a mass on a spring still against a periodic force. Draws tora.png."""

import warnings

import numpy as np

import fbifast as fb

with warnings.catch_warnings(action="ignore", category=fb.UniquenessWarning):
    solution = fb.solve(fb.examples.tora(), radius=1.2)
assert np.isclose(solution.state([1.0, 0.5])[2], -np.arcsin(1.0 / 1.8))
controller = fb.Controller.lqr(solution, Q={"x1": 100, "x2": 100}, scheduled=True)
run = fb.simulate(controller, w0=[0, 1], t_end=40)
assert np.abs(run.error[run.t >= 35]).max() < 1e-5
print(controller, run, sep="\n")
run.plot(["x1", "x3"])[0].figure.savefig("tora.png", dpi=80)
