"""The upper link of a hanging arm follows a sinusoid. Draws two_link_arm.png."""

import matplotlib.pyplot as plt
import numpy as np

import fbifast as fb

solution = fb.solve(fb.examples.two_link_arm(), radius=0.6)
controller = fb.Controller.lqr(solution, Q={"q1": 1000, "v1": 100})
run = fb.simulate(controller, w0=[0, 0.5], t_end=30)
assert np.abs(run.error[run.t >= 25]).max() < 1e-6
print(controller, run, sep="\n")

figure, panels = plt.subplot_mosaic("AB;AC", figsize=(9, 4), layout="constrained", width_ratios=[2, 3])
for q1, q2 in solution.state(solution.problem.exosystem.flow(np.linspace(0, np.pi / 2, 9), w0=[0.5, 0]))[:, :2]:
    joints = np.cumsum([0, -1j * np.exp(1j * q1), -1j * np.exp(1j * (q1 + q2))])
    panels["A"].plot(joints.real, joints.imag, "o-", color="C0", alpha=0.6)
panels["A"].set(aspect="equal", title="Half a period of the steady swing")
run.plot(["q1", "q2"], ax=[panels["B"], None, panels["C"]])
figure.savefig("two_link_arm.png", dpi=80)
