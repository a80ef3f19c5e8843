"""The quickest settings that `tuning` found for each baseline, and `Fbifast.search` for fbifast."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

from .. import workloads
from ..workloads import Workload
from .baseline import BvpBaseline, FourierBaseline

Method = Literal["fourier", "gmres", "bvp"]


@dataclass(frozen=True)
class Case:
    """A workload, a bound on `error`, and each solver's arguments to `solve` (None if it is not run).

    Where a whole solve takes too long, the arguments choose the outermost patch, which is the hardest.
    """

    title: str
    workload: Workload
    target: float
    fbifast: dict[str, Any]
    fourier: dict[str, Any] | None
    bvp: dict[str, Any] | None
    gmres: dict[str, Any] | None = None

    @property
    def rivals(self) -> list[Method]:
        return [method for method in get_args(Method) if getattr(self, method)]

    def prepare(self, method: Method) -> tuple[BvpBaseline | FourierBaseline, dict]:
        """Do the set-up; `baseline.solve(**settings)` on the result is the warm solve."""
        settings = dict(getattr(self, method))
        if method != "bvp":
            return FourierBaseline(self.workload), settings
        if "patches" in settings:
            settings["guess"] = FourierBaseline(self.workload).solve(**self.fourier).state
        return BvpBaseline(self.workload), settings


_LARGE = {"annuli": 20, "order": 4}
_ROD_FBIFAST = {**_LARGE, "nodes": 24}
_ROD_FOURIER = {**_LARGE, "nodes": 23, "newton_tol": 1e-6}
_ROD_BVP = {**_LARGE, "nodes": 49, "tol": 1e-3, "mesh": 200, "patches": range(19, 20)}

CASES = {
    "pendulum_order_4": Case(
        "Pendulum, 40 annuli, order 4",
        workloads.pendulum(),
        1e-8,
        fbifast={"annuli": 40, "order": 4, "nodes": 60},
        fourier={"annuli": 40, "order": 4, "nodes": 55, "newton_tol": 1e-6},
        bvp={"annuli": 40, "order": 4, "nodes": 65, "tol": 1e-3, "mesh": 320},
    ),
    "pendulum": Case(
        "Pendulum, best settings",
        workloads.pendulum(),
        1e-8,
        fbifast={"annuli": 2, "order": 16, "nodes": 60},
        fourier={"annuli": 2, "order": 16, "nodes": 43, "newton_tol": 1e-6},
        bvp={"annuli": 2, "order": 16, "nodes": 65, "tol": 1e-2, "mesh": 256},
    ),
    "egg_carton": Case(
        "Egg carton, best settings",
        workloads.egg_carton(),
        1e-8,
        fbifast={"annuli": 2, "order": 20, "nodes": 60},
        fourier={"annuli": 2, "order": 20, "nodes": 37, "newton_tol": 1e-11},
        bvp={"annuli": 2, "order": 20, "nodes": 97, "tol": 1e-5, "mesh": 896},
    ),
    "volcano": Case(
        "Volcano, best settings",
        workloads.volcano(),
        1e-8,
        fbifast={"annuli": 20, "order": 9, "nodes": 8},
        fourier={"annuli": 4, "order": 24, "nodes": 31, "newton_tol": 1e-11},
        bvp={"annuli": 5, "order": 20, "nodes": 65, "tol": 2e-8, "mesh": 48},
    ),
    "rod_100": Case("Rod, n = 100, order 4", workloads.rod(100), 1e-8, _ROD_FBIFAST, _ROD_FOURIER, _ROD_BVP),
    "rod_100_shuffled": Case(
        "Shuffled rod, n = 100, order 4",
        workloads.rod(100, shuffled=True),
        1e-8,
        _ROD_FBIFAST,
        _ROD_FOURIER,
        _ROD_BVP,
    ),
    "chain_10": Case(
        "Chain, 10 masses, order 4",
        workloads.chain(10),
        1e-8,
        fbifast={**_LARGE, "nodes": 24},
        fourier={**_LARGE, "nodes": 23, "newton_tol": 1e-6},
        bvp=None,
    ),
    "dense_50": Case(
        "Dense, n = 50, order 4",
        workloads.dense(50),
        1e-7,
        fbifast={**_LARGE, "nodes": 28},
        fourier={**_LARGE, "nodes": 27, "newton_tol": 1e-6},
        bvp={**_LARGE, "nodes": 49, "tol": 1e-3, "mesh": 104, "patches": range(19, 20)},
    ),
}

_TOL = {"tol": 1e-8}
_ROD_BEST = {
    "fourier": {"annuli": 2, "order": 11, "nodes": 23, "newton_tol": 1e-2},
    "gmres": {"annuli": 1, "order": 25, "nodes": 23, "gmres_tol": 1e-8},
    "bvp": None,
}
_CHAIN, _DENSE = {"annuli": 1, "order": 19, "nodes": 23}, {"annuli": 2, "order": 19, "nodes": 31}
_PLATE = {"annuli": 1, "order": 13, "nodes": 17, "gmres_tol": 1e-6}

# What a user meets: `tol` and no tuning, beside each rival at its best settings for that error.
UNTUNED = {
    "pendulum": replace(CASES["pendulum"], title="Pendulum", fbifast=_TOL),
    "egg_carton": replace(CASES["egg_carton"], title="Egg carton", fbifast=_TOL),
    "volcano": replace(CASES["volcano"], title="Volcano", fbifast=_TOL),
    "chain": Case(
        "Chain, 10 masses",
        workloads.chain(10),
        1e-8,
        _TOL,
        _CHAIN | {"newton_tol": 1e-2},
        None,
        _CHAIN | {"gmres_tol": 1e-8},
    ),
    "dense": Case(
        "Dense, 50 states",
        workloads.dense(50),
        1e-8,
        _TOL,
        _DENSE | {"newton_tol": 1e-2},
        None,
        _DENSE | {"gmres_tol": 1e-9, "refactor": 2},
    ),
    "rod_100": Case("Rod, 100 states", workloads.rod(100), 1e-8, _TOL, **_ROD_BEST),
    "rod_1000": Case("Rod, 1000 states", workloads.rod(1000), 1e-8, _TOL, **_ROD_BEST),
    "plate_20": Case("Plate, 20² states", workloads.plate(20), 1e-6, {"tol": 1e-6}, None, None, _PLATE),
    "plate_63": Case(
        "Plate, 63² states", workloads.plate(63), 1e-6, {"tol": 1e-6}, None, None, _PLATE | {"order": 15, "nodes": 15}
    ),
}

# AUTO's constants for an error of 1e-8: through ten orbits, and on the outermost alone.
AUTO = {
    "Pendulum": (
        workloads.pendulum(),
        {"orbits": 10, "NTST": 14, "NCOL": 7, "IAD": 0, "EPSU": 1e-3, "NWTN": 9},
        {"orbits": 1, "NTST": 14, "NCOL": 7, "IAD": 0, "EPSU": 1e-4, "NWTN": 9},
    ),
    "Rod, 20 states": (
        workloads.rod(20),
        {"orbits": 10, "NTST": 10, "NCOL": 7, "IAD": 0, "EPSU": 1e-5, "NWTN": 9},
        {"orbits": 1, "NTST": 10, "NCOL": 7, "IAD": 0, "EPSU": 1e-6, "NWTN": 9},
    ),
}

# For a rod of any length, with an error below 1e-10.
ROD_ORDER_10 = {"annuli": 20, "order": 10}

PENDULUM_BY_ERROR: dict[float, dict[str, Any]] = {
    1e-2: {
        "fourier": {"annuli": 1, "order": 5, "nodes": 11, "newton_tol": 1e-2},
        "bvp": {"annuli": 1, "order": 5, "nodes": 27, "tol": 0.1, "mesh": 16},
    },
    1e-4: {
        "fourier": {"annuli": 2, "order": 8, "nodes": 23, "newton_tol": 1e-2},
        "bvp": {"annuli": 2, "order": 8, "nodes": 39, "tol": 0.1, "mesh": 28},
    },
    1e-6: {
        "fourier": {"annuli": 2, "order": 12, "nodes": 35, "newton_tol": 1e-4},
        "bvp": {"annuli": 2, "order": 12, "nodes": 51, "tol": 1e-2, "mesh": 88},
    },
    1e-8: {"fourier": CASES["pendulum"].fourier, "bvp": CASES["pendulum"].bvp},
    1e-10: {
        "fourier": {"annuli": 3, "order": 16, "nodes": 59, "newton_tol": 1e-8},
        "bvp": {"annuli": 3, "order": 16, "nodes": 75, "tol": 1e-2, "mesh": 896},
    },
}
