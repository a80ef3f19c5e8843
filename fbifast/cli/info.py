"""`fbifast info`: what a solution file holds."""

from __future__ import annotations

import os
from argparse import Namespace

from ..checks.limits import format_bytes
from ..solution.archive import opened
from ..solution.solution import domain_of, is_partial, representation_of
from .inputs import solution_from
from .report import Report, aligned
from .solve import facts_of


def run(args: Namespace) -> Report:
    solution = solution_from(args.solution)
    with open(args.solution, "rb") as file, opened(file) as archive:
        header = archive.header if archive else {}
    version, writer, size = header.get("version"), header.get("written_by"), os.path.getsize(args.solution)
    rows = {
        "file": f"{args.solution}, {format_bytes(size)}",
        "format": f"version {version}, written by fbifast {writer}",
        "domain": domain_of(solution).text + ", short of what was asked for" * is_partial(solution),
    }
    data = {
        "file": args.solution,
        "bytes": size,
        "version": version,
        "written_by": writer,
        "kind": representation_of(solution).kind,
        "complete": not is_partial(solution),
        **facts_of(solution),
        "problem": solution.problem.to_dict(),
    }
    return Report(f"{aligned(rows)}\n\n{solution.problem}\n\n{solution}", data)
