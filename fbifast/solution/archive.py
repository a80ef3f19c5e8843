"""The arrays of a solution file, each checked before it is inflated."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..checks import limits
from ..errors import ProblemError

# A size is a number, or a range of the numbers allowed.
Shape = tuple[int | range, ...]
ANY_SIZE = range(1 << 62)
_TYPES = {"f": "float64", "i": "int64", "u": "uint8"}


class DamageError(Exception):
    """Its argument says what is wrong with the file."""


class Archive:
    """An open .npz file."""

    def __init__(self, zipped: zipfile.ZipFile) -> None:
        self._zipped = zipped

    @staticmethod
    def require(condition: Any, otherwise: str) -> None:
        if not condition:
            raise DamageError(otherwise)

    @cached_property
    def header(self) -> Mapping[str, Any]:
        """Empty if the archive is some other program's."""
        try:
            header = json.loads(self.array("header", "u", (ANY_SIZE,)).tobytes())
        except (DamageError, ValueError, RecursionError):
            names = {name.removesuffix(".npy") for name in self._zipped.namelist()}
            ours = {"tables", "radii"} <= names or {"origin", "centre", "coefficients"} <= names
            self.require(not ours, "its header is missing or unreadable")
            return {}
        return header if isinstance(header, dict) else {}

    def array(self, key: str, kind: str, shape: Shape) -> Any:
        """An array of finite 64-bit floats ("f"), 64-bit integers ("i") or bytes ("u")."""
        wanted = np.dtype(_TYPES[kind])
        with self._member(key) as member:
            read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
            found, _, dtype = read_header(member)
            if dtype.hasobject:
                raise ValueError("it holds a pickle")
            held = self._zipped.getinfo(f"{key}.npy").file_size - member.tell()
        self.require(dtype.newbyteorder("=") == wanted, f"the array {key!r} holds {dtype.name}, not {wanted.name}")
        self.require(
            len(found) == len(shape)
            and all(
                size in due if isinstance(due, range) else size == due for size, due in zip(found, shape, strict=True)
            ),
            f"the array {key!r} has shape {found}, which does not fit the other contents",
        )
        size = math.prod(found) * wanted.itemsize
        self.require(held == size, f"the array {key!r} is {'longer' if held > size else 'shorter'} than its shape says")
        if not limits.fits_in_memory(2 * size):
            raise ProblemError(
                f"the solution file's array {key!r} takes {limits.format_bytes(size)}, and twice that "
                "much memory is not available; if the file is much smaller, it is damaged"
            )
        with self._member(key) as member:
            array = npy.read_array(member, allow_pickle=False)
            # The checksum is compared only once the last byte has been read.
            member.read(1)
        self.require(np.isfinite(array).all(), f"the array {key!r} holds a value that is not finite")
        return array.astype(wanted, order="C", copy=False)

    @contextmanager
    def _member(self, key: str) -> Iterator[IO[bytes]]:
        self.require(f"{key}.npy" in self._zipped.namelist(), f"the array {key!r} is missing")
        try:
            with self._zipped.open(f"{key}.npy") as member:
                yield member
        # Each decompressor has errors of its own, and NumPy's header parser lets those of Python's parser through.
        except Exception as error:
            raise DamageError(f"the array {key!r} is unreadable ({str(error)[:100]})") from None


@contextmanager
def opened(file: IO[bytes]) -> Iterator[Archive | None]:
    """The archive in a file; None if the file does not start as one."""
    start = file.read(2)
    if not b"PK".startswith(start):
        yield None
        return
    try:
        zipped = zipfile.ZipFile(file)
    except Exception:
        raise DamageError("it is cut short, or its index is unreadable" if start else "it is empty") from None
    with zipped:
        yield Archive(zipped)
