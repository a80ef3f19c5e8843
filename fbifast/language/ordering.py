"""Orders named expressions so that each follows those that it uses."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from .places import error_in
from .tokens import words_in


def in_order_of_use(texts: Mapping[str, str], section: str) -> list[str]:
    """Return the names in an order in which they can be read, or name a circle among them."""
    uses = {name: [word for word in words_in(text) if word in texts] for name, text in texts.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        shown = circle if len(circle) <= 12 else [*circle[:8], "...", *circle[-3:]]
        message = f"{section}: {circle[0]} is circular, since it is defined through itself: {' -> '.join(shown)}"
        raise error_in(section, circle[0], message) from None
