from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array = NDArray[np.float64]

def routine_operations() -> list[str]: ...

class Interpreter:
    def __init__(
        self, inputs: int, registers: int, steps: ArrayLike, constants: ArrayLike, results: ArrayLike
    ) -> None: ...
    def evaluate(self, points: ArrayLike) -> _Array: ...
    def flow(self, starts: ArrayLike, count: int, substeps: int) -> _Array: ...

class ChebyshevSum:
    def __init__(
        self,
        centre: ArrayLike,
        half_widths: ArrayLike,
        exponents: ArrayLike,
        degree: int,
        starts: ArrayLike,
        places: ArrayLike,
        values: ArrayLike,
        columns: int,
    ) -> None: ...
    def evaluate(self, points: ArrayLike) -> _Array: ...

class SampledLaw:
    size: int
    def __init__(
        self,
        solution: Callable[..., _Array],
        parts: tuple[Interpreter, Interpreter, Interpreter, ChebyshevSum, ChebyshevSum],
        sizes: Sequence[int],
        dt: float,
        leak: float,
        blocks: ArrayLike,
        orders: ArrayLike,
        arrays: ArrayLike,
    ) -> None: ...
    def step(self, state: ArrayLike, y: ArrayLike) -> _Array: ...

class HeldPlant:
    def __init__(
        self,
        equations: Interpreter,
        m: int,
        freedom: ArrayLike,
        origin: ArrayLike,
        rtol: float,
        atol: ArrayLike,
        stiff: bool,
        switches: bool,
    ) -> None: ...
    def slopes(self, points: ArrayLike) -> _Array: ...
    def advance(self, starts: ArrayLike) -> _Array: ...
    def run(
        self, law: SampledLaw, sensors: Interpreter, y: _Array, state: _Array, noise: ArrayLike, bounds: ArrayLike
    ) -> tuple[_Array, bool]: ...
