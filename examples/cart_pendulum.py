"""A cart tracks a Duffing oscillator while it balances a pendulum that starts 15° off the vertical."""

import numpy as np

import fbifast as fb

problem = fb.examples.cart_pendulum()
print(fb.analyze(problem))

solution = fb.solve(problem, radius=2.0, tol=1e-9)
ctrl = fb.Controller.lqr(solution, Q=4, R=1)
run = fb.simulate(ctrl, x0=[-0.25, 0, np.radians(15), 0], w0=[1.2, 0], t_end=30)
print(repr(solution), ctrl, run, sep="\n")
print(f"Largest tracking error from t = 20 on: {np.abs(run.error[run.t >= 20]).max():.1e}")
