"""`fbifast export`: the controller as C."""

from __future__ import annotations

import re
from argparse import Namespace

from ..checks.limits import format_bytes
from ..export.c_source import _paths, export_c
from .controllers import controller_from, describe
from .outputs import require_writable
from .report import Report, aligned


def run(args: Namespace) -> Report:
    for path in _paths(args.output):
        # The export makes any folder that is missing.
        if path.parent.exists():
            require_writable(path, inputs=[args.solution])
    controller = controller_from(args, sampled_only=("noise",))
    precision = args.precision or "double"
    options = {name: value for name in ("name", "precision", "tol") if (value := getattr(args, name)) is not None}
    source, header = export_c(controller, args.output, **options)
    rows, data = describe(controller)
    if "weights" in rows and (args.Q, args.R) == (None, None):
        rows["weights"] += " (the defaults; --Q and --R set them)"
    size = int(re.findall(r"_TABLE_BYTES\s+(\d+)", header.read_text(encoding="utf-8"))[0])
    rows["tables"] = f"{format_bytes(size)}, in {precision} precision" + (f", to tol {args.tol:g}" if args.tol else "")
    data |= {"source": str(source), "header": str(header), "precision": precision, "tol": args.tol, "table_bytes": size}
    return Report(f"{aligned(rows)}\nWrote {source} and {header}", data)
