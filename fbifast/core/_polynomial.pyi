from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

class Terms:
    def __init__(
        self, origin: ArrayLike, centre: ArrayLike, exponents: ArrayLike, coefficients: NDArray[np.float64]
    ) -> None: ...
    def evaluate(self, w: ArrayLike, first: int, count: int, slopes: bool, outside: int) -> NDArray[np.float64]: ...

def expand_groups(
    groups: Iterable[tuple[Any, ...]],
    constants: NDArray[np.float64],
    one: int,
    values: list[NDArray[np.float64]],
    places: list[NDArray[np.intc]],
    signs: NDArray[np.float64],
    bound: bool,
) -> None: ...
def subtract_transfers(
    x: NDArray[Any], links: NDArray[np.intp], weights: NDArray[Any], timed: NDArray[np.float64]
) -> None: ...
