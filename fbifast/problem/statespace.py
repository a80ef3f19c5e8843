"""Turns a linear state-space model into the names and equations of a regulator problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..checks.names import make_name
from ..errors import ProblemError
from ..language.expressions import read_formula, read_list
from ..language.places import located
from ..language.scope import Scope


def plant_equations(plant: Any, reference: Any, disturbance: Any, taken: Sequence[str]) -> dict[str, Any]:
    """Return the parts of x' = Ax + Bu + disturbance, e = Cx + Du - reference.

    `taken` lists the exosystem's states and signals and the parameters, which the two expressions may use.
    """
    a, b, c, d = _matrices(plant)
    states = _labels(plant, "state", "x", len(a))
    inputs = _labels(plant, "input", "u", b.shape[1])
    signals = [*states, *inputs]
    scope = Scope([*signals, *taken])
    pushes = _signal(disturbance, "disturbance", len(a), "state", scope)
    targets = _signal(reference, "reference", len(c), "output", scope)
    return {
        "states": states,
        "inputs": inputs,
        "dynamics": [_row(row, signals, "+", push) for row, push in zip(np.hstack([a, b]), pushes, strict=True)],
        "errors": [_row(row, signals, "-", target) for row, target in zip(np.hstack([c, d]), targets, strict=True)],
    }


def _matrices(plant: Any) -> list[np.ndarray]:
    if not all(hasattr(plant, name) for name in "ABCD"):
        raise ProblemError(
            f"the plant must be a state-space model with A, B, C and D, not a {type(plant).__name__}. "
            "control.ss(plant) converts a transfer function."
        )
    if getattr(plant, "dt", None):
        raise ProblemError(f"the plant is in discrete time (dt = {plant.dt}). Give a continuous-time model.")
    matrices = [np.atleast_2d(np.asarray(getattr(plant, name))) for name in "ABCD"]
    states, inputs, outputs = len(matrices[0]), matrices[1].shape[1], len(matrices[2])
    shapes = [(states, states), (states, inputs), (outputs, states), (outputs, inputs)]
    for name, matrix, shape in zip("ABCD", matrices, shapes, strict=True):
        if matrix.shape != shape:
            raise ProblemError(f"the plant's matrix {name} has the shape {matrix.shape}, but needs {shape}")
        if matrix.dtype.kind not in "iuf" or not np.isfinite(matrix).all():
            raise ProblemError(f"the plant's matrix {name} must hold finite real numbers")
    return [matrix.astype(float) for matrix in matrices]


def _labels(plant: Any, kind: str, letter: str, count: int) -> list[str]:
    labels = getattr(plant, f"{kind}_labels", None) or [f"{letter}[{i}]" for i in range(count)]
    return [make_name(label) for label in labels]


def _signal(items: Any, what: str, count: int, per: str, scope: Scope) -> list[str]:
    if items is None:
        return ["0"] * count
    entries = read_list(items, what)
    if len(entries) != count:
        raise ProblemError(f"{what} needs one expression for each {per}: {count}, not {len(entries)}")
    texts = []
    for index, entry in enumerate(entries):
        with located(f"{what}[{index}]", what):
            texts.append(read_formula(entry, scope).text)
    return texts


def _row(weights: np.ndarray, signals: Sequence[str], sign: str, extra: str) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {abs(weight)!r}*{name}".replace(" 1.0*", " ")
        for weight, name in zip(weights.tolist(), signals, strict=True)
        if weight
    ]
    if extra != "0":
        terms.append(f"{sign} {extra}" if extra.isidentifier() else f"{sign} ({extra})")
    return " ".join(terms).removeprefix("+ ") or "0"
