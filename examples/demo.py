"""Solve the cart and pendulum, simulate the paper's experiment, and draw both.

Usage: python examples/demo.py [PICTURE]
"""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fbifast as fb


def main(picture: Path) -> None:
    cart = fb.examples.cart_pendulum()
    fb.taylor(cart, degree=1)  # Compiles the equations, so that the time below is the solver's alone.
    start = time.perf_counter()
    solution = fb.solve(cart, radius=2.0, tol=1e-9)
    seconds = time.perf_counter() - start
    print(f"Solved the cart and pendulum to radius {solution.radius:g} in {1000 * seconds:.0f} ms")
    print(f"{len(solution.patches)} patches, error estimate {solution.error_estimate:.1e}")

    controller = fb.Controller.lqr(solution, Q=4 * np.eye(4), R=1)
    run = fb.simulate(controller, x0=[-0.25, 0, np.radians(15), 0], w0=[1.2, 0], t_end=30.0)
    print("LQR gain:", controller.gain[0].round(3))
    print(f"Largest tracking error from t = 20 on: {abs(run.error[run.t >= 20]).max():.1e}")

    figure = plt.figure(figsize=(11, 4.6), layout="constrained")
    layout = figure.add_gridspec(2, 2)
    manifold = fb.plot.surface(solution, "x3", ax=figure.add_subplot(layout[:, 0], projection="3d"))
    manifold.plot(*run.w.T, run.x[:, 2], color="C3", linewidth=1.5, zorder=10)
    manifold.plot(*run.w[0], run.x[0, 2], "o", color="C3", zorder=10)
    manifold.set_title("The pendulum's angle settles on π(w)")
    manifold.view_init(elev=22, azim=-70)
    position = figure.add_subplot(layout[0, 1])
    position.set_title("Cart position", loc="left")
    fb.plot.tracking(run, ax=[position, figure.add_subplot(layout[1, 1], sharex=position), None])
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=100)
    print(f"Wrote {picture}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Solve, simulate and draw the cart and pendulum.")
    parser.add_argument("picture", nargs="?", type=Path, default=Path("demo/cart_pendulum.png"))
    main(parser.parse_args().picture)
