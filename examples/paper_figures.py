"""Redraw the twelve figures of Aguilar and Krener's paper, with its settings.

Usage: python examples/paper_figures.py [FOLDER]
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import fbifast as fb
from fbifast import plot

# A file's name, its title, and the axes that hold the picture.
Figures = Iterator[tuple[str, str, Axes]]


def new_axes(projection: str | None = None) -> Axes:
    return plt.figure(layout="constrained").add_subplot(projection=projection)


def solve_as_in_the_paper(name: str) -> fb.Solution:
    example = fb.examples.find_example(name)
    return fb.solve(example.problem(), radius=example.radius, annuli=example.annuli, order=example.order)


def closed_form_figures(name: str) -> Figures:
    """The true surface, the patchy one, and the error."""
    example, solution = fb.examples.find_example(name), solve_as_in_the_paper(name)
    title = name.replace("_", " ").capitalize()
    settings = f"{example.annuli} annuli of order {example.order}"

    r, angle = np.meshgrid(np.linspace(0, example.radius, 100), np.linspace(0, 2 * np.pi, 193))
    w1, w2 = r * np.cos(angle), r * np.sin(angle)
    height = example.exact(np.stack([w1, w2], axis=-1))[..., 2]
    ax = new_axes("3d")
    ax.plot_surface(w1, w2, height, rstride=1, cstride=1, cmap="viridis", antialiased=False)
    ax.set(xlabel="w1", ylabel="w2", zlabel="z3")
    ax.locator_params(nbins=5)
    ax.set_box_aspect(None, zoom=0.85)
    yield f"{name}_exact", f"{title}: closed form", ax
    yield f"{name}_patchy", f"{title}: {settings}", plot.surface(solution, "z3")
    ax = plot.error(solution, example.exact, "z3", ax=new_axes("3d"))
    yield f"{name}_patchy_error", f"{title}: error of {settings}", ax


def polynomial_figure() -> Figures:
    polynomial = fb.taylor(fb.examples.egg_carton(), degree=19)
    ax = plot.error(polynomial, fb.examples.egg_carton_exact, "z3", radius=5.0, ax=new_axes("3d"))
    yield "egg_carton_polynomial_error", "Egg carton: error of the polynomial of degree 19", ax


def pendulum_figures() -> Figures:
    orbits = fb.solve(fb.examples.pendulum_zero_dynamics(), radius=2.0, annuli=8)
    yield "duffing_orbits", "Orbits of the Duffing exosystem, a = 1/4", plot.patches(orbits)
    solution = solve_as_in_the_paper("pendulum_zero_dynamics")
    for name in solution.problem.states:
        yield f"pendulum_{name}", f"Pendulum zero dynamics: {name}", plot.surface(solution, name)


def tracking_figures() -> Figures:
    solution = solve_as_in_the_paper("cart_pendulum")
    run = fb.simulate(
        fb.Controller.lqr(solution, Q=4, R=1),
        x0=[-0.25, 0, np.radians(15), 0],
        w0=[1.2, 0],
        t_end=30.0,
        rtol=1e-7,
    )
    ax = new_axes()
    plot.tracking(run, ax=[ax, None, None])
    yield "tracking", "The cart's position and its reference", ax
    ax = new_axes()
    ax.plot(run.t, run.error)
    ax.set(xlabel="t", ylabel="x1 − w1")
    ax.grid(alpha=0.3)
    yield "tracking_error", "Tracking error", ax


def all_figures() -> Figures:
    yield from closed_form_figures("egg_carton")
    yield from polynomial_figure()
    yield from closed_form_figures("volcano")
    yield from pendulum_figures()
    yield from tracking_figures()


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number, (name, title, ax) in enumerate(all_figures(), 1):
        path = folder / f"{number:02}_{name}.png"
        ax.figure.suptitle(title)
        ax.figure.savefig(path, dpi=120)
        plt.close(ax.figure)
        print(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Redraw the figures of Aguilar and Krener's paper.")
    parser.add_argument("folder", nargs="?", type=Path, default=Path("demo/paper"))
    main(parser.parse_args().folder)
