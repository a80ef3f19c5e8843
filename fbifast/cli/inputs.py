"""Turns the arguments that several commands share into problems, solutions and numbers."""

from __future__ import annotations

import math
import re
import zipfile
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..checks.arrays import Array
from ..checks.names import normalise_name, quote
from ..errors import ProblemError
from ..language.expressions import read_values
from ..language.parser import parse
from ..language.places import located, warn_of_euler
from ..language.scope import Scope
from ..language.tree_builder import constant_of
from ..problem.problem import Problem
from ..problem.toml_file import read_problem
from ..solution.reading import load
from ..solution.solution import Solution


def problem_from(args: Namespace) -> Problem:
    return problem_in(args.file, args).with_parameters(assignments("--set", args.set))


def problem_in(path: str, args: Namespace) -> Problem:
    if Path(path).suffix.lower() == ".npz" and zipfile.is_zipfile(path):
        raise ProblemError(
            f"{path} is a .npz archive, and `fbifast {args.command}` needs a TOML problem file. "
            f"`fbifast info` describes a solution"
        )
    return read_problem(path, encoding=args.encoding)


def solution_from(path: str) -> Solution:
    try:
        return load(path)
    except ProblemError as error:
        if Path(path).suffix.lower() != ".toml":
            raise
        raise ProblemError(f"{error}. Solve a problem file first: `fbifast solve FILE -o OUT.npz`") from None


def split_list(text: str) -> list[str]:
    """The items of a list with commas. A comma inside parentheses belongs to a function such as atan2."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += letter
    return items


def assignments(option: str, texts: Iterable[str]) -> dict[str, str]:
    """The values, still as text, in arguments such as "a=1" and "a=1,l=1/3"."""
    values = {}
    for item in (item for text in texts for item in split_list(text)):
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
    if "=" not in text:
        return numbers(option, text)
    eulers: list[Any] = []
    values = read_values(assignments(option, [text]), option, eulers=eulers)
    warn_of_euler(eulers)
    return values


def intervals(option: str, text: str, *, unnamed: str | None = None) -> dict[str, tuple[float, float]]:
    """The intervals in text such as "k=0.5:2,wind=-3:5". An end that is left out is infinite.

    Brackets, a comma or two dots also do. Text with no name is the interval of `unnamed`, if there is one.
    """
    first, *rest = re.split(r"(?:^|[,;\s])\s*([^\s,;=]+)\s*=", text if "=" in text else f"{unnamed or ''}={text}")
    found = {}
    for name, span in zip(map(normalise_name, rest[::2]), rest[1::2], strict=True):
        bare = re.sub(r"^\[(.*)\]$|^\((.*,.*)\)$", r"\1\2", span.strip(",; "))
        ends = re.split(r":|\.\.", bare) if re.search(r":|\.\.", bare) else split_list(bare)
        if name in found:
            raise ProblemError(f"{option} gives {name} twice")
        if len(ends) != 2:
            first = text
            break
        found[name] = _end(option, ends[0], -math.inf), _end(option, ends[1], math.inf)
    if first.strip() or not found:
        raise ProblemError(f"{option} takes NAME=LOW:HIGH, as in u=-3:5, and {quote(text)} is not that")
    return found


def _end(option: str, text: str, infinity: float) -> float:
    if re.fullmatch(r"\s*([+-]?inf)?\s*", text):
        return float(text) if text.strip() else infinity
    if (value := numbers(option, text)).ndim:
        raise ProblemError(f"{option}: {quote(text)} is not one number. Use a point as the decimal mark")
    return float(value)


def numbers(option: str, text: str) -> Array:
    """A number, a vector "1,2" or a matrix "1,2;3,4" of constant expressions. Brackets and spaces also do."""
    bare = re.sub(r"^\(([^()]*)\)$", r"\1", text.strip())
    bare = re.sub(r"\]\s*[,;]?\s*\[", ";", bare).strip("[] ")
    rows = [split_list(row) if "," in row else row.split() for row in bare.split(";")]
    if len(set(map(len, rows))) > 1 or not all(row and all(map(str.strip, row)) for row in rows):
        raise ProblemError(
            f"{option}: {quote(text)} has an empty entry or rows of unequal length. Separate numbers with "
            "commas and rows with semicolons, and use a point as the decimal mark"
        )
    scope = Scope([])
    with located(option, option):
        values = [[constant_of(parse(item, scope)) for item in row] for row in rows]
    warn_of_euler([option] * bool(scope.bare_eulers))
    return np.array(values, dtype=float).squeeze()
