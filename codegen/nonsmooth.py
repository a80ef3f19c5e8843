"""Kinks and jumps, built from the graph's `select` and `floor`.

Each function takes `term`, the words by which messages name it.
"""

from __future__ import annotations

from .graph import Form, Graph, Label, as_scalar, constant


def absolute(graph: Graph, a: Form, term: str = "abs") -> Form:
    return graph.select(a, a, {}, graph.scale(a, -1.0), Label("kink", term))


def sign(graph: Graph, a: Form, term: str = "sign") -> Form:
    return graph.select(a, constant(1.0), {}, constant(-1.0), Label("jump", term))


def _by_order(graph: Graph, a: Form, b: Form, a_larger: Form, b_larger: Form, term: str) -> Form:
    """Where a = b the value is their mean, which gives Newton's method a slope from both sides."""
    difference = graph.add([a, graph.scale(b, -1.0)])
    return graph.select(difference, a_larger, graph.scale(graph.add([a, b]), 0.5), b_larger, Label("kink", term))


def maximum(graph: Graph, a: Form, b: Form, term: str = "max") -> Form:
    return _by_order(graph, a, b, a, b, term)


def minimum(graph: Graph, a: Form, b: Form, term: str = "min") -> Form:
    return _by_order(graph, a, b, b, a, term)


def heaviside(graph: Graph, a: Form, at: Form | None = None, term: str = "heaviside") -> Form:
    """1 for a > 0, 0 for a < 0, and `at`, by default ½, between them."""
    return graph.select(a, constant(1.0), constant(0.5) if at is None else at, {}, Label("jump", term))


def where(graph: Graph, switch: Form, a: Form, b: Form, strict: bool = True, term: str = "where") -> Form:
    """a where `switch` > 0, or ≥ 0 if not `strict`, and otherwise b."""
    return graph.select(switch, a, b if strict else a, b, Label("jump", term))


def floor(graph: Graph, a: Form, term: str = "floor") -> Form:
    if (value := as_scalar(a)) is not None:
        return constant(graph.scalars.apply("floor", value))
    return graph.floor(a, Label("floor", term))


def mod(graph: Graph, a: Form, b: Form, term: str = "mod") -> Form:
    """a − b·floor(a / b), which has the sign of b."""
    whole = floor(graph, graph.div(a, b), term)
    return graph.add([a, graph.scale(graph.mul(b, whole), -1.0)])
