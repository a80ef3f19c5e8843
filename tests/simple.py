"""Short ways to write small problems in tests."""

import numpy as np

import fbifast as fb


def exosystem(first="-w2", second="w1"):
    return fb.Exosystem(states=["w1", "w2"], dynamics=[first, second])


DUFFING = exosystem("w2", "-w1 - w1^3/4")


def manifold(*dynamics, exo=None, **options):
    """A centre-manifold problem in the states z, y and v; the exosystem is harmonic unless given."""
    states = ["z", "y", "v"][: len(dynamics)]
    return fb.CenterManifoldProblem(states=states, dynamics=dynamics, exosystem=exo or exosystem(), **options)


def regulator(*dynamics, error, exo=None, **options):
    """A regulator problem in the states x, y and v with the input u."""
    states = ["x", "y", "v"][: len(dynamics)]
    return fb.RegulatorProblem(
        states=states,
        inputs=["u"],
        dynamics=dynamics,
        errors=[error],
        exosystem=exo or exosystem(),
        **options,
    )


def polar_grid(radii, angles=90):
    """Points, (len(radii), angles, 2), on circles."""
    turn = np.exp(2j * np.pi * (np.arange(angles) + 0.3) / angles)
    points = np.outer(radii, turn)
    return np.stack([points.real, points.imag], axis=-1)
