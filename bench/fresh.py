"""Measurements that need a new process and an empty compile cache.

NumPy, SciPy and SymPy are imported before any clock starts, for fbifast and for the baselines alike.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fbifast.kernel import binding, cache

from . import workloads
from .baselines import BvpBaseline, FourierBaseline
from .baselines.settings import CASES
from .contender import Fbifast
from .results import ROOT
from .timing import mean_seconds

_PENDULUM = CASES["pendulum_order_4"]


def first_solve(save_to: str) -> float:
    """Seconds to parse the pendulum, generate and compile its kernel, and solve it."""
    solutions = []
    seconds = mean_seconds(lambda: solutions.append(Fbifast(_PENDULUM.workload).solve(**_PENDULUM.fbifast)))
    assert len(cache.entries()) == 1
    solutions[0].save(save_to)
    return seconds


def symbolic_setup() -> float:
    """Seconds to parse the pendulum and expand its F_i symbolically to order 4."""
    return mean_seconds(lambda: BvpBaseline(_PENDULUM.workload, symbolic_order=4))


def first_fourier_solve() -> float:
    """Seconds to parse the pendulum, set up NumPy recurrences, and solve it."""
    return mean_seconds(lambda: FourierBaseline(_PENDULUM.workload).solve(**_PENDULUM.fourier))


def rod_build(n: int) -> float:
    """Seconds to lower the parsed rod, generate its C, compile it and load it."""
    problem = workloads.rod(n).problem()
    seconds = mean_seconds(lambda: binding.bind(problem.model, np.zeros(n)))
    assert len(cache.entries()) == 1
    return seconds


def rod_peak_bytes(n: int, shuffled: bool, settings: dict[str, Any]) -> float:
    """The peak resident size of a whole process that solves the rod, libraries included."""
    Fbifast(workloads.rod(n, shuffled=shuffled)).solve(**settings)
    if sys.platform == "linux":
        # There, getrusage starts from the parent's peak.
        return 1024.0 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(measurement: Callable[..., float], *arguments: Any) -> float:
    """Run one of this module's measurements."""
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", __name__, measurement.__name__, json.dumps(arguments)]
        environment = os.environ | {"FBIFAST_CACHE_DIR": empty}
        return float(subprocess.check_output(command, cwd=ROOT, env=environment))


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*json.loads(sys.argv[2])))
