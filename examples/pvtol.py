"""A planar vertical take-off aircraft leaves hover and flies an ellipse. Draws pvtol.png."""

import matplotlib.pyplot as plt
import numpy as np

import fbifast as fb

aircraft = fb.examples.pvtol()
assert fb.analyze(aircraft).relative_degree == (2, 2)
controller = fb.Controller.lqr(fb.solve(aircraft, radius=0.5, tol=1e-9))
run = fb.simulate(controller, x0=np.zeros(6), w0=[0.5, 0], t_end=40)
assert np.abs(run.error[run.t >= 30]).max() < 1e-6
print(controller, run, sep="\n")

figure, (path, errors) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
path.plot(run.x[:, 0], run.x[:, 2])
path.plot(0, 0, "o", color="C0")
path.set(xlabel="x", ylabel="y", title="From hover to the ellipse")
run.plot(ax=[None, errors, None])
figure.savefig("pvtol.png", dpi=80)
