"""Writes solution files: arrays and a JSON header in a .npz archive."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._version import __version__
from ..errors import ProblemError
from ..files.atomic import replacing
from ..model.model import ModelSource
from .archive import opened
from .domain import Domain
from .patches import Patchwork
from .representation import Representation

FORMAT = "fbifast solution"
VERSION = 2


def file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path must be a file name, not {type(path).__name__}")
    return os.fsdecode(path)


def _extent(domain: Domain) -> dict[str, list[float]]:
    return {name: [0, size] for name, size in domain.radius.items()} | {
        name: list(span) for name, span in domain.ranges.items()
    }


def _supersedes(new: Mapping[str, Any], path: Path) -> bool:
    """Whether a file holds a solution, and a partial one reaches no further than a new partial one."""
    with path.open("rb") as file, opened(file) as archive:
        old = archive.header if archive else {}
    if old.get("format") != FORMAT:
        return False
    if "partial" not in new:
        return True
    spans = new["partial"]
    return "partial" in old and all(
        name in spans and spans[name][0] <= low and high <= spans[name][1]
        for name, (low, high) in old["partial"].items()
    )


def write(
    path: str | os.PathLike[str], problem: ModelSource, representation: Representation, part: Domain | None
) -> None:
    """Write exactly `path`, atomically. `part` is the domain of a solution that stopped short."""
    description = problem.to_dict()
    first_version_will_do = representation.kind == Patchwork.kind and description.get("format", 1) == 1
    header = {
        "format": FORMAT,
        "version": 1 if first_version_will_do else VERSION,
        "written_by": __version__,
        "problem": description,
        **({} if first_version_will_do else {"kind": representation.kind}),
        **({"partial": _extent(part)} if part else {}),
        **representation.stored_fields(),
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
    arrays |= representation.stored()
    # Given a name instead of a file, NumPy would append ".npz".
    with replacing(file_name(path), disposable=lambda old: _supersedes(header, old)) as new, new.open("wb") as file:
        np.savez(file, **arrays)
