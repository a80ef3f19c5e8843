"""Lets a pickle name a class by the module that held it in an earlier release."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from types import ModuleType


def _find_class(module: str, name: str) -> object:
    # Tools that scan sys.modules ask for such names, and must not set off an import.
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(f".{module}", __package__), name)


def forward_moved_classes(moved: Mapping[str, str]) -> None:
    """Make each old module name, and "patches", lead to the module that has taken its place."""
    for old, new in {"patches": "solution.patches", **moved}.items():
        name = f"{__package__}.{old}"
        vars(sys.modules.setdefault(name, ModuleType(name)))["__getattr__"] = partial(_find_class, new)
