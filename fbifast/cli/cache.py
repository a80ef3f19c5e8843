"""`fbifast cache`: show or clear the compiled kernels."""

from __future__ import annotations

import contextlib
from argparse import Namespace

from ..checks.limits import format_bytes
from ..kernel import cache
from .report import Report


def run(args: Namespace) -> Report:
    folder = str(cache.cache_folder())
    if args.action == "clear":
        removed = cache.clear()
        return Report(f"folder   {folder}\nremoved  {removed}", {"folder": folder, "removed": removed})
    sizes = []
    for library in cache.entries():
        # Another process may be clearing the cache.
        with contextlib.suppress(OSError):
            sizes.append(library.stat().st_size)
    return Report(
        f"folder   {folder}\nentries  {len(sizes)}\nsize     {format_bytes(sum(sizes))}",
        {"folder": folder, "entries": len(sizes), "bytes": sum(sizes)},
    )
