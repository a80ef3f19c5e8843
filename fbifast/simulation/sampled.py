"""Runs a sampled controller on a plant, in the compiled core."""

from __future__ import annotations

import numpy as np

from .. import core
from ..checks.arrays import Array
from ..checks.limits import require_memory
from ..controller import SampledController
from ..controller.held_plant import held_plant
from ..controller.routine import Routine, rows_routine
from ..controller.sampled.law import State
from ..errors import ProblemError
from .closed_loop import ClosedLoop
from .continuous import Request
from .result import LATE, Peaks, Simulation, conclude, finite_rows
from .watchdog import DIVERGED, Watchdog

# Python, and so Ctrl-C, gets a turn after this many samples.
_BATCH = 4096
# A time this close to a sample, as a part of dt, is that sample.
_SLACK = 1e-7
_LOOKS_BETWEEN = 64


def _sensors(controller: SampledController, request: Request) -> Routine:
    """The sensors as the simulated plant's parameters make them, unless it lacks a name that they use."""
    try:
        return rows_routine(request.problem._output_model(controller.measured, "measured")[1], len(controller.measured))
    except ProblemError:
        return controller.law.measure


def run_sampled(
    controller: SampledController, loop: ClosedLoop, request: Request, state: State, noise: Array, seed: int
) -> Simulation:
    dt, n, size, m = controller.dt, loop.states, len(loop.offset), len(controller.gain)
    count, width = request.t_end / dt + _SLACK + 1, 2 * (size + m + 1)
    require_memory(20.0 * count * width, f"a run of {count:.3g} samples", "shorten it")
    plant, law = (
        held_plant(loop.explicit, loop.region.linear, loop.region.units, dt, request.rtol, request.atol),
        controller.law.compiled(),
    )
    sensors, generator = _sensors(controller, request).interpreter(), np.random.default_rng(seed)
    y, memory = (request.start + loop.offset)[None], state.vector[None].copy()
    bounds = np.append(DIVERGED * request.scales.reach[:n], np.full(size - n, np.inf))[None]
    # Each row is (x, w, u, errors, the estimates of x and w, status, saturated).
    rows, done, going = np.empty((int(count), width)), 0, True
    while going and done < len(rows):
        shape = (min(_BATCH, len(rows) - done), len(noise))
        added = noise * generator.standard_normal(shape) if noise.any() else np.zeros(shape)
        batch, going = plant.run(law, sensors, y, memory, added, bounds)
        rows[done : done + len(batch)], done = batch, done + len(batch)
    finite = finite_rows(rows[:done])
    whole = finite == len(rows) and (going or request.t_end <= (finite - 1 + _SLACK) * dt)
    rows, t = rows[:finite], np.minimum(dt * np.arange(finite), request.t_end)
    end = request.t_end if whole else dt * max(finite - 1, 0)

    times = request.times[request.times <= end] if request.times is not None else None
    if times is None and whole and end > t[-1] + _SLACK * dt:
        times = np.append(t, end)
    shown = rows if times is None else _at_times(plant, rows, dt, times if finite else times[:0], size + m)
    x, w, u, error, x_estimate, w_estimate, flags = np.hsplit(shown, np.cumsum([n, size - n, m, m, n, size - n]))
    estimates = flags[:, 0].astype(np.intp), x_estimate, w_estimate
    peaks = _peaks(plant, rows, t, dt, end, size, m)
    run = Simulation(
        (t if times is None else times)[: len(x)], x, w, u, error, request.problem, controller, *estimates, peaks
    )

    watchdog, stride = Watchdog(loop, request.scales, 0.0, same_exosystem=True), 1 + finite // 4096
    watchdog.record(t[::stride], rows[::stride, :size] - loop.offset)
    last = y[0] - loop.offset
    reason = watchdog.verdict(last) if whole else watchdog.cause(last, "its steps shrank without end")
    if reason and peaks.saturated:
        reason += f". An input was at its limit in {peaks.saturated} of the {finite} samples"
    return conclude(run, end, reason)


def _at_times(plant: core.HeldPlant, rows: Array, dt: float, times: Array, held: int) -> Array:
    """Rows at any times. The first `held` columns are (x, w, u), from which the plant is moved on."""
    samples = np.minimum((times / dt + _SLACK).astype(np.intp), len(rows) - 1)
    chosen, extra = rows[samples], times - samples * dt
    between = extra > _SLACK * dt
    moved = plant.advance(np.column_stack([chosen[between, :held], extra[between]]))
    chosen[between, : moved.shape[1]] = moved
    return chosen[: finite_rows(chosen)]


def _peaks(plant: core.HeldPlant, rows: Array, t: Array, dt: float, end: float, size: int, m: int) -> Peaks:
    """The peaks at every sample, and between the samples near each peak and at intervals through the run."""
    u, error, near = rows[:, size : size + m], rows[:, size + m : size + 2 * m], t[:0]
    if len(rows):
        late = min(int(np.searchsorted(t, LATE * end)), len(t) - 1)
        tops = np.append(np.abs(error).argmax(axis=0), late + np.abs(error[late:]).argmax(axis=0))
        others = np.append(np.linspace(0, late, _LOOKS_BETWEEN), np.linspace(late, len(t) - 1, _LOOKS_BETWEEN)).round()
        looks = np.add.outer([-0.8, -0.5, -0.2, 0.2, 0.5, 0.8], tops), np.add.outer([0.2, 0.5, 0.999], others)
        near = np.append(np.clip(dt * np.append(*looks), 0, end), end)
    between = _at_times(plant, rows, dt, near, size + m)[:, size + m : size + 2 * m]
    peaks = Peaks.of(np.append(t, near[: len(between)]), np.vstack([error, between]), u)
    return peaks._replace(faults=int(np.count_nonzero(rows[:, -2])), saturated=int(np.count_nonzero(rows[:, -1])))
