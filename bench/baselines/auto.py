"""AUTO-07p, continuing a workload's periodic orbit in the amplitude. It gives those orbits, and nothing between."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..workloads import Array, Workload
from .accuracy import orbit_values
from .model import BaselineError

_LIBRARY = Path(os.environ.get("AUTO_DIR", "/usr/lib/auto-07p"), "lib")
_EQUATIONS = Path(__file__).parent / "auto_equations"
_TURNS = (np.arange(151) + 0.3) / 151


def is_installed() -> bool:
    return (_LIBRARY / "main.o").is_file() and shutil.which("gfortran") is not None


class Run(NamedTuple):
    """The time of AUTO's solve, and its states, (orbits, phases, n), on the orbits through `radii`."""

    seconds: float
    radii: Array
    states: Array


@cache
def _true_states(workload: Workload, radius: float) -> Array:
    return orbit_values(workload, np.array([radius, 0.0]), 2 * np.pi * _TURNS)[1]


class Auto:
    """Compiles the pendulum or a rod in `folder`, and runs it there."""

    def __init__(self, workload: Workload, folder: Path) -> None:
        self.workload, self._folder = workload, folder
        self._states = len(workload.problem().states)
        self._shape: dict[str, Any] = (
            {"NDIM": 4, "NBC": 5, "ICP": [1, 2], "THL": {2: 0.0}}
            if workload.name == "pendulum"
            else {"NDIM": self._states + 1, "NBC": self._states + 1, "ICP": [1]}
        )
        sources = [_EQUATIONS / "clock.f90", _EQUATIONS / f"{workload.name.partition('_')[0]}.f90"]
        command = ["gfortran", "-O3", "-march=native", "-fopenmp", *sources, *sorted(_LIBRARY.glob("*.o"))]
        subprocess.run([*command, "-o", "solver"], cwd=folder, check=True)

    def solve(self, *, orbits: int, **constants: float) -> Run:
        """Equal steps in the amplitude alone, with analytic Jacobians and no search for bifurcations.

        `constants` are AUTO's own: NTST and NCOL set the mesh, EPSU ends Newton's method, NWTN is the number of
        its steps before the Jacobian is frozen, and IAD says how often the mesh adapts.
        """
        step = self.workload.radius / orbits
        settings = self._shape | {"IPS": 4, "IRS": 0, "JAC": 1, "NINT": 0, "NPAR": len(self._shape["ICP"])}
        settings |= {"ILP": 0, "ISP": 0, "ISW": 1, "IID": 0, "NPR": 1, "NMX": orbits + 1, "ITNW": 20}
        settings |= {"THU": dict.fromkeys(range(1, settings["NDIM"] + 1), 0.0), "EPSL": constants["EPSU"]}
        settings |= {"IADS": 0, "DS": step, "DSMIN": step, "DSMAX": step} | constants
        (self._folder / "fort.2").write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output(["./solver"], cwd=self._folder, env=environment, text=True)
        found = self._read_orbits(int(settings["NTST"]), int(settings["NCOL"]))[1:]
        if len(found) != orbits or " MX " in printed:
            raise BaselineError(f"AUTO did not converge:\n{printed}")
        seconds = float(re.findall(r"seconds +(\S+)", printed)[-1])
        return Run(seconds, *map(np.array, zip(*found, strict=True)))

    def error(self, run: Run, *, outermost: bool = False) -> float:
        """In the measure of `tol`, between the collocation points."""
        chosen = slice(-1 if outermost else 0, None)
        true = np.array([_true_states(self.workload, radius) for radius in run.radii[chosen].tolist()])
        return float((np.abs(run.states[chosen] - true) / np.abs(true).max(axis=(0, 1))).max())

    def _read_orbits(self, intervals: int, degree: int) -> list[tuple[float, Array]]:
        """Each orbit's amplitude and states. In fort.8 its first line gives its length, and its last the parameters.

        Between them stand t and u, at equal steps in each interval.
        """
        lines, orbits = (self._folder / "fort.8").read_text().splitlines(), []
        while lines:
            points, columns, length = map(int, lines[0].split()[6:9])
            numbers = " ".join(lines[1 : 1 + length]).split()[: points * columns]
            # Fortran leaves the E out of an exponent of three digits.
            table = np.array([float(re.sub(r"(\d)([+-]\d{3})", r"\1E\2", n)) for n in numbers]).reshape(points, -1)
            ends = table[::degree, 0]
            cell = np.minimum(np.searchsorted(ends, _TURNS, side="right") - 1, intervals - 1)
            local = 2 * (_TURNS - ends[cell]) / np.diff(ends)[cell] - 1
            weights = np.vander(local, degree + 1) @ np.linalg.inv(np.vander(np.linspace(-1, 1, degree + 1)))
            values = table[degree * cell[:, None] + np.arange(degree + 1), 1 : 1 + self._states]
            orbits.append((float(lines[length].split()[0]), np.einsum("pk,pkn->pn", weights, values)))
            lines = lines[1 + length :]
        return orbits
