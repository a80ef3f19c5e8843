"""Solutions computed by another method: Fourier collocation in time on single orbits."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbifast.problem.problem import Problem


class Reference(NamedTuple):
    problem: Problem
    radius: float
    w: np.ndarray
    values: np.ndarray

    def error(self, solution):
        return np.abs(np.hstack([solution.state(self.w), solution.input(self.w)]) - self.values).max()


def reference(name):
    stored = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())
    w, values = (np.array([point[key] for point in stored["points"]]) for key in ("w", "values"))
    return Reference(Problem.from_dict(stored), stored["radius"], w, values)
