"""Prints the steady tracking error of the cart and pendulum, for polynomial and patchy solutions.

Every controller has the same LQR gain and starts on its own π(w). The figure is the largest |x1 − w1| from
t = 20 to t = 30, when the transient has gone.
"""

import numpy as np

import fbifast as fb

# The first two avoid the seams of the 40 annuli, where the error would depend on which side rounding picks.
AMPLITUDES = (0.22, 1.22, 2.0)


def steady_error(ctrl: fb.Controller, amplitude: float) -> str:
    w0 = [amplitude, 0.0]
    try:
        run = fb.simulate(ctrl, x0=ctrl.solution.state(w0), w0=w0, t_end=30, t_eval=np.linspace(20, 30, 1001))
    except fb.SimulationError:
        return "diverges"
    return f"{np.abs(run.error).max():.1e}"


def main() -> None:
    cart = fb.examples.cart_pendulum()
    solutions = {f"polynomial, degree {degree}": fb.taylor(cart, degree=degree) for degree in (1, 3, 5, 7)}
    for order in (2, 4):
        solutions[f"40 annuli, order {order}"] = fb.solve(cart, radius=2.0, annuli=40, order=order)
    solutions["patches to tol = 1e-9"] = fb.solve(cart, radius=2.0, tol=1e-9)

    print("| Solution | " + " | ".join(f"amplitude {amplitude}" for amplitude in AMPLITUDES) + " |")
    print("|---" * (1 + len(AMPLITUDES)) + "|")
    for name, solution in solutions.items():
        ctrl = fb.Controller.lqr(solution, Q=4, R=1)
        print(f"| {name} | " + " | ".join(steady_error(ctrl, amplitude) for amplitude in AMPLITUDES) + " |")


if __name__ == "__main__":
    main()
