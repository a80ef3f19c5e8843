"""`fbifast eval` on a million rows, as a whole process, beside NumPy reading and writing the same numbers."""

import subprocess
import sys

import numpy as np

import fbifast as fb

from .results import Target
from .timing import mean_seconds

ROWS = 1_000_000
# The peak that getrusage gives starts from the parent's.
COMMAND = """
import pathlib, sys
from fbifast.cli import main
assert main(sys.argv[1:]) == 0
status = pathlib.Path("/proc/self/status")
print(1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else 0)
"""


def test_eval_on_a_million_rows(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solution = fb.solve(fb.examples.cart_pendulum(), radius=2.0)
    solution.save("cart.npz")
    w = np.random.default_rng(0).uniform(-1.3, 1.3, size=(ROWS, 2))
    values = np.hstack([w, solution.state(w), solution.input(w)])
    peaks = {}

    def command(name):
        words = [sys.executable, "-P", "-c", COMMAND, "eval", "cart.npz", f"{name}.csv", "-o", f"{name}_values.csv"]
        peaks[name] = int(subprocess.check_output(words).split()[-1])

    def numpy_alone():
        np.loadtxt("all.csv", delimiter=",", skiprows=1)
        np.savetxt("numpy.csv", values, fmt="%.17g", delimiter=",")

    for name, points in (("all", w), ("tenth", w[: ROWS // 10])):
        np.savetxt(f"{name}.csv", points, fmt="%.17g", delimiter=",", header="w1,w2", comments="")
    ours, theirs = mean_seconds(lambda: command("all")), mean_seconds(numpy_alone)
    command("tenth")

    np.testing.assert_array_equal(np.loadtxt("all_values.csv", delimiter=",", skiprows=1), values)
    results.at_most(2, "`fbifast eval` on a million rows / `loadtxt` and `savetxt` together", ours, theirs)
    if peaks["tenth"]:
        detail = f"{peaks['all'] / 1e6:.0f} MB / {peaks['tenth'] / 1e6:.0f} MB"
        measure = "`fbifast eval`, peak memory: a million rows / a tenth as many"
        results.targets.append(Target(measure, peaks["all"] / peaks["tenth"], "≤", 1.2, detail))
