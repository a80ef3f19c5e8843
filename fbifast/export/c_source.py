"""Writes a controller as C99 that needs nothing but math.h."""

from __future__ import annotations

import os
import re
import textwrap
import unicodedata
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import core
from .._version import __version__
from ..checks.arrays import Array
from ..checks.limits import format_bytes
from ..checks.names import quote
from ..controller.controller import Controller
from ..core.table_layout import used_columns
from ..errors import ProblemError
from ..files.atomic import replacing
from ..solution.patches import Patchwork
from ..solution.solution import Solution, patchwork_of

_LEAD = 5
_NUMBERS_PER_LINE = 4


def export_c(controller: Controller, path: str | os.PathLike[str], *, name: str | None = None) -> tuple[Path, Path]:
    """Write a controller as one C99 file and its header, and return their paths in that order.

    The header declares `int NAME_control(x, w, u)` and `int NAME_steady_state(w, pi, kappa)`. They allocate
    nothing, keep no state, and return a code other than 0 outside the domain and for non-finite numbers.

    Args:
        controller: A `Controller`, on a patchy or a polynomial solution.
        path: Where to write: "out/cart" and "out/cart.c" both give out/cart.c and out/cart.h.
        name: The prefix of the functions and, in capitals, of the macros. By default it is made from `path`.

    Example:
        >>> import fbifast as fb
        >>> controller = fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=2.0))
        >>> [path.name for path in fb.export_c(controller, "cart")]
        ['cart.c', 'cart.h']
    """
    if not isinstance(controller, Controller):
        raise ProblemError(
            f"export_c needs a Controller, not {type(controller).__name__}; "
            "make one with Controller.lqr(solution) or Controller(solution, gain=K)"
        )
    source, header = _paths(path)
    fields = _fields(controller, _prefix(name, source.stem)) | {"header": header.name}
    source.parent.mkdir(parents=True, exist_ok=True)
    # Both are written before either is replaced, so that a full disk leaves the old pair.
    with replacing(header) as new_header, replacing(source) as new_source:
        for file, template in ((new_header, "controller.h.in"), (new_source, "controller.c.in")):
            text = (resources.files(__package__) / "templates" / template).read_text(encoding="utf-8")
            file.write_text(Template(text).substitute(fields), encoding="utf-8")
    return source, header


def _paths(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    folder, file = os.path.split(path)
    stem = re.sub(r"\.[ch]$", "", file, flags=re.IGNORECASE)
    if not stem.strip("."):
        raise ProblemError(f"{quote(os.fspath(path))} names no file; try {os.path.join(folder, 'controller.c')!r}")
    if not stem.isprintable() or re.search(r'["\\?]', stem):
        raise ProblemError(
            f"C cannot #include a file named {quote(stem + '.h')}; leave out quotes, backslashes, "
            "question marks and control characters"
        )
    if stem.lower() == "math":
        raise ProblemError("a header named math.h would hide the C library's; choose another file name")
    return Path(folder, f"{stem}.c"), Path(folder, f"{stem}.h")


def _prefix(name: str | None, stem: str) -> str:
    if name is None:
        letters = "".join(c for c in unicodedata.normalize("NFKD", stem) if not unicodedata.combining(c))
        words = re.findall(r"[A-Za-z0-9]+", letters)
        return "_".join(words if words and words[0][0].isalpha() else ["controller", *words])
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
        raise ProblemError(
            f"name={quote(name)} is not a C identifier; use ASCII letters, digits and underscores, with a letter first"
        )
    return name


def _fields(controller: Controller, name: str) -> dict[str, Any]:
    """What the two templates leave blank."""
    solution = controller.solution
    patchwork = patchwork_of(solution)
    chart, tables = patchwork.chart, _tables(patchwork)
    arrays: dict[str, ArrayLike] = {
        "gain": controller.gain,
        "origin": chart.origin,
        "centre": chart.centre,
        "unframe": chart.unframe,
        "basis": core.spline_basis(),
    }
    orbits = []
    for index, (order, table) in enumerate(tables):
        arrays[f"table{index}"] = table
        orbits.append(f"    {{table{index}, {len(table)}, {table.shape[1]}, {order}}},")
    table_bytes = 8 * sum(np.size(values) for values in arrays.values())
    return {
        "name": name,
        "NAME": name.upper(),
        "version": __version__,
        "description": _description(solution, table_bytes),
        "states": len(solution.problem.states),
        "inputs": len(solution.problem.inputs),
        "table_bytes": table_bytes,
        "orbit_count": len(tables),
        "two_sided": int(patchwork.two_sided),
        "most_terms": 1 + max(order for order, _ in tables),
        "slack": repr(float(patchwork.slack)),
        "arrays": "\n\n".join(_array(*item) for item in arrays.items()),
        "orbits": "\n".join(orbits),
    }


def _tables(patchwork: Patchwork) -> list[tuple[int, Array]]:
    """Each orbit's order and table, without the repeated rows and padding that the core keeps for speed."""
    unknowns = len(patchwork.chart.origin)
    tables = [
        (series.order, series.table[_LEAD : _LEAD + series.nodes, : used_columns(unknowns, series.order)])
        for series in patchwork.series
    ]
    if len(tables) > 1 and not patchwork.two_sided:
        # One-sided patches use the outermost orbit only as the edge.
        tables[-1] = (-1, tables[-1][1][:, :1])
    return tables


def _array(name: str, values: ArrayLike) -> str:
    numbers = list(map(repr, np.ravel(values).astype(float).tolist()))
    lines = (", ".join(numbers[i : i + _NUMBERS_PER_LINE]) for i in range(0, len(numbers), _NUMBERS_PER_LINE))
    return f"static const double {name}[{len(numbers)}] = {{\n    " + ",\n    ".join(lines) + "\n};"


def _description(solution: Solution, table_bytes: int) -> str:
    """The header's comment. The user's only text in it is names: identifiers, which cannot end a comment."""
    problem, patchwork = solution.problem, patchwork_of(solution)
    if solution.patches:
        first, second = patchwork.chart.centre + np.array([solution.radius, 0])
        domain = f"inside the exosystem's orbit through w = ({first:.9g}, {second:.9g}), edge included"
        accuracy = f"{solution.error_estimate:.1e} in pi and kappa (estimated, relative)"
    else:
        domain = "every w"
        accuracy = f"no bound: a Taylor polynomial of degree {patchwork.series[0].order}"
    rows = {
        "x": ", ".join(problem.states),
        "u": ", ".join(problem.inputs),
        "w": ", ".join(problem.exosystem.states),
        "parameters": ", ".join(f"{name}={value!r}" for name, value in problem.parameters.items()),
        "domain": domain,
        "error": accuracy,
        "tables": f"{format_bytes(table_bytes)}, constant",
    }
    return "\n".join(
        textwrap.fill(text, 106, initial_indent=f" * {heading:<12}", subsequent_indent=" *".ljust(15))
        for heading, text in rows.items()
        if text
    )
