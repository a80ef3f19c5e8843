from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._loop import *  # noqa: F403
from ._periodic import *  # noqa: F403
from ._polynomial import *  # noqa: F403
from ._torus import *  # noqa: F403

_Array = NDArray[np.float64]

class Status(IntEnum):
    SOLVED = 0
    NOT_FINITE = 1
    SINGULAR = 2
    DIVERGED = 3
    NEEDS_DIRECT = 4
    NOT_TURNING = 5
    CURVE_DIVERGED = 6

class Measure(IntEnum):
    SCALE = 0
    NOISE = 1
    STILL = 2
    ANGULAR = 3
    AHEAD = 4
    RADIAL = 5
    FLOOR = 6
    WORST = 7

class Patches(IntEnum):
    ONE_SIDED = 0
    WIDE_ONE_SIDED = 1
    TWO_SIDED = 2

class Stride(IntEnum):
    LONGEST = 64

class Outside(IntEnum):
    REFUSE = 0
    GIVE_NAN = 1
    EXTRAPOLATE = 2

class PointOutside(Exception): ...

class System:
    unknowns: int
    states: int
    bandwidth: int
    shown: int
    directions: int
    odd: bool
    factor_entries: float
    factor_work: float
    def __init__(
        self,
        address: int,
        constants: ArrayLike,
        states: int,
        row_starts: ArrayLike,
        columns: ArrayLike,
        position: ArrayLike,
        bandwidth: int,
        origin: ArrayLike,
    ) -> None: ...
    def eliminate_by(self, order: ArrayLike, entries: float, work: float) -> None: ...
    def declare(self, shown: int, odd: bool) -> None: ...
    def set_free(
        self, slack_rows: ArrayLike, pin_columns: ArrayLike, pin_sizes: ArrayLike, conditions: ArrayLike
    ) -> None: ...

class Tape:
    def __init__(self, system: System, width: int, order: int) -> None: ...
    def coefficient(self, order: int, inputs: ArrayLike) -> _Array: ...

class Frame:
    def __init__(
        self, centre: ArrayLike, matrix: ArrayLike, inverse: ArrayLike, frequency: float, linear: bool
    ) -> None: ...

class Orbit:
    table: _Array
    measures: _Array
    slacks: _Array | None
    terms: list[float]
    status: int
    order: int
    newton_steps: int
    nodes: int
    radius: float
    scale: float
    surprise: float
    gap: float
    curve_error: float
    curve_noise: float
    curve_excess: float
    def excess(self, which: int, target: float, leeway: float = 1) -> float: ...
    def accuracy(self) -> float: ...
    def mesh_target(self) -> float: ...
    def relative_error(self, which: int) -> float: ...

class Disc:
    orbit: Orbit
    sizes: _Array
    slacks: _Array
    def __init__(
        self, system: System, frame: Frame, order: int, scale: float, row_weights: ArrayLike, accuracy: float
    ) -> None: ...
    def reach(self, last_term: float) -> float: ...
    def harmonics(self, tau: float) -> list[float]: ...

class Stepper:
    nodes: int
    order: int
    def __init__(
        self, system: System, frame: Frame, nodes: int, order: int, iteration_limit: int, patches: int
    ) -> None: ...
    def step(
        self,
        inner: Orbit,
        radius: float,
        order: int,
        accuracy: float,
        reach: float,
        hint: Orbit | None,
        target: float = 0,
        spacing: float = 0,
    ) -> Orbit: ...
    def stride(
        self,
        inner: Orbit,
        radii: Sequence[float],
        edge: float,
        reach: float,
        surprise: float,
        gap: float,
        mesh_share: float,
    ) -> tuple[list[Orbit], Orbit | None]: ...

class Atlas:
    def __init__(
        self,
        tables: Sequence[_Array],
        orders: Sequence[int],
        origin: ArrayLike,
        centre: ArrayLike,
        unframe: ArrayLike,
        slack: float,
        two_sided: bool,
    ) -> None: ...
    def evaluate(self, w: ArrayLike, first: int, count: int, slopes: bool, outside: int) -> _Array: ...

def solve_banded(matrix: _Array, half: int, rhs: _Array) -> list[float] | None: ...
def patch_errors(orbits: Sequence[Orbit], safety: float) -> tuple[list[float], list[int]]: ...
def is_halved(system: System, nodes: int) -> bool: ...
def disc_nodes(order: int) -> int: ...
def direct_half_band(system: System, nodes: int) -> int: ...
def spline_basis() -> list[list[float]]: ...
def table_columns(unknowns: int, order: int) -> int: ...
def table_values(rows: _Array, order: int, unknowns: int, turns: _Array) -> _Array: ...
def cpu_has_avx2() -> bool: ...
