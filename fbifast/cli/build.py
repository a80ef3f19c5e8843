"""`fbifast build`: one importable extension for one problem."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from ..checks.names import make_name
from ..export.extension import build_extension
from .inputs import problem_from
from .report import Report, tell


def run(args: Namespace) -> Report:
    problem = problem_from(args)
    name = make_name(Path(args.file).stem) if args.name is None else args.name
    if sys.stderr and sys.stderr.isatty():
        tell("Compiling the whole solver, which can take a few minutes")
    path = build_extension(problem, name=name, folder=args.output)
    text = f"Wrote {path}\nIn Python: import {name}; solution = {name}.solve(radius=...)"
    return Report(text, {"output": str(path), "module": name})
