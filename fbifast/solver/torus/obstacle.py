"""What keeps one attempt at a domain from succeeding."""

from __future__ import annotations


class Obstacle(Exception):
    """`cause` is as for `ContinuationError`, and `text` says just what was seen.

    `reach` is the part of the domain beyond which the solution is known to end, if any is.
    """

    def __init__(self, cause: str, text: str, reach: float | None = None) -> None:
        super().__init__(text)
        self.cause, self.text, self.reach = cause, text, reach


class TooLarge(Obstacle):
    """The attempt would need `size` bytes; `nodes` is set if the grid of one torus is to blame."""

    def __init__(self, size: float, nodes: int = 0) -> None:
        super().__init__("resolution", "the tori do not fit in memory; ask for a looser tolerance")
        self.size, self.nodes = size, nodes
