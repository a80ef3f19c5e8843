"""Turns the arguments that several commands share into problems, solutions, controllers and numbers."""

from __future__ import annotations

import re
import zipfile
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..checks.arrays import Array
from ..checks.names import normalise_name, quote
from ..errors import ProblemError
from ..language.expressions import located, read_values
from ..language.parser import Scope, parse
from ..problem.problem import Problem
from ..problem.toml_file import read_problem
from ..solution.reading import load
from ..solution.solution import Solution
from .report import CommandError, Exit

if TYPE_CHECKING:
    from ..controller.controller import Controller

# A comma inside parentheses belongs to a function such as atan2.
_COMMA = re.compile(r",(?![^()]*\))")


def problem_from(args: Namespace) -> Problem:
    if Path(args.file).suffix.lower() == ".npz" and zipfile.is_zipfile(args.file):
        raise ProblemError(f"{args.file} is a .npz archive, and `fbifast {args.command}` needs a TOML problem file")
    return read_problem(args.file, encoding=args.encoding).with_parameters(assignments("--set", args.set))


def solution_from(path: str) -> Solution:
    try:
        return load(path)
    except ProblemError as error:
        if Path(path).suffix.lower() != ".toml":
            raise
        raise ProblemError(f"{error}. Solve a problem file first: `fbifast solve FILE --radius R -o OUT.npz`") from None


def controller_from(args: Namespace) -> Controller:
    from ..controller.controller import Controller

    if args.gain is not None and (args.Q, args.R) != (None, None):
        raise CommandError(Exit.USAGE, "give --gain, or the LQR weights --Q and --R, but not both")
    solution = solution_from(args.solution)
    if args.gain is not None:
        return Controller(solution, gain=numbers("--gain", args.gain))
    weights = {name: numbers(f"--{name}", text) for name in "QR" if (text := getattr(args, name)) is not None}
    return Controller.lqr(solution, Q=weights.get("Q"), R=weights.get("R"))


def assignments(option: str, texts: Iterable[str]) -> dict[str, str]:
    """The values, still as text, in arguments such as "a=1" and "a=1,l=1/3"."""
    values = {}
    for item in (item for text in texts for item in _COMMA.split(text)):
        name, _, value = item.partition("=")
        if not (name.strip() and value.strip()):
            raise ProblemError(
                f"{option} takes NAME=VALUE, with a point as the decimal mark, and {quote(item)} is not that"
            )
        if (name := normalise_name(name)) in values:
            raise ProblemError(f"{option} gives {name} twice")
        values[name] = value
    return values


def vector(option: str, text: str) -> Array | dict[str, float]:
    """Numbers in order, or by name."""
    return read_values(assignments(option, [text]), option) if "=" in text else numbers(option, text)


def numbers(option: str, text: str) -> Array:
    """A number, a vector "1,2" or a matrix "1,2;3,4" of constant expressions. Brackets and spaces also do."""
    bare = re.sub(r"^\(([^()]*)\)$", r"\1", text.strip())
    bare = re.sub(r"\]\s*[,;]?\s*\[", ";", bare).strip("[] ")
    rows = [_COMMA.split(row) if "," in row else row.split() for row in bare.split(";")]
    if len(set(map(len, rows))) > 1 or not all(row and all(map(str.strip, row)) for row in rows):
        raise ProblemError(
            f"{option}: {quote(text)} has an empty entry or rows of unequal length. Separate numbers with "
            "commas and rows with semicolons, and use a point as the decimal mark"
        )
    scope = Scope([])
    with located(option, option):
        values = [[scope.builder.constant(parse(item, scope)) for item in row] for row in rows]
    return np.array(values, dtype=float).squeeze()
