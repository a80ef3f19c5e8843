"""The array types, and checks on the vectors and matrices that users pass."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import ProblemError
from .names import list_names, quote, suggest

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]


def real_array(name: str, value: Any, *, finite: bool = True) -> Array:
    """`value` as an array of floats, which may share its memory."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iufO" or value is None:
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(f"{name} must be an array of real numbers, not {quote(value)}") from None
    if finite and not np.isfinite(array).all():
        raise ProblemError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def by_name(name: str, values: Mapping[Any, Any], names: Sequence[str]) -> dict[str, Any]:
    """`values` keyed by some of `names`. A key may also be a symbol, or a function of time, of that name."""
    known, given = set(names), {}
    for key, value in values.items():
        spelt = str(getattr(key, "name", key))
        if spelt not in known and (spelt := unicodedata.normalize("NFKC", spelt).strip()) not in known:
            raise ProblemError(
                f"{name}: unknown name {quote(spelt)}.{suggest(spelt, names)} Known: {list_names(names)}"
            )
        if spelt in given:
            raise ProblemError(f"{name} gives {spelt} twice")
        given[spelt] = value
    return given


def named_vector(name: str, value: Any, names: Sequence[str], defaults: Array) -> Array:
    """One number for each of `names`, from a list, or from a mapping that may omit some."""
    if isinstance(value, Mapping):
        given = by_name(name, value, names)
        value = [given.get(key, default) for key, default in zip(names, defaults, strict=True)]
    vector = real_array(name, value)
    if vector.size != len(names) or vector.squeeze().ndim > 1:
        raise ProblemError(
            f"{name} needs one number for each of {list_names(names)}, so the shape ({len(names)},), not {vector.shape}"
        )
    return vector.flatten()


def weight_matrix(name: str, value: Any, names: Sequence[str], *, definite: bool) -> Array:
    """A symmetric, positive (semi)definite matrix from None (for I), a number, a diagonal or a matrix.

    The diagonal may be given by name; a name that is left out weighs 1.
    """
    size = len(names)
    if isinstance(value, Mapping):
        value = named_vector(name, value, names, np.ones(size))
    matrix = real_array(name, 1.0 if value is None else value)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise ProblemError(
            f"{name} weights {list_names(names)}, so it must be a number, a diagonal of shape ({size},) or a "
            f"matrix of shape ({size}, {size}), not of shape {matrix.shape}"
        )
    diagonal = np.diag(matrix)
    kind = "positive definite" if definite else "positive semidefinite"
    if diagonal.min() < 0 or (definite and diagonal.min() == 0):
        worst = int(diagonal.argmin())
        raise ProblemError(f"{name} must be {kind}, but its weight on {names[worst]} is {diagonal[worst]:g}")
    # With a unit diagonal, the remaining tests do not depend on units.
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1e-30 * diagonal.max() or 1e-200))
    unit = matrix / roots / roots[:, None]
    row, column = divmod(int(np.abs(unit - unit.T).argmax()), size)
    if abs(unit[row, column] - unit[column, row]) > 1e-10:
        raise ProblemError(
            f"{name} must be symmetric, but {name}[{row}, {column}] = {matrix[row, column]:.12g} and "
            f"{name}[{column}, {row}] = {matrix[column, row]:.12g}"
        )
    if np.linalg.eigvalsh(unit)[0] < (1e-14 if definite else -1e-12) * size:
        raise ProblemError(f"{name} must be {kind}, but has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.6g}")
    return matrix / 2 + matrix.T / 2
