"""Designs the controller that `simulate` and `export` are asked for, and says what was designed."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..checks.arrays import Array
from ..checks.names import list_names
from ..controller import Controller, SampledController
from ..model.linearization import format_complex
from .inputs import intervals, numbers, solution_from, split_list, vector
from .report import CommandError, Exit, in_shell_words

AnyController = Controller | SampledController


def controller_from(args: Namespace, *, sampled_only: Sequence[str]) -> AnyController:
    """`sampled_only` names the command's further options that mean nothing without --dt."""
    if args.gain is not None and (args.Q, args.R) != (None, None):
        raise CommandError(Exit.USAGE, "give --gain, or the LQR weights --Q and --R, but not both")
    if args.gain is not None and (args.scheduled or args.dt is not None):
        raise CommandError(
            Exit.USAGE, "--scheduled and --dt design their own gain from --Q and --R, and take no --gain"
        )
    for name in ("measured", "harmonics", "limits", *sampled_only):
        if args.dt is None and getattr(args, name) is not None:
            raise CommandError(Exit.USAGE, f"--{name.replace('_', '-')} is for a sampled controller, so give --dt too")
    solution = solution_from(args.solution)
    if args.gain is not None:
        return Controller(solution, gain=numbers("--gain", args.gain))
    design: dict[str, Any] = {"scheduled": args.scheduled}
    design |= {name: vector(f"--{name}", text) for name in "QR" if (text := getattr(args, name)) is not None}
    if args.dt is None:
        return Controller.lqr(solution, **design)
    inputs = solution.problem.inputs
    if args.limits is not None:
        design["limits"] = intervals("--limits", args.limits, unnamed=inputs[0] if len(inputs) == 1 else None)
    if args.measured is not None:
        design["measured"] = [item.strip() for text in args.measured for item in split_list(text)]
    return SampledController(solution, dt=args.dt, noise=noise_from(args), harmonics=args.harmonics, **design)


def noise_from(args: Namespace) -> Any:
    """Standard deviations: one for all, one for each measurement in order, or by a measurement's text."""
    if args.noise is None:
        return None
    if "=" not in args.noise:
        return numbers("--noise", args.noise).tolist()
    pairs = (item.rpartition("=") for item in split_list(args.noise))
    return {text.strip(): numbers("--noise", value).tolist() for text, _, value in pairs}


def describe(controller: AnyController) -> tuple[dict[str, str], dict[str, Any]]:
    """The design, as rows for a person and as data for `--json`."""
    rows, weights = {}, controller.weights
    if weights is not None:
        rows["weights"] = f"Q = {_weight(weights.Q)}, R = {_weight(weights.R)}"
    rows["gain"] = _matrix(controller.gain) + " at the operating point, and scheduled along w" * controller.scheduled
    data = {
        "Q": None if weights is None else weights.Q,
        "R": None if weights is None else weights.R,
        "gain": controller.gain,
        "poles": [[pole.real, pole.imag] for pole in controller.poles.tolist()],
        "scheduled": controller.scheduled,
        "largest_exponent": controller.largest_exponent,
        "dt": None,
    }
    rows["slowest pole"] = format_complex(controller.poles[-1])
    exponent = controller.largest_exponent
    rows["largest exponent"] = "not checked" if math.isnan(exponent) else f"{exponent:.4g}"
    rows["stability"] = in_shell_words(str(controller.stability))
    if isinstance(controller, SampledController):
        data |= {name: getattr(controller, name) for name in ("dt", "measured", "noise", "harmonics", "limits")}
        rows["sampling"] = f"every {controller.dt:g}, of {list_names(controller.measured)}"
        if controller.harmonics is not None:
            rows["internal model"] = f"harmonics 0 to {controller.harmonics}"
        if controller.limits:
            spans = controller.limits.items()
            rows["limits"] = list_names(f"{name} from {low:g} to {high:g}" for name, (low, high) in spans)
    return rows, data


def listed(values: Iterable[float]) -> str:
    return list_names(f"{value:.6g}" for value in values)


def _matrix(matrix: Array) -> str:
    return "; ".join(map(listed, matrix[:12])) + "; ..." * (len(matrix) > 12)


def _weight(matrix: Array) -> str:
    diagonal = np.diag(matrix)
    if np.count_nonzero(matrix) > np.count_nonzero(diagonal):
        return f"[{_matrix(matrix)}]"
    return f"diag({listed(diagonal)})" if np.ptp(diagonal) else listed(diagonal[:1])
