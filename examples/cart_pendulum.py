"""A cart follows a Duffing oscillator and balances a pendulum. Draws cart_pendulum.png."""

import numpy as np

import fbifast as fb

solution = fb.solve(fb.examples.cart_pendulum(), radius=2.0, tol=1e-9)
controller = fb.Controller.lqr(solution, Q=4, R=1)
run = fb.simulate(controller, x0=[-0.25, 0, np.radians(15), 0], w0=[1.2, 0], t_end=30)
assert np.abs(run.error[run.t >= 20]).max() < 1e-8
print(repr(solution), controller, run, sep="\n")
run.plot(["x1", "x3"])[0].figure.savefig("cart_pendulum.png", dpi=80)
