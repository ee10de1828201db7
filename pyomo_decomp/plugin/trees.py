"""A nonlinear Pyomo expression as a tree that the package can evaluate."""

import math
from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_fixed
from pyomo.environ import value

from pyomo_decomp.core.expressions import FUNCTIONS, Node


class NonsmoothTermError(Exception):
    """Its argument is the part of an expression that has no derivative, or none that can be computed."""


def tree_of(expression: Any) -> tuple[Node, list[Any]]:
    """The tree, and the unfixed variables that its leaves count through."""
    places: dict[int, int] = {}
    variables: list[Any] = []

    def convert(node: Any) -> Node:
        if is_fixed(node):
            return Node("sum", number=float(value(node)))
        if node.is_variable_type():
            if id(node) not in places:
                places[id(node)] = len(variables)
                variables.append(node)
            return Node("variable", number=places[id(node)])
        if node.is_named_expression_type():
            return convert(node.expr)
        if isinstance(node, nodes.SumExpression):
            return Node("sum", tuple(map(convert, node.args)), 0.0, (1.0,) * node.nargs())
        if isinstance(node, nodes.NegationExpression):
            return _times(convert(node.args[0]), -1.0)
        if isinstance(node, nodes.ProductExpression):
            return _product(*map(convert, node.args))
        if isinstance(node, nodes.DivisionExpression):
            numerator, denominator = map(convert, node.args)
            return _product(numerator, _power(denominator, -1.0))
        if isinstance(node, nodes.PowExpression):
            base, exponent = map(convert, node.args)
            if _is_number(exponent):
                return _power(base, exponent.number)
            logarithm = Node("sum", number=math.log(base.number)) if _is_number(base) else Node("log", (base,))
            return Node("exp", (_product(exponent, logarithm),))
        name = node.getname() if isinstance(node, nodes.UnaryFunctionExpression) else None
        if name == "sqrt":
            return _power(convert(node.args[0]), 0.5)
        if name == "log10":
            return _times(Node("log", (convert(node.args[0]),)), 1 / math.log(10))
        if name in FUNCTIONS:
            return Node(name, (convert(node.args[0]),))
        raise NonsmoothTermError(node)

    return convert(expression), variables


def _is_number(node: Node) -> bool:
    return node.kind == "sum" and not node.arguments


def _times(node: Node, factor: float) -> Node:
    return Node("sum", (node,), 0.0, (factor,))


def _product(left: Node, right: Node) -> Node:
    if _is_number(left) or _is_number(right):
        return _times(right, left.number) if _is_number(left) else _times(left, right.number)
    return _power(left, 2.0) if left == right else Node("product", (left, right))


def _power(base: Node, exponent: float) -> Node:
    if _is_number(base):
        return Node("sum", number=base.number**exponent)
    return base if exponent == 1 else Node("power", (base,), exponent)
