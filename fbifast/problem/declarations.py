"""What `exosystem` needs until it builds on `autonomous`."""

from __future__ import annotations

from typing import Any

from ..language.declarations import check_distinct, read_rates
from ..language.equations import Entry, read_entries

__all__ = ["check_distinct", "dynamics_fields", "read_dynamics"]


def read_dynamics(items: Any, states: Any, scope: Any, section: str) -> Any:
    pairs = zip(states, read_rates(items, states, section), strict=True)
    return read_entries([Entry(item, section, (state,)) for state, item in pairs], {}, scope).formulas


def dynamics_fields(formulas: Any) -> Any:
    return {"dynamics": tuple(f.expression for f in formulas), "_texts": tuple(f.text for f in formulas)}
