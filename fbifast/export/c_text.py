"""Collects the pieces of one C file, and prints numbers in its precision."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError
from ..model.model import Model
from .polynomials import Column

_INTEGERS: dict[str, Any] = {
    "unsigned char": np.uint8,
    "unsigned short": np.uint16,
    "short": np.int16,
    "long": np.int32,
}


class Source:
    """The definitions of a C file in order, in which `real` is float or double.

    Attributes:
        dtype: NumPy's type for `real`.
        table_bytes: The size of the arrays so far.
    """

    def __init__(self, name: str, precision: str, model: Model) -> None:
        self.is_single = precision == "single"
        self.dtype: Any = np.float32 if self.is_single else np.float64
        self.table_bytes = 0
        real, suffix = ("float", "f") if self.is_single else ("double", "")
        self._fields: dict[str, Any] = {"name": name, "NAME": name.upper(), "real": real, "f": suffix}
        self._fields |= {"states": len(model.states), "inputs": len(model.inputs), "exogenous": len(model.exogenous)}
        self._pieces: list[str] = []

    def fill(self, template: str, **fields: Any) -> str:
        """A file of `templates/` with its blanks filled. A float is printed as a `real`."""
        text = (resources.files(__package__) / "templates" / template).read_text(encoding="utf-8")
        printed = {key: self.number(value) if isinstance(value, float) else value for key, value in fields.items()}
        return Template(text).substitute(self._fields | printed)

    def add(self, text: str) -> None:
        """Append a piece, unless it is there already."""
        if (text := text.strip()) not in self._pieces:
            self._pieces.append(text)

    def include(self, template: str, **fields: Any) -> None:
        self.add(self.fill(template, **fields))

    def function(self, name: str) -> str:
        """A function of math.h, for arguments of type `real`."""
        return name + self._fields["f"]

    def number(self, value: float) -> str:
        if not math.isfinite(value):
            return "(real)NAN" if math.isnan(value) else "-" * (value < 0) + "(real)INFINITY"
        if abs(value) > float(np.finfo(self.dtype).max):
            raise ProblemError(f'the controller holds the number {value:.3g}, which needs precision="double"')
        return f"{np.float32(value)!s}f" if self.is_single else repr(float(value))

    def reals(self, name: str, values: ArrayLike) -> None:
        numbers = np.ravel(values).astype(float).tolist()
        self._array("real", name, [self.number(value) for value in numbers], np.dtype(self.dtype).itemsize)

    def integers(self, name: str, values: ArrayLike, kind: str) -> None:
        self._array(kind, name, list(map(str, np.ravel(values).tolist())), np.dtype(_INTEGERS[kind]).itemsize)

    def _array(self, kind: str, name: str, items: list[str], item_bytes: int) -> None:
        # C has no empty arrays.
        items = items or ["0"]
        self.table_bytes += item_bytes * len(items)
        kind = self._fields["real"] if kind == "real" else kind
        per_line = 110 // (2 + max(map(len, items)))
        lines = ",\n".join(", ".join(items[i : i + per_line]) for i in range(0, len(items), per_line))
        self.add(f"static const {kind} {name}[{len(items)}] = {{\n{textwrap.indent(lines, '    ')}\n}};")

    def polynomials(self, name: str, columns: Sequence[Column], pitch: int) -> None:
        """Define `real NAME(basis, column)`, where function k of variable i is basis[i·pitch + k].

        Function 0 of every variable must be 1.
        """
        varying = [exponents.any(axis=1) for exponents, _ in columns]
        exponents = np.vstack([column.exponents[mask] for column, mask in zip(columns, varying, strict=True)])
        places = np.where(exponents > 0, exponents + pitch * np.arange(exponents.shape[1]), 0)
        width = max(1, np.count_nonzero(places, axis=1).max(initial=0))
        # A term's factors come first, in the order of their variables; the rest are the 1 in basis[0].
        factors = np.take_along_axis(places, np.argsort(places == 0, axis=1, kind="stable"), axis=1)[:, :width]
        starts = np.cumsum([0, *map(np.count_nonzero, varying)])
        parts = [(values[mask], values[~mask].sum()) for (_, values), mask in zip(columns, varying, strict=True)]
        self.reals(f"{name}_constants", [constant for _, constant in parts])
        self.reals(f"{name}_coefficients", np.concatenate([values for values, _ in parts]))
        for part, values in (("starts", starts), ("factors", factors if len(factors) else np.zeros(width, int))):
            kind = next(kind for kind, dtype in _INTEGERS.items() if values.max() <= np.iinfo(dtype).max)
            self.integers(f"{name}_{part}", values, kind)
        self.include("sums.c.in", table=name, width=width)

    def __str__(self) -> str:
        return "\n\n".join(self._pieces) + "\n"
