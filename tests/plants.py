"""Small plants that tests share, and the harmonic exosystem whose w2 is the rate of w1."""

from functools import cache

import numpy as np

import fbifast as fb

CIRCLE = fb.Exosystem(["w1", "w2"], ["w2", "-w1"])
PAPER_START = {"x0": [-0.25, 0, np.radians(15), 0], "w0": [1.2, 0]}


def plant(dynamics, errors, *, exosystem=CIRCLE, **options):
    """States x1, x2, … and the input u, or u1, u2, …"""
    states = [f"x{i + 1}" for i in range(len(dynamics))]
    inputs = ["u"] if len(errors) == 1 else [f"u{i + 1}" for i in range(len(errors))]
    return fb.RegulatorProblem(states, inputs, dynamics, errors, exosystem, **options)


def linear_plant(a, b, c, *, exosystem=CIRCLE):
    """x' = Ax + bu and e = cx − w1."""

    def row(weights):
        return " + ".join(f"({float(weight)!r})*x{j + 1}" for j, weight in enumerate(weights))

    dynamics = [f"{row(weights)} + ({float(gain)!r})*u" for weights, gain in zip(a, b, strict=True)]
    return plant(dynamics, [f"{row(c)} - w1"], exosystem=exosystem)


def rescaled_cart(length=1.0, angle=1.0, force=1.0, rate=1.0):
    """The cart and pendulum with lengths, angles, the input and all rates multiplied by these factors."""
    return plant(
        ["k*x2", "k*L*u/F", "k*x4", "k*A*(30*sin(x3/A) - 3*cos(x3/A)*u/F)"],
        ["x1 - w1"],
        exosystem=fb.Exosystem(["w1", "w2"], ["k*w2", "-k*(w1 + w1^3/(4*L^2))"]),
        parameters={"L": length, "A": angle, "F": force, "k": rate},
    )


@cache
def cart_controller():
    """The controller of the paper's experiment."""
    return fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=2.0, tol=1e-9), Q=4, R=1)
