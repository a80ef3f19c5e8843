"""Where a solve spends its time: by `perf` if it works here, and otherwise by cProfile."""

import cProfile
import os
import pstats
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

from .timing import Side, calls_per_turn, mean_seconds

SECONDS = 2

# The first match wins. Symbols are Cython's: a length, the class and the method.
_CORE_STAGES = {
    "Band factor": r"Band_(?!solve)|Folded_(?!solve)|Operator_(discretise|factor)",
    "Band solve": r"Band_solve|Folded_solve",
    "GMRES and preconditioner": r"Harmonic|SparseLU|Fourier|Operator|Border",
    "Curves": r"Curve",
    "Checks": r"Checks|Sample|add_series|Orbit|Newton_(error|measure|noise|respond|evaluate_finely)",
    "Splines": r"spline|set_columns|filter|repeat_rows|oversample|tabulate",
    "Newton, series and stencils": r"",
}
STAGES = ("Kernel", "Maths library", *_CORE_STAGES, "Memory", "Python", "Operating system")
# cProfile charges the core's time to the method that was called, or else to its caller. The first match wins.
_COARSE_STAGES = {"Core: disc": r"^expand_disc$", "Core: annuli": r"^(step|_stride)$|\.Stepper'", "Python": r""}
COARSE_STAGES = tuple(_COARSE_STAGES)


def _first_match(stages: dict[str, str], name: str) -> str:
    return next(stage for stage, pattern in stages.items() if re.search(pattern, name))


def stage_of(library: str, symbol: str) -> str:
    if library.startswith(("_avx2.", "_generic.")):
        return _first_match(_CORE_STAGES, symbol)
    if re.match(r"kernel\.so|[0-9a-f]{64}\.so", library):
        return "Kernel"
    if re.match(r"libm[.-]", library):
        return "Maths library"
    return "Memory" if re.match(r"libc[.-]", library) else "Python"


def perf_shares(solve: Side) -> dict[str, float] | None:
    """Each stage's share of the time, or None if `perf` is missing or may not sample this process."""
    with tempfile.TemporaryDirectory() as folder:
        data = str(Path(folder, "perf.data"))
        record = ["perf", "record", "-q", "-N", "-e", "cpu-clock:u", "-F", "2000", "-o", data]
        report = ["perf", "report", "-q", "-i", data, "--stdio", "-F", "sample,dso,sym", "-t", "\t"]
        before = os.times()
        try:
            with subprocess.Popen([*record, "-p", str(os.getpid()), "--", "sleep", str(SECONDS)]) as perf:
                while perf.poll() is None:
                    solve()
            after = os.times()
            table = subprocess.run(report, capture_output=True, text=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            return None
    samples: Counter[str] = Counter()
    for count, library, symbol in re.findall(r"^ *(\d+) *\t(\S+).*\t(.*)$", table, re.MULTILINE):
        samples[stage_of(library, symbol)] += int(count)
    # Without the core's symbols, as in a stripped build, no stage of it can be told from another.
    if not (samples["Kernel"] and samples["Checks"]):
        return None
    user, system = after.user - before.user, after.system - before.system
    shares = {stage: samples[stage] / samples.total() * user / (user + system) for stage in STAGES}
    return shares | {"Operating system": system / (user + system)}


def cprofile_shares(solve: Side) -> dict[str, float]:
    """A coarse split. The profiler's own cost inflates Python's share."""
    calls = calls_per_turn(solve, SECONDS)
    with cProfile.Profile() as profile:
        mean_seconds(solve, calls)
    seconds = dict.fromkeys(COARSE_STAGES, 0.0)
    for (_, _, function), (_, _, own, _, _) in pstats.Stats(profile).stats.items():  # type: ignore[attr-defined]
        seconds[_first_match(_COARSE_STAGES, function)] += own
    return {stage: time / sum(seconds.values()) for stage, time in seconds.items()}
