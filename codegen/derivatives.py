"""Sparse first derivatives and rounding bounds, added to a graph as further nodes."""

from __future__ import annotations

from .graph import ONE, Form, Graph, Node, constant


def partials(graph: Graph, index: int) -> list[tuple[int, Form]]:
    """(argument, derivative with respect to it) for each argument of a node other than a `select`."""
    operation, arguments, coefficients = graph.nodes[index]
    if operation == "linear":
        return [(a, constant(c)) for a, c in zip(arguments, coefficients, strict=True)]
    if operation == "mul":
        return [(arguments[0], {arguments[1]: 1.0}), (arguments[1], {arguments[0]: 1.0})]
    if operation == "div":
        inverse = graph.reciprocal({arguments[1]: 1.0})
        return [(arguments[0], inverse), (arguments[1], graph.mul({index: -1.0}, inverse))]
    if operation == "floor":
        return []
    return [(a, {slope: 1.0}) for a, slope in zip(arguments, graph.slopes[index], strict=True)]


def ancestors(graph: Graph, outputs: list[int]) -> list[int]:
    """The nodes that the outputs are computed from, themselves included and inputs left out, in order."""
    needed = set(outputs)
    for index in range(max(outputs), 0, -1):
        if index in needed:
            needed.update(graph.nodes[index].arguments)
    return [index for index in sorted(needed) if graph.nodes[index].operation != "input"]


def gradients(graph: Graph, outputs: list[int]) -> list[dict[int, Form]]:
    """For each output, its structurally non-zero derivatives, keyed by input node."""
    known: dict[int, dict[int, Form]] = {ONE: {}}
    for index in ancestors(graph, outputs):
        if graph.nodes[index].operation == "select":
            switch, *branches = graph.nodes[index].arguments
            slopes = [known.get(branch, {branch: constant(1.0)}) for branch in branches]
            known[index] = {
                variable: graph.select({switch: 1.0}, *(slope.get(variable, {}) for slope in slopes))
                for variable in sorted(set().union(*slopes))
            }
            continue
        terms: dict[int, list[Form]] = {}
        for argument, partial in partials(graph, index):
            for variable, derivative in known.get(argument, {argument: constant(1.0)}).items():
                terms.setdefault(variable, []).append(graph.mul(partial, derivative))
        known[index] = {variable: total for variable, forms in terms.items() if (total := graph.add(forms))}
    return [known[output] for output in outputs]


def sizes(graph: Graph, outputs: list[int]) -> list[int]:
    """For each output, a new node whose value times the unit roundoff bounds its error to first order.

    The bound sees cancellation: for exp(w) − 1 it is about 1, however small w is.
    """
    known: dict[int, int] = {}
    for index in ancestors(graph, outputs):
        if graph.nodes[index].operation == "select":
            switch, *branches = graph.nodes[index].arguments
            known[index] = graph.append(Node("select", (switch, *(known.get(b, b) for b in branches))))
            continue
        terms = [
            graph.factor(graph.mul(partial, {known.get(argument, argument): 1.0}))
            for argument, partial in partials(graph, index)
        ]
        if graph.nodes[index].operation not in ("linear", "mul", "div"):
            terms.append((1.0, index))
        known[index] = graph.append(Node("size", tuple(n for _, n in terms), tuple(c for c, _ in terms)))
    return [known[output] for output in outputs]
