"""A ball on a beam follows a sinusoid. Draws ball_and_beam.png."""

import numpy as np

import fbifast as fb

beam = fb.examples.ball_and_beam()
assert fb.analyze(beam).relative_degree_defined is False
controller = fb.Controller.lqr(fb.solve(beam, radius=3.0, tol=1e-9))
run = fb.simulate(controller, x0=np.zeros(4), w0=[0, 3], t_end=40)
assert np.abs(run.error[run.t >= 30]).max() < 1e-8
print(controller, run, sep="\n")
run.plot()[0].figure.savefig("ball_and_beam.png", dpi=80)
