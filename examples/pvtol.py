"""A planar vertical take-off aircraft leaves hover and flies an ellipse."""

import numpy as np

import fbifast as fb

problem = fb.examples.pvtol()
print(fb.analyze(problem))

solution = fb.solve(problem, radius=0.5, tol=1e-9)
ctrl = fb.Controller.lqr(solution)
run = fb.simulate(ctrl, x0=np.zeros(6), w0=[0.5, 0], t_end=40)
print(repr(solution), ctrl, run, sep="\n")
print(f"Largest tracking error from t = 30 on: {np.abs(run.error[run.t >= 30]).max():.1e}")
