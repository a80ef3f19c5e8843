"""Writes solution files: arrays and a JSON header in a .npz archive."""

from __future__ import annotations

import json
import os
from typing import Any

import numpy as np

from .._version import __version__
from ..core.table_layout import used_columns
from ..errors import ProblemError
from ..files.atomic import replacing
from ..model.model import ModelSource
from .patches import Patchwork

FORMAT = "fbifast solution"
VERSION = 1


def file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path must be a file name, not {type(path).__name__}")
    return os.fsdecode(path)


def write(path: str | os.PathLike[str], problem: ModelSource, patchwork: Patchwork) -> None:
    """Write exactly `path`, atomically."""
    chart, series = patchwork.chart, patchwork.series
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "problem": problem.to_dict(),
        "two_sided": bool(patchwork.two_sided),
    }
    tables = [one.table[:, : used_columns(len(chart.origin), one.order)].ravel() for one in series]
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        "origin": chart.origin,
        "centre": chart.centre,
        "frame": chart.frame,
        "slack": np.float64(patchwork.slack),
        "radii": np.array([one.radius for one in series], dtype=np.float64),
        "orders": np.array([one.order for one in series], dtype=np.int64),
        "nodes": np.array([one.nodes for one in series], dtype=np.int64),
        "tables": np.concatenate(tables),
        "newton_steps": np.array(patchwork.newton_steps, dtype=np.int64),
        "estimates": np.array(patchwork.estimates, dtype=np.float64),
    }
    # Given a name instead of a file, NumPy would append ".npz".
    with replacing(file_name(path)) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)
