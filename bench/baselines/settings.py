"""The quickest settings that `tuning` found for each baseline, and the error that they reach."""

from dataclasses import dataclass
from typing import Any, Literal

from .. import workloads
from ..workloads import Workload
from .baseline import BvpBaseline, FourierBaseline


@dataclass(frozen=True)
class Case:
    """A workload, a bound on `error`, and each baseline's arguments to `solve` (None if it cannot).

    Where a whole solve takes too long, the arguments choose the outermost patch, which is the hardest.
    """

    workload: Workload
    target: float
    fourier: dict[str, Any]
    bvp: dict[str, Any] | None

    def prepare(self, method: Literal["bvp", "fourier"]) -> tuple[BvpBaseline | FourierBaseline, dict]:
        """Do the set-up; `baseline.solve(**settings)` on the result is the warm solve."""
        if method == "fourier":
            return FourierBaseline(self.workload), dict(self.fourier)
        if self.bvp is None:
            raise ValueError(f"solve_bvp cannot solve {self.workload.name}")
        settings = dict(self.bvp)
        if "patches" in settings:
            settings["guess"] = FourierBaseline(self.workload).solve(**self.fourier).state
        return BvpBaseline(self.workload), settings


_LARGE = {"annuli": 20, "order": 4}
_ROD_FOURIER = {**_LARGE, "nodes": 23, "newton_tol": 1e-6}
_ROD_BVP = {**_LARGE, "nodes": 49, "tol": 1e-3, "mesh": 200, "patches": range(19, 20)}

CASES = {
    "pendulum_order_4": Case(
        workloads.pendulum(),
        1e-8,
        fourier={"annuli": 40, "order": 4, "nodes": 55, "newton_tol": 1e-6},
        bvp={"annuli": 40, "order": 4, "nodes": 65, "tol": 1e-3, "mesh": 320},
    ),
    "pendulum": Case(
        workloads.pendulum(),
        1e-8,
        fourier={"annuli": 2, "order": 16, "nodes": 43, "newton_tol": 1e-6},
        bvp={"annuli": 2, "order": 16, "nodes": 65, "tol": 1e-2, "mesh": 256},
    ),
    "egg_carton": Case(
        workloads.egg_carton(),
        1e-8,
        fourier={"annuli": 2, "order": 20, "nodes": 37, "newton_tol": 1e-11},
        bvp={"annuli": 2, "order": 20, "nodes": 97, "tol": 1e-5, "mesh": 896},
    ),
    "volcano": Case(
        workloads.volcano(),
        1e-8,
        fourier={"annuli": 4, "order": 24, "nodes": 31, "newton_tol": 1e-11},
        bvp={"annuli": 5, "order": 20, "nodes": 65, "tol": 2e-8, "mesh": 48},
    ),
    "rod_100": Case(workloads.rod(100), 1e-8, fourier=_ROD_FOURIER, bvp=_ROD_BVP),
    "rod_100_shuffled": Case(workloads.rod(100, shuffled=True), 1e-8, fourier=_ROD_FOURIER, bvp=_ROD_BVP),
    "chain_10": Case(
        workloads.chain(10), 1e-8, fourier={**_LARGE, "nodes": 23, "newton_tol": 1e-6}, bvp=None
    ),
    "dense_50": Case(
        workloads.dense(50),
        1e-7,
        fourier={**_LARGE, "nodes": 27, "newton_tol": 1e-6},
        bvp={**_LARGE, "nodes": 49, "tol": 1e-3, "mesh": 104, "patches": range(19, 20)},
    ),
}
