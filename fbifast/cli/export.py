"""`fbifast export`: the controller as C."""

from __future__ import annotations

from argparse import Namespace

from ..export.c_source import _paths, export_c
from .inputs import controller_from
from .outputs import require_writable
from .report import Report


def run(args: Namespace) -> Report:
    controller = controller_from(args)
    for path in _paths(args.output):
        # The export makes any folder that is missing.
        if path.parent.exists():
            require_writable(path, inputs=[args.solution])
    source, header = export_c(controller, args.output, name=args.name)
    data = {"source": str(source), "header": str(header), "gain": controller.gain}
    return Report(f"Wrote {source} and {header}", data)
