"""What one run of the benchmarks measured, and the file that carries it to the report."""

import json
import os
import platform
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

import psutil
from threadpoolctl import threadpool_info

from fbifast import core
from fbifast.kernel.compiler import find_compiler

ROOT = Path(__file__).parents[1]
PATH = ROOT / "build" / "bench.json"
METHODS = {"fbifast": "fbifast", "fourier": "Fourier with LU", "gmres": "Fourier with GMRES", "bvp": "`solve_bvp`"}


@dataclass(frozen=True)
class Target:
    """`value` is a ratio, or a size if `unit` is "B". `detail` gives its parts."""

    measure: str
    value: float
    relation: Literal["≥", "≤"]
    limit: float
    detail: str
    unit: str = "×"

    @property
    def met(self) -> bool:
        return self.value >= self.limit if self.relation == "≥" else self.value <= self.limit


@dataclass
class Results:
    """`tables` maps a table's name to its rows, and `topics` each target's measure to the file that recorded it.

    `complete` says that every benchmark ran and passed.
    """

    machine: dict[str, str]
    targets: list[Target] = field(default_factory=list)
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    topics: dict[str, str] = field(default_factory=dict)
    complete: bool = False

    def row(self, table: str, **cells: Any) -> None:
        self.tables.setdefault(table, []).append(cells)

    def at_least(self, limit: float, measure: str, slow: float, quick: float) -> None:
        """Record a target on the ratio of two times. A miss is for the report to show, not a failure."""
        self.targets.append(Target(measure, slow / quick, "≥", limit, _quotient(slow, quick)))

    def at_most(self, limit: float, measure: str, slow: float, quick: float) -> None:
        self.targets.append(Target(measure, slow / quick, "≤", limit, _quotient(slow, quick)))

    def write(self) -> None:
        PATH.parent.mkdir(exist_ok=True)
        PATH.write_text(json.dumps(asdict(self), indent=1))

    @classmethod
    def read(cls) -> "Results":
        stored = json.loads(PATH.read_text())
        return cls(**stored | {"targets": [Target(**target) for target in stored["targets"]]})


def format_seconds(seconds: float) -> str:
    """Three digits, in the largest unit that keeps them above 1."""
    rounded = float(f"{seconds:.3g}")
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if rounded >= size:
            return f"{rounded / size:g} {unit}"
    return f"{rounded * 1e9:g} ns"


def _quotient(slow: float, quick: float) -> str:
    return f"{format_seconds(slow)} / {format_seconds(quick)}"


def describe_machine() -> dict[str, str]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    cpu = next(names, platform.processor() or platform.machine())
    virtual = ", virtual machine" if any("hypervisor" in line for line in lines) else ""
    blas = {f"{i['internal_api']} {i['version']}" for i in threadpool_info() if i["user_api"] == "blas"}
    packages = [f"{name} {version(name)}" for name in ("fbifast", "NumPy", "SciPy", "SymPy")]
    return {
        "Hardware": f"{cpu}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 1e9:.0f} GB{virtual}",
        "System": f"{platform.system()} {platform.machine()}, {find_compiler().version.splitlines()[0]}",
        "Versions": ", ".join([f"Python {platform.python_version()}", *packages, *sorted(blas)]),
        "Core": core.Stepper.__module__.rpartition("._")[2],
    }
