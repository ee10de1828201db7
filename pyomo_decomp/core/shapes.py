"""Prove a nonlinear term convex or concave from its expression, or find points that show that it is neither."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from pyomo_decomp.core import intervals
from pyomo_decomp.core.convexity import nonconvex_column
from pyomo_decomp.core.curves import Curves
from pyomo_decomp.core.expressions import FUNCTIONS, Node
from pyomo_decomp.core.hessians import proven_curvature
from pyomo_decomp.core.intervals import Interval
from pyomo_decomp.core.problem import Mask, Vector

#: Pairs of points at which a term that no rule covers is tried.
TRIALS = 240
_Polynomial = dict[tuple[int, ...], float]
#: The pieces on which a function is monotone or of one curvature: their ends, the curvature's sign, and the slope's.
_PIECES: dict[str, tuple[tuple[float, float, int, int], ...]] = {
    "cosh": ((0, math.inf, 1, 1), (-math.inf, 0, 1, -1), (-math.inf, math.inf, 1, 0)),
    "sinh": ((0, math.inf, 1, 1), (-math.inf, 0, -1, 1)),
    "tanh": ((0, math.inf, -1, 1), (-math.inf, 0, 1, 1)),
    "atan": ((0, math.inf, -1, 1), (-math.inf, 0, 1, 1)),
    "asinh": ((0, math.inf, -1, 1), (-math.inf, 0, 1, 1)),
    "acosh": ((1, math.inf, -1, 1),),
    "asin": ((0, 1, 1, 1), (-1, 0, -1, 1)),
    "acos": ((0, 1, -1, -1), (-1, 0, 1, -1)),
    "atanh": ((0, 1, 1, 1), (-1, 0, -1, 1)),
    "tan": ((0, math.pi / 2, 1, 1), (-math.pi / 2, 0, -1, 1)),
    "sin": ((0, math.pi, -1, 0), (-math.pi, 0, 1, 0), (math.pi, 2 * math.pi, 1, 0)),
    "cos": ((-math.pi / 2, math.pi / 2, -1, 0), (math.pi / 2, 3 * math.pi / 2, 1, 0)),
}


@dataclass(frozen=True)
class _Shape:
    """What is proven of an expression within its variables' bounds."""

    convex: bool
    concave: bool
    range: Interval = intervals.ALL
    #: Whether its logarithm is convex, as that of a sum of exponentials is.
    has_convex_log: bool = False
    #: Whether its square root is convex, as that of a sum of squares is.
    has_convex_root: bool = False


def is_proven_convex(tree: Node, sign: float, lower: Vector, upper: Vector, differentiates: bool = True) -> bool:
    """Return whether `sign` times the tree is convex by composition, as a quadratic form, or by second derivatives."""
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))

    def is_convex(shape: _Shape) -> bool:
        return shape.convex if sign > 0 else shape.concave

    if is_convex(_shape(tree, bounds, differentiates=False)):
        return True
    if (verdict := is_convex_quadratic(tree, sign, len(lower))) is not None:
        return verdict
    return differentiates and is_convex(_shape(tree, bounds, differentiates=True))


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
        most = np.minimum(high, centre + reach)
        if trial % 8 == 7:
            # Finite bounds are spanned whole, so that the verdict does not depend on the variables' units.
            least, most = np.where(np.isfinite(low), low, least), np.where(np.isfinite(high), high, most)
        first, second = rng.uniform(least, most, (2, len(low)))
        (value, slope), (other, _) = curves.tape.evaluate(first), curves.tape.evaluate(second)
        with np.errstate(all="ignore"):
            rise = slope * (second - first)
            excess = signs * np.sign(curves.weights) * (value + np.bincount(terms, rise) - other)
            failed |= excess > 1e-9 * (np.abs(value) + np.abs(other) + np.bincount(terms, np.abs(rise)))
        is_defined |= np.isfinite(excess)
    return failed | ~is_defined


def _shape(node: Node, bounds: list[Interval], differentiates: bool) -> _Shape:
    """Apply the rules of composition. If it `differentiates`, second derivatives decide what the rules leave open."""
    if node.kind == "variable":
        return _Shape(True, True, bounds[int(node.number)])
    shapes = [_shape(argument, bounds, differentiates) for argument in node.arguments]
    if node.kind == "sum":
        shape = _sum(node, shapes)
    elif node.kind == "product":
        is_log_convex = shapes[0].has_convex_log and shapes[1].has_convex_log
        shape = _Shape(is_log_convex, False, intervals.times(shapes[0].range, shapes[1].range), is_log_convex)
    elif node.kind == "exp":
        shape = _Shape(shapes[0].convex, False, intervals.exp(shapes[0].range), shapes[0].convex, shapes[0].convex)
    elif node.kind == "log":
        shape = _Shape(shapes[0].has_convex_log, shapes[0].concave, intervals.log(shapes[0].range))
    else:
        shape = _power(shapes[0], node.number) if node.kind == "power" else _function(node.kind, shapes[0])
    if differentiates and not (shape.convex or shape.concave):
        convex, concave = proven_curvature(node, bounds)
        return replace(shape, convex=convex, concave=concave)
    return shape


def _sum(node: Node, shapes: list[_Shape]) -> _Shape:
    parts = [(shape, weight) for shape, weight in zip(shapes, node.weights, strict=True) if weight]
    ranges = (intervals.times(shape.range, (weight, weight)) for shape, weight in parts)
    is_positive = node.number >= 0 and all(weight > 0 for _, weight in parts)
    return _Shape(
        all(shape.convex if weight > 0 else shape.concave for shape, weight in parts),
        all(shape.concave if weight > 0 else shape.convex for shape, weight in parts),
        reduce(intervals.plus, ranges, (node.number, node.number)),
        is_positive and all(shape.has_convex_log for shape, _ in parts),
        is_positive and all(shape.has_convex_root for shape, _ in parts),
    )


def _power(base: _Shape, exponent: float) -> _Shape:
    (least, most), values = base.range, intervals.power(base.range, exponent)
    is_even = exponent % 2 == 0
    # A fractional power is defined for no negative base.
    if least >= 0 or (not float(exponent).is_integer() and base.concave):
        is_log_convex = base.has_convex_log if exponent > 0 else base.concave
        convex = is_log_convex or (exponent >= 1 and base.convex) or (exponent >= 0.5 and base.has_convex_root)
        return _Shape(convex, 0 < exponent <= 1 and base.concave, values, is_log_convex, exponent >= 2 and base.convex)
    if most <= 0 and float(exponent).is_integer():
        mirrored = _power(_Shape(base.concave, base.convex, (-most, -least)), exponent)
        return mirrored if is_even else _Shape(mirrored.concave, mirrored.convex, values)
    convex = exponent > 0 and is_even and base.convex and base.concave
    return _Shape(convex, False, values, has_convex_root=convex)


def _function(name: str, argument: _Shape) -> _Shape:
    for start, end, curvature, slope in _PIECES[name]:
        if start <= argument.range[0] and argument.range[1] <= end:
            # A convex function keeps its shape over a convex argument where it rises, and a concave one where it falls.
            bend = curvature * slope
            keeps = (argument.convex or bend < 0) and (argument.concave or bend > 0)
            with np.errstate(all="ignore"):
                ends = FUNCTIONS[name][0](np.array(argument.range)).tolist()
            values = (min(ends), max(ends)) if slope else intervals.ALL
            return _Shape(keeps and curvature > 0, keeps and curvature < 0, values)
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
