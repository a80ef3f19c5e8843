"""The cart and pendulum follow an offset and two tones. Draws cart_two_tones.png."""

import numpy as np

import fbifast as fb

solution = fb.solve(fb.examples.cart_two_tones())
controller = fb.Controller.lqr(solution, Q=4, R=1)
run = fb.simulate(controller, t_end=30)
reference = 0.5 + np.sin(run.t) + 0.2 * np.sin(np.sqrt(5) * run.t)
assert np.abs(run.x[:, 0] - reference)[run.t >= 20].max() < 1e-7
print(repr(solution), controller, run, sep="\n")
run.plot(["x1", "x3"])[0].figure.savefig("cart_two_tones.png", dpi=80)
