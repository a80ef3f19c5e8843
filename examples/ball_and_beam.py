"""A ball starts at rest in the middle of a beam and then tracks a sinusoid of amplitude 3."""

import numpy as np

import fbifast as fb

problem = fb.examples.ball_and_beam()
print(fb.analyze(problem))

solution = fb.solve(problem, radius=3.0, tol=1e-9)
ctrl = fb.Controller.lqr(solution)
run = fb.simulate(ctrl, x0=np.zeros(4), w0=[0, 3], t_end=40)
print(repr(solution), ctrl, run, sep="\n")
print(f"Largest tracking error from t = 30 on: {np.abs(run.error[run.t >= 30]).max():.1e}")
