"""A sampled run of the cart and pendulum as a NumPy loop: the same law, and one Dormand–Prince step to each sample.

It leaves out what a careful user would, knowing that this run never needs it: the checks for faults, the error
estimate, and the schedule's varying terms except the phasor. It calls the same compiled solution.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import RK45

import fbifast as fb
from fbifast.controller.sampled.law import Blocks

Array = NDArray[np.float64]


def _rates(y: Array, u: float) -> Array:
    return np.array([y[1], u, y[3], 30 * np.sin(y[2]) - 3 * np.cos(y[2]) * u, y[5], -y[4] - y[4] ** 3 / 4])


def _field(w: Array) -> Array:
    return np.array([w[1], -w[0] - w[0] ** 3 / 4])


def _moved(w: Array, h: float) -> Array:
    first = _field(w)
    second = _field(w + h / 2 * first)
    third = _field(w + h / 2 * second)
    return w + h / 6 * (first + 2 * (second + third) + _field(w + h * third))


def run_cart(digital: fb.SampledController, start: Array, samples: int) -> Array:
    """(x, w) at each sample, for a controller that measures x1 − w1 and x3 and never saturates."""
    law, solution, dt = digital.law, digital.solution, digital.dt
    fixed = Blocks.of(law.schedule(law.middle), law.blocks)
    phasor = law.schedule.columns(law.blocks["phasor"][0], 2)
    forward, intake = (block[::2] + 1j * block[1::2] for block in (fixed.forward, fixed.intake[:, 0]))
    output, orders, turn = fixed.output[0, ::2] - 1j * fixed.output[0, 1::2], law.orders[:, 0], law.turn[0] @ [1, 1j]
    rows, stages = np.empty((samples, 6)), np.empty((6, 6))
    y, w, phase = start, start[4:], 1 + 0j
    xi, channels = start[:4] - solution.state(w) - law.correction(w)[:4], None
    for k in range(samples):
        rows[k], readings = y, np.array([y[0] - y[4], y[2]])
        x = solution.state(w) + law.correction(w)[:4] + xi
        change = (fixed.observer if k else law.first) @ (readings - [x[0] - w[0], x[2]])
        w = w + change[4:]
        correction = law.correction(w)
        xi = x + change[:4] - solution.state(w) - correction[:4]
        phase = complex(*phasor(w)) + 0.03 * phase * turn
        phase /= abs(phase)
        carriers, expected = phase**orders, forward @ xi
        channels = expected / carriers if channels is None else channels
        feedback = fixed.gain[0] @ xi + (output @ (carriers * channels - expected)).real
        u = solution.input(_moved(w, dt / 2))[0] + correction[4] + feedback
        channels = channels + intake * readings[0] / carriers
        xi, w = fixed.transition @ xi + fixed.drive[:, 0] * feedback, _moved(w, dt)
        for stage in range(6):
            stages[stage] = _rates(y + dt * (RK45.A[stage, :stage] @ stages[:stage]), u)
        y = y + dt * (RK45.B @ stages)
    return rows
