"""Reads the matrix M of M x' = f in any of its forms, and writes it as plain data."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks.names import counted, list_names, quote, suggest
from ..errors import ProblemError
from .expressions import is_sympy, read_mapping
from .places import error_in

#: The entries that are not plainly zero, by row and then column. A row that is absent is the identity's.
Rows = dict[int, dict[int, Any]]

# A larger matrix is written by the names of its states, with its zeros left out.
_LARGEST_WRITTEN_IN_FULL = 12


def read_rows(matrix: Any, states: Sequence[str], time: str = "t") -> Rows:
    """Return the entries, still unchecked, of a matrix, a list for its diagonal, or a mapping by states' names."""
    if matrix is None:
        return {}
    try:
        entries = _by_name(matrix, states, time) if isinstance(matrix, Mapping) else _by_position(matrix, len(states))
    except ProblemError as error:
        raise error_in("mass_matrix", None, str(error)) from None
    return {
        i: {j: entry for j, entry in sorted(row.items()) if not _is_zero(entry)} for i, row in sorted(entries.items())
    }


def write_rows(rows: Mapping[int, Mapping[int, str]], states: Sequence[str]) -> Any:
    """Return the texts of a matrix in the form, of those that `read_rows` takes, that is the easiest to read."""
    size = len(states)
    if all(row.keys() <= {i} for i, row in rows.items()):
        return [rows.get(i, {i: "1"}).get(i, "0") for i in range(size)]
    if size <= _LARGEST_WRITTEN_IN_FULL:
        return [[rows.get(i, {i: "1"}).get(j, "0") for j in range(size)] for i in range(size)]
    return {states[i]: {states[j]: text for j, text in row.items()} for i, row in rows.items()}


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, numbers.Real) and not isinstance(entry, bool) and entry == 0


def _is_list(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim > 0
    if is_sympy(item, "MatrixBase"):
        return True
    return isinstance(item, Iterable) and not isinstance(item, str | bytes | Mapping | set | frozenset)


def _by_name(matrix: Mapping[Any, Any], states: Sequence[str], time: str) -> Rows:
    places = {name: place for place, name in enumerate(states)}

    def place(name: str) -> int:
        if name not in places:
            raise ProblemError(
                f"mass_matrix: {quote(name)} is not a state.{suggest(name, states)} The states: {list_names(states)}."
            )
        return places[name]

    rows: Rows = {}
    for name, row in read_mapping(matrix, "mass_matrix", time).items():
        if _is_list(row):
            rows[place(name)] = _row(row, place(name), len(states))
        else:
            entries = read_mapping(row, "mass_matrix", time) if isinstance(row, Mapping) else {name: row}
            rows[place(name)] = {place(column): entry for column, entry in entries.items()}
    return rows


def _by_position(matrix: Any, size: int) -> Rows:
    if is_sympy(matrix, "MatrixExpr") and not is_sympy(matrix, "MatrixBase"):
        matrix = matrix.as_explicit()
    shape = tuple(getattr(matrix, "shape", ()))
    # SymPy has no flat matrices, so a column stands for one.
    if is_sympy(matrix, "MatrixBase") and shape == (size, 1):
        matrix, shape = list(matrix), (size,)
    if shape not in ((), (size,), (size, size)):
        raise _wrong_size(f"has the shape {shape}", size)
    rows: Rows = {i: {} for i in range(size)}
    if len(shape) == 2 and (entries := _non_zeros(matrix)) is not None:
        for (i, j), entry in entries:
            rows[i][j] = entry
        return rows
    if hasattr(matrix, "toarray") or hasattr(matrix, "to_numpy"):
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix.to_numpy()
    items = (matrix.tolist() if hasattr(matrix, "tolist") else list(matrix)) if _is_list(matrix) else [matrix]
    if len(items) != size:
        raise _wrong_size(f"has {counted(len(items), 'row' if any(map(_is_list, items)) else 'value')}", size)
    if any(map(_is_list, items)):
        return {i: _row(item, i, size) for i, item in enumerate(items)}
    return {i: {i: item} for i, item in enumerate(items)}


def _non_zeros(matrix: Any) -> Iterable[tuple[tuple[int, int], Any]] | None:
    """The entries of a matrix that can list them without going through its zeros."""
    if hasattr(matrix, "tocoo"):
        matrix = matrix.tocoo(copy=True)
        matrix.sum_duplicates()
        return zip(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True), matrix.data.tolist(), strict=True)
    if isinstance(matrix, np.ndarray) and matrix.dtype.kind in "iuf":
        i, j = np.nonzero(matrix)
        return zip(zip(i.tolist(), j.tolist(), strict=True), np.asarray(matrix)[i, j].tolist(), strict=True)
    return matrix.todok().items() if is_sympy(matrix, "MatrixBase") else None


def _row(item: Any, place: int, size: int) -> dict[int, Any]:
    entries = list(item) if _is_list(item) else [item]
    if len(entries) != size:
        raise _wrong_size(f"has {counted(len(entries), 'value')} in row {place + 1}", size)
    return dict(enumerate(entries))


def _wrong_size(fault: str, size: int) -> ProblemError:
    return ProblemError(
        f"mass_matrix {fault}, but there {'is' if size == 1 else 'are'} {counted(size, 'state')}. Give {size} by "
        f"{size} entries, with a row for every state, or a flat list of {size} for the diagonal."
    )
