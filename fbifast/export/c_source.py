"""Writes a controller as C99 that needs nothing but math.h."""

from __future__ import annotations

import os
import re
import unicodedata
from pathlib import Path
from typing import Literal, get_args

from .._version import __version__
from ..checks.limits import format_bytes, tolerance
from ..checks.names import quote
from ..controller.controller import Controller
from ..controller.sampled.controller import SampledController
from ..errors import ProblemError
from ..files.atomic import replacing_together
from ..solution.solution import domain_of
from .c_text import Source
from .header import description, title
from .laws import write_continuous, write_sampled
from .refit import default_tol, write_refit
from .tables import write_tables

Precision = Literal["double", "single"]


def export_c(
    controller: Controller | SampledController,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    precision: Precision = "double",
    tol: float | None = None,
) -> tuple[Path, Path]:
    """Write a controller as one C99 file and its header, and return their paths in that order.

    The header declares `NAME_steady_state(w, pi, kappa)`, and `NAME_control(x, w, u)` for a `Controller` or
    `NAME_init(state, x, w)` and `NAME_step(state, y, u)` for a `SampledController`. They allocate nothing, and return
    a code other than 0 outside the domain and for non-finite numbers. A file that is not an earlier export is kept
    as NAME.bak, with a warning.

    Args:
        controller: Either kind, on any kind of solution.
        path: Where to write: "out/cart" and "out/cart.c" both give out/cart.c and out/cart.h.
        name: The prefix of the functions and, in capitals, of the macros. By default it is made from `path`.
        precision: "single" uses `float` alone, and refits as `tol` does, by default to 1e-5.
        tol: Refit π and κ to the fewest coefficients that stay within this relative error of the solution, in the
            arithmetic that ships. Without it, the solution's own tables are written.

    Raises:
        ProblemError: The precision cannot give `tol`, or no polynomial was found that meets it.

    Example:
        >>> import fbifast as fb
        >>> controller = fb.Controller.lqr(fb.solve(fb.examples.cart_pendulum(), radius=2.0))
        >>> [path.name for path in fb.export_c(controller, "cart", precision="single", tol=1e-4)]
        ['cart.c', 'cart.h']
    """
    if not isinstance(controller, Controller | SampledController):
        raise ProblemError(
            f"export_c needs a Controller or a SampledController, not {type(controller).__name__}; "
            "make one with Controller.lqr(solution) or Controller(solution, gain=K)"
        )
    paths = source, header = _paths(path)
    texts = _texts(
        controller, _prefix(name, source.stem), header.name, precision, _read_tol(controller, precision, tol)
    )
    source.parent.mkdir(parents=True, exist_ok=True)
    with replacing_together(paths, disposable=_is_export) as files:
        for file, text in zip(files, texts, strict=True):
            file.write_text(text, encoding="utf-8")
    return paths


def _read_tol(controller: Controller | SampledController, precision: Precision, tol: float | None) -> float | None:
    """The tolerance of the refit, or `None` if there is to be none."""
    if not (isinstance(precision, str) and precision in get_args(Precision)):
        raise ProblemError(f'precision must be "single" or "double", not {quote(precision)}')
    is_bounded = domain_of(controller.solution).bounded
    if tol is None:
        return default_tol(controller.solution) if precision == "single" and is_bounded else None
    if not is_bounded:
        raise ProblemError(
            "a Taylor polynomial has no domain on which to meet tol. Leave tol out, and choose the size by taylor's "
            "degree; or export a solution from solve"
        )
    return tolerance(tol)


def _texts(
    controller: Controller | SampledController, name: str, header: str, precision: Precision, tol: float | None
) -> tuple[str, str]:
    """The C file and its header."""
    solution = controller.solution
    source = Source(name, precision, solution.problem.model)
    source.include("prelude.c.in", version=__version__, header=header)
    error = write_tables(source, solution) if tol is None else write_refit(source, solution, tol)
    source.include("steady_state.c.in")
    if isinstance(controller, SampledController):
        law = write_sampled(source, controller)
    else:
        law = write_continuous(source, controller, tol)
    return str(source), source.fill(
        "controller.h.in",
        title=title(controller),
        version=__version__,
        description=description(controller, error, format_bytes(source.table_bytes)),
        table_bytes=source.table_bytes,
        law=law.strip(),
    )


def _is_export(path: Path) -> bool:
    """Whether a file starts as this or any earlier version starts an export."""
    with path.open("rb") as file:
        return bool(re.match(rb"/\* (The [\w ]*controller u = .*\. )?Generated by fbifast \d", file.readline(200)))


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
