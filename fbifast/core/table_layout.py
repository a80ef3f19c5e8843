"""The shape of the table that the core fills for each orbit."""

from __future__ import annotations

# A table has this many more rows than nodes, which repeat others so that a spline's taps never wrap round.
MARGIN = 11


def used_columns(unknowns: int, order: int) -> int:
    """A table's columns without the padding that the core adds."""
    return 2 + (order + 1) * unknowns
