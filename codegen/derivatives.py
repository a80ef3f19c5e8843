"""Sparse first derivatives and rounding bounds, added to a graph as further nodes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from .graph import ONE, Form, Graph, Node, constant


def partials(graph: Graph, index: int) -> list[tuple[int, Form]]:
    """(argument, derivative with respect to it) for each argument of a node other than a sum or a `select`."""
    operation, arguments, _ = graph.nodes[index]
    if operation == "mul":
        return [(arguments[0], {arguments[1]: 1.0}), (arguments[1], {arguments[0]: 1.0})]
    if operation == "div":
        inverse = graph.reciprocal({arguments[1]: 1.0})
        return [(arguments[0], inverse), (arguments[1], graph.mul({index: -1.0}, inverse))]
    if operation == "floor":
        return []
    return [(a, {slope: 1.0}) for a, slope in zip(arguments, graph.slopes[index], strict=True)]


def reach(operands: Sequence[tuple[int, ...]], outputs: Iterable[int], taken: set[int]) -> list[int]:
    """Take the outputs, their operands and so on, short of the nodes already `taken`. Returns them in order."""
    found: list[int] = []
    level = set(outputs) - taken
    while level:
        taken |= level
        found += level
        level = set(chain.from_iterable(map(operands.__getitem__, level))) - taken
    return sorted(found)


def ancestors(graph: Graph, outputs: list[int]) -> list[int]:
    """The nodes that the outputs are computed from, themselves included and inputs left out, in order."""
    arguments = [node.arguments for node in graph.nodes[: max(outputs) + 1]]
    return [index for index in reach(arguments, outputs, set()) if arguments[index]]


def gradients(graph: Graph, outputs: list[int]) -> list[dict[int, Form]]:
    """For each output, its structurally non-zero derivatives, keyed by input node."""
    known: dict[int, dict[int, Form]] = {ONE: {}}
    unit = constant(1.0)
    for index in ancestors(graph, outputs):
        operation, arguments, coefficients = graph.nodes[index]
        if operation == "select":
            switch, *branches = arguments
            above, at, below = (known.get(branch, {branch: unit}) for branch in branches)
            known[index] = {
                v: graph.select({switch: 1.0}, above.get(v, {}), at.get(v, {}), below.get(v, {}))
                for v in sorted({*above, *at, *below})
            }
            continue
        links = (
            zip(arguments, map(constant, coefficients), strict=True)
            if operation == "linear"
            else partials(graph, index)
        )
        gradient = known[index] = {}
        repeated: dict[int, list[Form]] = {}
        for argument, partial in links:
            for variable, derivative in known[argument].items() if argument in known else ((argument, unit),):
                term = partial if derivative is unit else graph.mul(partial, derivative)
                if variable in gradient:
                    repeated.setdefault(variable, [gradient[variable]]).append(term)
                elif term:
                    gradient[variable] = term
        for variable, terms in repeated.items():
            gradient[variable] = graph.add(terms)
            if not gradient[variable]:
                del gradient[variable]
    return [known[output] for output in outputs]


def sizes(graph: Graph, outputs: list[int]) -> list[int]:
    """For each output, a new node whose value times the unit roundoff bounds its error to first order.

    The bound sees cancellation: for exp(w) − 1 it is about 1, however small w is.
    """
    known: dict[int, int] = {}
    for index in ancestors(graph, outputs):
        operation, arguments, coefficients = graph.nodes[index]
        bounds = tuple(map(known.get, arguments, arguments))
        if operation == "select":
            node = Node("select", (arguments[0], *bounds[1:]))
        elif operation == "linear":
            node = Node("size", bounds, coefficients)
        elif operation == "mul":
            node = Node(
                "size", (graph.product(arguments[1], bounds[0]), graph.product(arguments[0], bounds[1])), (1.0, 1.0)
            )
        else:
            terms = [graph.factor(graph.mul(partial, {known.get(a, a): 1.0})) for a, partial in partials(graph, index)]
            terms += [(1.0, index)] * (operation != "div")
            node = Node("size", tuple(n for _, n in terms), tuple(c for c, _ in terms))
        known[index] = graph.append(node)
    return [known[output] for output in outputs]
