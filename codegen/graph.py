"""A graph of elementary operations, in which equal subexpressions are one node."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from .scalars import EXPONENT_BITS, Scalar, Scalars

# A linear combination of nodes, never changed once made. It becomes a node only when a nonlinear operation needs it.
Form = dict[int, Scalar]

ONE = 0


class Node(NamedTuple):
    """`operation` is "input", "linear", "size", "mul", "div", "pow", "atan2", "select", "floor" or a function."""

    operation: str
    arguments: tuple[int, ...] = ()
    coefficients: tuple[Scalar, ...] = ()


class Label(NamedTuple):
    """What the table of switches says of a `select` or `floor` that the user wrote; `Switch` explains it."""

    kind: str
    term: str


def constant(value: Scalar) -> Form:
    return {} if value == 0.0 else {ONE: value}


def as_scalar(form: Form) -> Scalar | None:
    """The form's value if it depends on no variable."""
    if not form:
        return 0.0
    return form.get(ONE) if len(form) == 1 else None


class Graph:
    """Nodes in an order in which arguments come before their users.

    A function node o = f(a) also names the node g = f'(a) in `slopes`. Every Taylor coefficient of o then
    follows from o' = g·a'. That uses only lower coefficients of g, so g may in turn depend on o.
    """

    def __init__(self, variables: int, parameters: int) -> None:
        self.scalars = Scalars(parameters)
        self.nodes = [Node("input")] * (1 + variables)
        self.slopes: dict[int, tuple[int, ...]] = {}
        self.labels: dict[int, Label] = {}
        self._known: dict[Node, int] = {}

    def append(self, node: Node) -> int:
        """Add a node that is never shared."""
        self.nodes.append(node)
        return len(self.nodes) - 1

    def share(self, node: Node) -> int:
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return index

    @staticmethod
    def linear(form: Form) -> Node:
        if len(form) == 1:
            return Node("linear", tuple(form), tuple(form.values()))
        arguments = tuple(sorted(form))
        return Node("linear", arguments or (ONE,), tuple(map(form.__getitem__, arguments)) or (0.0,))

    def node(self, form: Form) -> int:
        if len(form) == 1 and 1.0 in form.values():
            return next(iter(form))
        return self.share(self.linear(form))

    def factor(self, form: Form) -> tuple[Scalar, int]:
        """The form as coefficient × node."""
        if len(form) == 1:
            ((node, coefficient),) = form.items()
            return coefficient, node
        return 1.0, self.node(form)

    def add(self, forms: Iterable[Form]) -> Form:
        total: Form = {}
        for form in forms:
            for node, value in form.items():
                total[node] = self.scalars.add(total[node], value) if node in total else value
        return {node: value for node, value in total.items() if value != 0.0} if 0.0 in total.values() else total

    def scale(self, form: Form, factor: Scalar) -> Form:
        if factor == 0.0:
            return {}
        if factor == 1.0:
            return form
        if len(form) == 1:
            ((node, value),) = form.items()
            return {node: self.scalars.mul(value, factor)}
        return {node: self.scalars.mul(value, factor) for node, value in form.items()}

    def shift(self, offset: Scalar, factor: Scalar, form: Form) -> Form:
        """offset + factor × form."""
        return self.add([constant(offset), self.scale(form, factor)])

    def mul(self, a: Form, b: Form) -> Form:
        if not (a and b):
            return {}
        if ONE in a and len(a) == 1:
            return self.scale(b, a[ONE])
        if ONE in b and len(b) == 1:
            return self.scale(a, b[ONE])
        (p, i), (q, j) = self.factor(a), self.factor(b)
        return {self.product(i, j): self.scalars.mul(p, q)}

    def product(self, i: int, j: int) -> int:
        """The node for the product of two nodes other than `ONE`."""
        return self.share(Node("mul", (i, j) if i < j else (j, i)))

    def div(self, a: Form, b: Form) -> Form:
        if (value := as_scalar(b)) is not None:
            return self.scale(a, self.scalars.apply("pow", value, -1.0))
        coefficient, numerator = self.factor(a)
        return {self.share(Node("div", (numerator, self.node(b)))): coefficient}

    def reciprocal(self, a: Form) -> Form:
        return self.div(constant(1.0), a)

    def power(self, base: Form, exponent: Form) -> Form:
        value, power = as_scalar(base), as_scalar(exponent)
        if power is None:
            return self.function("exp", self.mul(exponent, self.function("log", base)))
        if value is not None:
            return constant(self.scalars.apply("pow", value, power))
        if not isinstance(power, float):
            at_zero = constant(self.scalars.apply("pow", 0.0, power))
            return self._flat_where_zero(base, self._run_time_power(base, power), at_zero)
        if power.is_integer():
            whole = self._whole_power(base, abs(int(power)))
            return whole if power >= 0 else self.reciprocal(whole)
        root = self.function("sqrt", base) if power == 0.5 else self._real_power(base, power)
        return self._flat_where_zero(base, root, {}) if power > 0 else root

    def _flat_where_zero(self, base: Form, value: Form, at_zero: Form) -> Form:
        """`value`, but the constant `at_zero` on the branches where a factor of `base` is identically zero.

        The chain rule would give ∞ × 0 there, as in max(x, 0)^1.5 for x < 0.
        """
        if not self.labels:
            return value

        def guarded(index: int, inner: Form) -> Form:
            operation, arguments, coefficients = self.nodes[index]
            if operation == "linear" and len(arguments) == 1:
                return at_zero if coefficients == (0.0,) else guarded(arguments[0], inner)
            if operation in ("mul", "div"):
                for factor in sorted(set(arguments[: 1 + (operation == "mul")])):
                    inner = guarded(factor, inner)
                return inner
            if index not in self.labels or operation != "select":
                return inner
            above, at, below = (guarded(branch, inner) for branch in arguments[1:])
            if self.labels[index].kind == "kink" and at_zero in (above, below):
                at = at_zero
            return self.select({arguments[0]: 1.0}, above, at, below)

        return guarded(self.node(base), value)

    def _whole_power(self, base: Form, exponent: int) -> Form:
        result = base if exponent else constant(1.0)
        for bit in f"{exponent:b}"[1:]:
            result = self.mul(result, result)
            if bit == "1":
                result = self.mul(result, base)
        return result

    def _real_power(self, base: Form, exponent: Scalar) -> Form:
        node = self.share(Node("pow", (self.node(base),), (exponent,)))
        if node not in self.slopes:
            self.slopes[node] = (self.node(self.div({node: exponent}, base)),)
        return {node: 1.0}

    def _run_time_power(self, base: Form, exponent: Scalar) -> Form:
        """A power that stays analytic at base = 0 whenever the parameter turns out to be a whole number."""

        def base_if(flag: Scalar) -> Form:
            return self.shift(self.scalars.add(1.0, self.scalars.mul(-1.0, flag)), flag, base)

        whole = constant(1.0)
        for place in reversed(range(EXPONENT_BITS)):
            bit = self.scalars.apply("bit", exponent, float(place))
            whole = self.mul(self.mul(whole, whole), base_if(bit))
        is_real = self.scalars.add(1.0, self.scalars.mul(-1.0, self.scalars.apply("is_whole", exponent)))
        return self.mul(whole, self._real_power(base_if(is_real), exponent))

    def function(self, name: str, argument: Form) -> Form:
        if (value := as_scalar(argument)) is not None:
            return constant(self.scalars.apply(name, value))
        node = self.share(Node(name, (self.node(argument),)))
        if node not in self.slopes:
            # The placeholder ends the recursion between sin and cos.
            self.slopes[node] = ()
            self.slopes[node] = (self.node(self._slope(name, argument, {node: 1.0})),)
        return {node: 1.0}

    def _slope(self, name: str, a: Form, value: Form) -> Form:
        match name:
            case "exp":
                return value
            case "log":
                return self.reciprocal(a)
            case "sqrt":
                return self.div(constant(0.5), value)
            case "sin" | "sinh" | "cosh":
                return self.function({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[name], a)
            case "cos":
                return self.scale(self.function("sin", a), -1.0)
            case "tan" | "tanh":
                return self.shift(1.0, 1.0 if name == "tan" else -1.0, self.mul(value, value))
            case "atan" | "atanh":
                return self.reciprocal(self.shift(1.0, 1.0 if name == "atan" else -1.0, self.mul(a, a)))
        sign, offset, square = {
            "asin": (1.0, 1.0, -1.0),
            "acos": (-1.0, 1.0, -1.0),
            "asinh": (1.0, 1.0, 1.0),
            "acosh": (1.0, -1.0, 1.0),
        }[name]
        return self.div(constant(sign), self.function("sqrt", self.shift(offset, square, self.mul(a, a))))

    def select(self, switch: Form, above: Form, at: Form, below: Form, label: Label | None = None) -> Form:
        """The branch that the sign of `switch` chooses. The others may be NaN."""
        known = as_scalar(switch)
        if isinstance(known, float):
            return above if known > 0 else below if known < 0 else at if known == 0 else switch
        if above == at == below:
            return above
        values = [value for form in (switch, above, at, below) if (value := as_scalar(form)) is not None]
        if len(values) == 4:
            return constant(self.scalars.apply("select", *values))
        node = self.share(Node("select", tuple(map(self.node, (switch, above, at, below)))))
        if label and known is None:
            self.labels.setdefault(node, label)
        return {node: 1.0}

    def floor(self, argument: Form, label: Label) -> Form:
        node = self.share(Node("floor", (self.node(argument),)))
        self.labels.setdefault(node, label)
        return {node: 1.0}

    def atan2(self, y: Form, x: Form) -> Form:
        y_value, x_value = as_scalar(y), as_scalar(x)
        if y_value is not None and x_value is not None:
            return constant(self.scalars.apply("atan2", y_value, x_value))
        node = self.share(Node("atan2", (self.node(y), self.node(x))))
        square = self.add([self.mul(x, x), self.mul(y, y)])
        self.slopes[node] = (self.node(self.div(x, square)), self.node(self.div(self.scale(y, -1.0), square)))
        return {node: 1.0}
