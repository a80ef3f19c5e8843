"""How much more memory this process may take: the least that the machine, its limits and its cgroups leave."""

from __future__ import annotations

import contextlib
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path

_SELF = Path("/proc/self")
# For each version of cgroups: the files of the limit and of the use, and the statistics of what can be reclaimed.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def available_memory() -> int:
    """Bytes that this process could still allocate."""
    return max(0, min(_free_in_machine(), *_free_under_ulimits(), *_free_in_cgroups(), 1 << 62))


def _free_in_machine() -> int:
    try:
        import psutil
    except ImportError:  # A built extension may run without it; the machine's whole memory is the next best.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(psutil.virtual_memory().available)


def _free_under_ulimits() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave."""
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - 1024 * _figure(_SELF / "status", f"{field}:")


def _free_in_cgroups() -> Iterator[int]:
    """What each limited cgroup leaves. The kernel drops cached files before it refuses memory."""
    for version, folder in _cgroups():
        limit, use, cached = _CGROUP_FILES[version]
        with contextlib.suppress(ValueError):  # The limit is "max", or this cgroup has none.
            most = int(_text(folder / limit))
            reclaimable = sum(_figure(folder / "memory.stat", name) for name in cached)
            yield most - max(0, int(_text(folder / use) or 0) - reclaimable)


def _cgroups() -> Iterator[tuple[str, Path]]:
    """The version and folder of this process's memory cgroup, and of each one above it that is mounted."""
    paths = {}
    for controllers, path in re.findall(r"^\d+:([^:]*):(.*)", _text(_SELF / "cgroup"), re.MULTILINE):
        if not controllers or "memory" in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = Path(path)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)", _text(_SELF / "mountinfo"), re.MULTILINE)
    for root, mount, version, options in mounts:
        if version in paths and (version == "cgroup2" or "memory" in options.split(",")):
            # A container may see only its own part of the tree, mounted as the whole.
            inner = paths[version].relative_to(root) if paths[version].is_relative_to(root) else Path()
            yield from ((version, Path(mount, folder)) for folder in (inner, *inner.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _figure(path: Path, name: str) -> int:
    """The number after `name` at the start of a line, or 0."""
    found = re.search(rf"^{name}\s+(\d+)", _text(path), re.MULTILINE)
    return int(found[1]) if found else 0
