"""The motion of an exosystem from a given start."""

from __future__ import annotations

import numpy as np

from ..checks.arrays import Array
from ..errors import ProblemError
from ..model.equilibrium import describe_point, exosystem_equations
from ..model.model import Model
from ..model.pointwise import rate_function


def _affine_part(model: Model, start: Array) -> Array | None:
    """G in (w − start, 1)' = G·(w − start, 1), if s is affine while the constant states keep their values."""
    moving = ~np.isin(np.arange(len(start)), model.constant_states)
    rates, _, slopes = exosystem_equations(model, start)
    if not model.program.exosystem_is_linear:
        # Any other operation may be flat to rounding where it is tried.
        if any(group.operation not in ("linear", "mul") for group in model.program.stages["field"]):
            return None
        for move in np.random.default_rng(0).uniform(1, 2, (2, len(start))) * [[1], [-1e6]]:
            elsewhere = exosystem_equations(model, start + moving * move * (1 + np.abs(start))).jacobian
            if not np.array_equal(elsewhere[:, moving], slopes[:, moving]):
                return None
    return np.vstack([np.column_stack([slopes * moving, rates]), np.zeros(len(start) + 1)])


def _linear_flow(generator: Array, start: Array, times: Array) -> Array:
    from scipy.linalg import expm, matrix_balance

    # In w itself, and not its distance from the start, a state that decays keeps its relative accuracy.
    generator[:-1, -1] -= generator[:-1, :-1] @ start
    balanced, (scales, _) = matrix_balance(generator, permute=False, separate=True)
    first, (exponents, modes) = np.append(start, 1) / scales, np.linalg.eig(balanced)
    if np.linalg.cond(modes) < 100:
        states = ((np.exp(times[:, None] * exponents) * np.linalg.solve(modes, first)) @ modes.T).real
    else:
        parts = np.array_split(times, len(times) // 1000 + 1)
        states = np.concatenate([expm(part[:, None, None] * balanced) @ first for part in parts])
    return np.where(times[:, None] == 0, start, (states * scales)[:, :-1])


def _integrated_flow(model: Model, start: Array, times: Array) -> Array:
    from scipy.integrate import solve_ivp

    rates, idle, states = rate_function(model), np.zeros(model.program.unknowns), np.tile(start, (len(times), 1))
    floor = 1e-15 * np.where(start, np.abs(start), np.abs(start).max() or 1.0)
    for sign in (1, -1):
        spans, places = np.unique(sign * times[sign * times > 0], return_inverse=True)
        if len(spans):
            run = solve_ivp(
                lambda _, w: rates(idle, w)[-len(w) :],
                (0, sign * spans[-1]),
                start,
                "DOP853",
                sign * spans,
                rtol=5e-14,
                atol=floor,
            )
            reached = np.full((len(spans), len(start)), np.nan)
            reached[: len(run.t)] = np.reshape(run.y, (len(start), -1)).T
            states[sign * times > 0] = reached[places]
    return states


def flow(model: Model, start: Array, times: Array) -> Array:
    """w, (times, q), at any times (times,). A linear exosystem is solved in closed form."""
    origin = describe_point(model.exogenous, start)
    with np.errstate(all="ignore"):
        if not np.isfinite(exosystem_equations(model, start).values).all():
            raise ProblemError(f"the exosystem's rates are not finite at {origin}")
        generator = _affine_part(model, start) if len(times) else None
        states = _integrated_flow(model, start, times) if generator is None else _linear_flow(generator, start, times)
    if len(lost := times[~np.isfinite(states).all(axis=1)]):
        raise ProblemError(
            f"the exosystem's motion from {origin} cannot be followed to t = {lost[np.abs(lost).argmin()]:.6g}: it "
            "does not stay finite"
        )
    return states
