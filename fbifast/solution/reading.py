"""Reads solution files, as docs/reference/solution-files.md describes them, and checks all that the core trusts."""

from __future__ import annotations

import json
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from .. import core
from .._version import __version__
from ..checks import limits
from ..checks.arrays import Array
from ..core.table_layout import MARGIN, used_columns
from ..errors import ProblemError
from .patches import Chart, Patchwork, Series
from .solution import Solution
from .writing import FORMAT, VERSION, file_name

if TYPE_CHECKING:
    from ..problem.problem import Problem


# What zipfile, NumPy's header parser and json raise on bytes that are not what they claim to be.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    ValueError,
    TypeError,
    SyntaxError,
    RuntimeError,
    OverflowError,
    MemoryError,
)


class _DamageError(Exception):
    """Its argument says what is wrong with the file."""


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save` wrote. It evaluates bit for bit the same, with no compiler.

    Raises:
        ProblemError: The file is missing, damaged, not a solution, or from a newer version of fbifast.
    """
    name = file_name(path)
    try:
        with open(name, "rb") as file:
            return Solution(*_read(file, name))
    except OSError as error:
        raise ProblemError(f"cannot read {name}: {error.strerror or error}") from error
    except _DamageError as damage:
        raise ProblemError(f"{name} is damaged: {damage}. Copy it again, or solve and save again") from None


def _read(file: BinaryIO, name: str) -> tuple[Problem, Patchwork]:
    foreign = f"{name} is not an fbifast solution file, which Solution.save and `fbifast solve` write"
    start = file.read(2)
    if not b"PK".startswith(start):
        raise ProblemError(foreign)
    try:
        archive = zipfile.ZipFile(file)
    except _UNREADABLE:
        raise _DamageError("it is cut short, or its index is unreadable" if start else "it is empty") from None
    with archive:
        header = _header(archive)
        if header.get("format") != FORMAT:
            raise ProblemError(foreign)
        _check_version(header, name)
        problem = _problem(header)
        return problem, _patchwork(archive, header, len(problem.states) + len(problem.inputs))


def _member(archive: zipfile.ZipFile, key: str) -> Any:
    try:
        entry = archive.getinfo(f"{key}.npy")
    except KeyError:
        raise _DamageError(f"the array {key!r} is missing") from None
    if not limits.fits_in_memory(2 * entry.file_size):
        raise ProblemError(
            f"the solution file's array {key!r} takes {limits.format_bytes(entry.file_size)}, and twice that "
            "much memory is not available; if the file is much smaller, it is damaged"
        )
    try:
        with archive.open(entry) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            # The checksum is compared only once the last byte has been read.
            surplus = member.read(1)
    except _UNREADABLE as error:
        raise _DamageError(f"the array {key!r} is unreadable ({str(error)[:100]})") from None
    if surplus:
        raise _DamageError(f"the array {key!r} is longer than its shape says")
    return array


def _header(archive: zipfile.ZipFile) -> Mapping[str, Any]:
    """The header; empty if the archive is some other program's."""
    names = set(archive.namelist())
    if not names & {"header.npy", "tables.npy"}:
        return {}
    try:
        header = json.loads(_member(archive, "header").tobytes())
    except (_DamageError, ValueError, RecursionError):
        if {"tables.npy", "radii.npy"} <= names:
            raise _DamageError("its header is missing or unreadable") from None
        return {}
    return header if isinstance(header, dict) else {}


def _check_version(header: Mapping[str, Any], name: str) -> None:
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise _DamageError("its header has no valid format version")
    if version > VERSION:
        raise ProblemError(
            f"{name} has format version {version}, which is newer than version {VERSION}, the latest that "
            f"fbifast {__version__} reads. Upgrade fbifast"
        )


def _problem(header: Mapping[str, Any]) -> Problem:
    from ..problem.problem import Problem

    try:
        return Problem.from_dict(header.get("problem", {}))
    except ProblemError as error:
        raise _DamageError(f"its problem is invalid ({error})") from None


def _array(archive: zipfile.ZipFile, key: str, kind: str, shape: tuple[int, ...] | None) -> Any:
    """An array of 64-bit floats ("f") or integers ("i"); a shape of None is any vector."""
    array = _member(archive, key)
    if array.dtype.kind != kind or array.dtype.itemsize != 8:
        wanted = "float64" if kind == "f" else "int64"
        raise _DamageError(f"the array {key!r} holds {array.dtype.name}, not {wanted}")
    if array.shape != (shape if shape is not None else (array.size,)):
        raise _DamageError(f"the array {key!r} has shape {array.shape}, which does not fit the other contents")
    if not np.isfinite(array).all():
        raise _DamageError(f"the array {key!r} holds a value that is not finite")
    return array.astype(f"{kind}8", order="C", copy=False)


def _require(condition: Any, otherwise: str) -> None:
    if not condition:
        raise _DamageError(otherwise)


def _chart(archive: zipfile.ZipFile, unknowns: int) -> Chart:
    frame = _array(archive, "frame", "f", (2, 2))
    _require(frame[:, 0].tolist() == [1, 0] and frame[1, 1] != 0, "its frame is not of the form [[1, a], [0, b]]")
    chart = Chart(_array(archive, "origin", "f", (unknowns,)), _array(archive, "centre", "f", (2,)), frame)
    _require(np.isfinite(chart.unframe).all(), "its frame cannot be inverted")
    return chart


def _padded(values: Array, nodes: int, order: int, unknowns: int) -> Array:
    table = np.zeros((nodes + MARGIN, core.table_columns(unknowns, order)))
    table[:, : used_columns(unknowns, order)] = values.reshape(len(table), -1)
    return table


def _check_series(series: Series, index: int, unknowns: int) -> None:
    table = series.table
    _require(np.array_equal(table[:MARGIN], table[-MARGIN:]), f"table {index} is not periodic")
    r, v = core.table_values(table, series.order, unknowns, np.zeros(1))[0, :2]
    _require(abs(r - series.radius) <= 1e-6 * series.radius, f"table {index} does not start at its radius")
    _require(v > 0, f"table {index} has no positive radial scale")


def _series(archive: zipfile.ZipFile, unknowns: int) -> tuple[Series, ...]:
    radii = _array(archive, "radii", "f", None)
    _require(len(radii) and radii[0] == 0 and (radii[1:] > radii[:-1]).all(), "its radii do not increase from 0")
    orders, nodes = (_array(archive, key, "i", radii.shape).tolist() for key in ("orders", "nodes"))
    _require(0 <= min(orders) <= max(orders) <= limits.MAX_ORDER, "an order is out of range")
    _require(min(nodes) >= 1, "a table has no nodes")
    sizes = [(count + MARGIN) * used_columns(unknowns, order) for count, order in zip(nodes, orders, strict=True)]
    parts = np.split(_array(archive, "tables", "f", (sum(sizes),)), np.cumsum(sizes[:-1], dtype=np.int64))
    series = tuple(
        Series(radius, order, _padded(part, count, order, unknowns))
        for radius, order, count, part in zip(radii.tolist(), orders, nodes, parts, strict=True)
    )
    for index, one in enumerate(series):
        _check_series(one, index, unknowns)
    return series


def _patchwork(archive: zipfile.ZipFile, header: Mapping[str, Any], unknowns: int) -> Patchwork:
    chart, series = _chart(archive, unknowns), _series(archive, unknowns)
    patches, two_sided = len(series) - 1, header.get("two_sided")
    _require(two_sided is False or (two_sided is True and patches), "'two_sided' does not fit its patches")
    slack = float(_array(archive, "slack", "f", ()))
    steps, estimates = (
        _array(archive, "newton_steps", "i", (patches,)),
        _array(archive, "estimates", "f", (patches,)),
    )
    _require(slack >= 0 and (steps >= 0).all() and (estimates >= 0).all(), "a slack, count or estimate is negative")
    return Patchwork(chart, series, bool(two_sided), slack, tuple(steps.tolist()), tuple(estimates.tolist()))
