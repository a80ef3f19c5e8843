"""The comment at the top of an exported header: what the controller is, and how it was designed."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable

import numpy as np

from ..checks.arrays import Array
from ..controller.controller import Controller
from ..controller.sampled.controller import SampledController
from ..model.linearization import format_complex
from ..solution.solution import domain_of

_HEADING = 18


def title(controller: Controller | SampledController) -> str:
    law = f"controller u = kappa(w) + K{'(w)' * controller.scheduled} (x - pi(w))"
    return f"The {law}" if isinstance(controller, Controller) else f"The sampled {law}"


def description(controller: Controller | SampledController, error: str, tables: str) -> str:
    """Lines of a comment, which none of the user's text can end."""
    problem, domain = controller.solution.problem, domain_of(controller.solution)
    rows = {
        "x": ", ".join(problem.states),
        "u": ", ".join(problem.inputs),
        "w": ", ".join(domain.names),
        "parameters": ", ".join(f"{name}={value!r}" for name, value in problem.parameters.items()),
        "domain": domain.text + f" about w = ({_numbers(domain.centre)}), edge included" * domain.bounded,
        "error": error,
        "tables": f"{tables}, constant",
    }
    if (start := problem.model.start) is not None:
        rows["w at t = 0"] = _numbers(start)
    if isinstance(controller, SampledController):
        rows |= _sampling(controller)
    weights, at_rest = controller.weights, ", at the operating point" * controller.scheduled
    rows |= {
        "weights": f"Q = {_weight(weights.Q)}, R = {_weight(weights.R)}" if weights else "none: the gain was given",
        "gain": f"K = {_matrix(controller.gain)}{at_rest}",
        "poles": ", ".join(format_complex(pole) for pole in controller.poles.astype(complex).tolist()),
        "largest_exponent": f"{controller.largest_exponent:.6g}: {controller.stability}",
    }
    return "\n".join(_lines(heading, text) for heading, text in rows.items() if text)


def _sampling(controller: SampledController) -> dict[str, str]:
    harmonics, limits = controller.harmonics, controller.limits.items()
    return {
        "dt": repr(controller.dt),
        "y": "; ".join(controller.measured),
        "noise": "" if controller.noise is None else _numbers(controller.noise),
        "internal model": "none" if harmonics is None else f"harmonics 0 to {harmonics}",
        "limits": ", ".join(f"{name} from {low:g} to {high:g}" for name, (low, high) in limits) or "none",
    }


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value + 0.0:.9g}" for value in values)


def _matrix(matrix: Array) -> str:
    return "[" + "; ".join(map(_numbers, matrix)) + "]"


def _weight(matrix: Array) -> str:
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return _matrix(matrix)
    return f"diag({_numbers(diagonal)})" if np.ptp(diagonal) else _numbers(diagonal[:1])


def _lines(heading: str, text: str) -> str:
    # A space parts whatever C would read as the start or end of a comment, or as a trigraph.
    text = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", " ".join(text.replace("\\", " ").split()))
    first, later = f" * {heading:<{_HEADING}}", " * " + " " * _HEADING
    return textwrap.fill(text, 116, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)
