"""Whether a nonlinear term is convex or concave: by rules where they tell, and otherwise by trial."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_decomp.core.convexity import nonconvex_column
from pyomo_decomp.core.curves import Curves
from pyomo_decomp.core.expressions import Node
from pyomo_decomp.core.problem import Mask, Vector

#: Pairs of points at which a term that no rule covers is tried.
TRIALS = 240
_Polynomial = dict[tuple[int, ...], float]


@dataclass(frozen=True)
class _Shape:
    """What is known of an expression within its variables' bounds."""

    convex: bool
    concave: bool
    least: float = -math.inf
    most: float = math.inf


def is_convex_by_rule(tree: Node, sign: float, lower: Vector, upper: Vector) -> bool:
    """Whether `sign` times the tree is certainly convex, by composition or as a quadratic form."""
    shape = _shape(tree, lower, upper)
    if shape.convex if sign > 0 else shape.concave:
        return True
    return bool(is_convex_quadratic(tree, sign, len(lower)))


def is_convex_quadratic(tree: Node, sign: float, size: int) -> bool | None:
    """`None` if the tree is not a polynomial of degree two."""
    if (polynomial := _polynomial(tree)) is None:
        return None
    pairs = [pair for pair in polynomial if len(pair) == 2]
    places = tuple(np.array(pairs, dtype=int).reshape(-1, 2).T)
    half = sparse.csr_array(([sign * polynomial[pair] for pair in pairs], places), shape=(size, size), dtype=float)
    hessian = half + half.T
    hessian.eliminate_zeros()
    return not hessian.nnz or nonconvex_column(hessian) is None


def fails_trial(curves: Curves, signs: Vector, lower: Vector, upper: Vector) -> Mask:
    """The terms that, times their signs, were seen to lie below one of their own tangents within the bounds."""
    rng, failed = np.random.default_rng(0), np.zeros(len(curves), dtype=bool)
    low, high, terms = lower[curves.columns], upper[curves.columns], curves.entry_terms
    centre = np.clip(0.0, low, high)
    is_defined = np.zeros(len(curves), dtype=bool)
    for trial in range(TRIALS):
        # Near zero, far from it, and in the positive orthant, which is the domain of many terms with no bounds.
        reach = 10.0 ** (trial % 8 - 2)
        least = np.maximum(low, centre - reach * (trial % 3 > 0))
        first, second = rng.uniform(least, np.minimum(high, centre + reach), (2, len(low)))
        (value, slope), (other, _) = curves.tape.evaluate(first), curves.tape.evaluate(second)
        with np.errstate(all="ignore"):
            rise = slope * (second - first)
            excess = signs * np.sign(curves.weights) * (value + np.bincount(terms, rise) - other)
            failed |= excess > 1e-9 * (np.abs(value) + np.abs(other) + np.bincount(terms, np.abs(rise)))
        is_defined |= np.isfinite(excess)
    return failed | ~is_defined


def _shape(node: Node, lower: Vector, upper: Vector) -> _Shape:
    if node.kind == "variable":
        return _Shape(True, True, float(lower[int(node.number)]), float(upper[int(node.number)]))
    shapes = [_shape(argument, lower, upper) for argument in node.arguments]
    if node.kind == "sum":
        shapes = [_times(shape, weight) for shape, weight in zip(shapes, node.weights, strict=True) if weight]
        return _Shape(
            all(shape.convex for shape in shapes),
            all(shape.concave for shape in shapes),
            node.number + sum(shape.least for shape in shapes),
            node.number + sum(shape.most for shape in shapes),
        )
    if node.kind == "exp":
        return _Shape(shapes[0].convex, False, 0.0)
    if node.kind == "log":
        return _Shape(False, shapes[0].concave, 0.0 if shapes[0].least >= 1 else -math.inf)
    return _power(shapes[0], node.number) if node.kind == "power" else _Shape(False, False)


def _times(shape: _Shape, weight: float) -> _Shape:
    if weight > 0:
        return _Shape(shape.convex, shape.concave, weight * shape.least, weight * shape.most)
    return _Shape(shape.concave, shape.convex, weight * shape.most, weight * shape.least)


def _power(base: _Shape, exponent: float) -> _Shape:
    is_affine = base.convex and base.concave
    # A fractional power is defined for no negative base.
    if base.least >= 0 or (not float(exponent).is_integer() and base.concave):
        convex = (exponent >= 1 and base.convex) or (exponent < 0 and base.concave)
        return _Shape(convex, 0 < exponent <= 1 and base.concave, 0.0)
    if exponent > 0 and exponent % 2 == 0:
        return _Shape(is_affine or (base.concave and base.most <= 0), False, 0.0)
    return _Shape(False, False)


def _polynomial(node: Node) -> _Polynomial | None:
    """Coefficients by the variables that they multiply; `None` past degree two."""
    if node.kind == "variable":
        return {(int(node.number),): 1.0}
    if node.kind not in ("sum", "product") and not (node.kind == "power" and node.number == 2):
        return None
    parts = []
    for argument in node.arguments:
        if (part := _polynomial(argument)) is None:
            return None
        parts.append(part)
    total: _Polynomial = defaultdict(float)
    if node.kind == "sum":
        total[()] = node.number
        for part, weight in zip(parts, node.weights, strict=True):
            for variables, coefficient in part.items():
                total[variables] += weight * coefficient
        return total
    if max(map(len, parts[0])) + max(map(len, parts[-1])) > 2:
        return None
    for left, left_coefficient in parts[0].items():
        for right, right_coefficient in parts[-1].items():
            total[left + right] += left_coefficient * right_coefficient
    return total
