from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import System

_Array = NDArray[np.float64]

class Ending(IntEnum):
    CONVERGED = 0
    OUT_OF_DOMAIN = 1
    NO_INVERSE = 2
    NO_CONTRACTION = 3
    STAGNATED = 4
    TOO_SHARP = 5

class ProductSum:
    def __init__(
        self,
        oscillators: int,
        sizes: ArrayLike,
        places: ArrayLike,
        products: ArrayLike,
        pairs: ArrayLike,
        coefficients: ArrayLike,
        nodes: ArrayLike,
        gains: ArrayLike,
        ends: ArrayLike,
    ) -> None: ...

class Coordinates:
    def __init__(
        self, middle: _Array, matrix: _Array, inverse: _Array, frequencies: _Array, charts: Sequence[ProductSum | None]
    ) -> None: ...
    def from_points(self, w: ArrayLike) -> _Array: ...
    def to_points(self, z: ArrayLike) -> _Array: ...

class TorusAtlas:
    def __init__(self, coordinates: Coordinates, expansion: ProductSum, origin: _Array, slack: float) -> None: ...
    def evaluate(self, w: ArrayLike, first: int, count: int, slopes: bool, outside: int) -> _Array: ...

class TorusEquations:
    def __init__(
        self,
        system: System,
        coordinates: Coordinates,
        weights: ArrayLike,
        conditions: ArrayLike,
        slack_rows: ArrayLike,
        shift: float,
        undamped: bool,
    ) -> None: ...

class Torus:
    measures: _Array
    slacks: _Array
    path: _Array
    levels: _Array
    harmonics: list[int]
    ending: int
    steps: int
    iterations: int
    nodes: int
    def excess(self, tolerance: float, count: int) -> float: ...

class TorusSolver:
    def __init__(
        self,
        equations: TorusEquations,
        balanced: ArrayLike,
        rest: ArrayLike,
        accuracy: float,
        least: int,
        most_harmonics: int,
        most_nodes: int,
    ) -> None: ...
    def cancel(self) -> None: ...
    def solve(
        self,
        levels: ArrayLike,
        scale: ArrayLike,
        ancestors: list[Torus],
        weights: ArrayLike,
        expansion: ProductSum | None,
        trusted: bool,
        margin: int,
    ) -> Torus: ...
    def settle(self, torus: Torus, ancestors: list[Torus], weights: ArrayLike) -> None: ...

class ZernikeTerms:
    def __init__(
        self, tori: list[Torus], places: ArrayLike, box: ArrayLike, projection: _Array, least: _Array
    ) -> None: ...
    def part(self, which: int, parts: int) -> _Array: ...

class Tracer:
    def __init__(self, system: System, starts: _Array, first: int, second: int, frequency: float) -> None: ...
    def periods(self) -> _Array: ...
    def samples(self, periods: _Array, count: int) -> _Array: ...
