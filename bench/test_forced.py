"""`periodic_response` on pulses and switches, beside the quicker of two SciPy methods at the same error."""

import json
import math
import warnings
from contextlib import suppress
from functools import partial

import numpy as np

import fbifast as fb

from .baselines.forced import CASES, collocate, shoot
from .results import ROOT
from .timing import least_seconds, mean_seconds

REFERENCE = json.loads((ROOT / "tests" / "data" / "forced.json").read_text())
# The reference values cannot show that a rival is any more accurate than this.
FINEST = 1e-9
RIVALS = {
    "shooting": (shoot, [10 ** (-k / 2) for k in range(16, 27)], [{"transient": count} for count in (None, 0, 1, 4)]),
    "solve_bvp": (collocate, [10.0**-k for k in range(3, 10)], [{"nodes": count} for count in (30, 200)]),
}


def error_of(side, case):
    values = np.array(case["values"])
    with suppress(OverflowError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (np.abs(side() - values).max(axis=0) / np.abs(values).max(axis=0)).max()
    return math.inf


def best_side(rival, name, goal):
    """The quickest settings that reach the goal; None if there are none."""
    method, tolerances, variants = RIVALS[rival]
    case, sides = REFERENCE[name], []
    for variant in variants:
        for tol in tolerances:
            side = partial(method, CASES[name], np.array(case["times"]), tol=tol, **variant)
            if (error := error_of(side, case)) <= goal:
                sides.append(side)
            if not goal < error < 1e-2:
                break
    return min(sides, key=lambda side: min(mean_seconds(side) for _ in range(2)), default=None)


def response_at(case):
    return fb.periodic_response(states=case["states"], dynamics=case["dynamics"], period=case["period"])(case["times"])


def test_forced_responses_beside_shooting_and_solve_bvp(results):
    times = {}
    for name, case in REFERENCE.items():
        ours = partial(response_at, case | {"times": np.array(case["times"])})
        error = error_of(ours, case)
        assert error <= 1e-8
        rivals = {rival: side for rival in RIVALS if (side := best_side(rival, name, max(error, FINEST)))}
        seconds = least_seconds({"fbifast": ours, **rivals}, rounds=5, turn=0.02)
        results.row("forced", case=name, error=error, **dict.fromkeys(RIVALS) | seconds)
        times[name] = min(seconds[rival] for rival in rivals), seconds["fbifast"]
    slow, quick = np.exp(np.log(list(times.values())).mean(axis=0))
    results.at_least(30, "Periodic responses over the quicker SciPy method, geometric mean", slow, quick)
    closest = min(times, key=lambda name: times[name][0] / times[name][1])
    results.at_least(1, f"The same, on the closest case ({closest})", *times[closest])
