"""Smooth nonlinear expressions as trees, and a tape that evaluates thousands of them in a few array operations."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]

#: Pyomo's name for each function of one argument: its value and its derivative.
FUNCTIONS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "exp": (np.exp, np.exp),
    "log": (np.log, lambda x: 1 / x),
    "sin": (np.sin, np.cos),
    "cos": (np.cos, lambda x: -np.sin(x)),
    "tan": (np.tan, lambda x: np.cos(x) ** -2.0),
    "sinh": (np.sinh, np.cosh),
    "cosh": (np.cosh, np.sinh),
    "tanh": (np.tanh, lambda x: np.cosh(x) ** -2.0),
    "asin": (np.arcsin, lambda x: (1 - x * x) ** -0.5),
    "acos": (np.arccos, lambda x: -((1 - x * x) ** -0.5)),
    "atan": (np.arctan, lambda x: 1 / (1 + x * x)),
    "asinh": (np.arcsinh, lambda x: (x * x + 1) ** -0.5),
    "acosh": (np.arccosh, lambda x: (x * x - 1) ** -0.5),
    "atanh": (np.arctanh, lambda x: 1 / (1 - x * x)),
}


class Node(NamedTuple):
    """`kind` is "variable", "sum", "product", "power" or a key of `FUNCTIONS`.

    `number` is a variable's place in its term's list of columns, a sum's constant, or a power's exponent.
    """

    kind: str
    arguments: tuple["Node", ...] = ()
    number: float = 0.0
    #: Of a sum's arguments.
    weights: tuple[float, ...] = ()


class Tape:
    """The nodes of many trees, grouped by height and kind, so that each group takes one array operation."""

    def __init__(self, trees: Sequence[Node], starts: Sequence[int]) -> None:
        """The variables of tree `k` are the inputs from `starts[k]` on."""
        groups: dict[tuple[int, str], list[int]] = defaultdict(list)
        parents: list[int] = []
        numbers: list[float] = []
        weights: list[float] = []
        children: list[list[int]] = []

        def record(node: Node, start: int) -> tuple[int, int]:
            below = [record(argument, start) for argument in node.arguments]
            place, height = len(numbers), 1 + max((height for _, height in below), default=0)
            for position, (child, _) in enumerate(below):
                parents[child], weights[child] = place, node.weights[position] if node.weights else 1.0
            numbers.append(node.number + start if node.kind == "variable" else node.number)
            parents.append(-1)
            weights.append(1.0)
            children.append([child for child, _ in below])
            groups[height, node.kind].append(place)
            return place, height

        self._roots = np.array([record(tree, start)[0] for tree, start in zip(trees, starts, strict=False)], dtype=int)
        self._parents, self._numbers, self._weights = np.array(parents), np.array(numbers), np.array(weights)
        self._groups = [
            (kind, np.array(places), np.array([child for place in places for child in children[place]], dtype=int))
            for (_, kind), places in sorted(groups.items())
        ]

    def evaluate(self, inputs: _Array) -> tuple[_Array, _Array]:
        """Each tree's value, and its derivative in each of its inputs. NaN or infinite outside a function's domain."""
        values, slopes = self._numbers.copy(), self._weights.copy()
        with np.errstate(all="ignore"):
            for kind, places, children in self._groups:
                below, numbers = values[children], self._numbers[places]
                if kind == "variable":
                    values[places] = inputs[numbers.astype(int)]
                elif kind == "sum":
                    np.add.at(values, self._parents[children], self._weights[children] * below)
                elif kind == "product":
                    values[places], slopes[children] = below[0::2] * below[1::2], below.reshape(-1, 2)[:, ::-1].ravel()
                elif kind == "power":
                    values[places], slopes[children] = below**numbers, numbers * below ** (numbers - 1)
                else:
                    values[places], slopes[children] = (part(below) for part in FUNCTIONS[kind])
            derivatives = np.zeros(len(inputs))
            for kind, places, children in reversed(self._groups):
                slopes[children] *= slopes[self._parents[children]]
                if kind == "variable":
                    np.add.at(derivatives, self._numbers[places].astype(int), slopes[places])
        return values[self._roots], derivatives
