"""Prove a term convex from its second derivatives, which are formed symbolically and bounded over intervals.

A term is written as a sum of monomials in *atoms*: its arguments, and sums, exponentials and logarithms of them. Like
monomials then cancel exactly, as in the second derivative of `x * log(x)`, which intervals alone could not bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from pyomo_decomp.core import intervals
from pyomo_decomp.core.expressions import Node
from pyomo_decomp.core.intervals import Interval

#: Pairs of an atom's number and its exponent, in order.
Monomial = tuple[tuple[int, float], ...]
Sum = dict[Monomial, float]
#: The coefficient of each variable of an affine expression. Its constant is under `CONSTANT`.
Affine = dict[int, float]
CONSTANT = -1

#: A proof is given up at this many monomials in a product, or boxes in the search for a sign.
MOST_MONOMIALS, MOST_BOXES = 400, 200
#: Coefficients cancel when their sum is this small beside their sizes.
ROUNDING = 1e-13


class _NoProofError(Exception):
    """The term is too large for the algebra, or may have a pole or a kink within the bounds."""


class _Atom(NamedTuple):
    #: "argument", "sum", "exp" or "log".
    kind: str
    inner: Sum


def proven_curvature(tree: Node, bounds: Sequence[Interval]) -> tuple[bool, bool]:
    """Return whether the tree is proven convex, and whether it is proven concave, within its variables' bounds."""
    try:
        algebra = _Algebra(tree, bounds)
        return algebra.curvature(algebra.converted(tree))
    except (_NoProofError, OverflowError):
        return False, False


class _Algebra:
    """The atoms of one term. Its arguments are the distinct linear forms in it, such as the total flow on a link."""

    def __init__(self, tree: Node, bounds: Sequence[Interval]) -> None:
        forms = list(dict.fromkeys(_direction(form)[0] for form in _affine_parts(tree) if set(form) - {CONSTANT}))
        variables = sorted({variable for form in forms for variable, _ in form})
        self._uses_forms = len(forms) <= len(variables)
        self._arguments: list[Monomial] = forms if self._uses_forms else [((variable, 1.0),) for variable in variables]
        self._atoms = [_Atom("argument", {}) for _ in self._arguments]
        self._box = [
            reduce(intervals.plus, (intervals.times((weight, weight), bounds[variable]) for variable, weight in form))
            for form in self._arguments
        ]
        #: The atoms that must be positive for the term to be defined.
        self._positive: set[int] = set()

    def converted(self, node: Node) -> Sum:
        if node.kind in ("sum", "variable"):
            affine, others = _split(node)
            parts = [self._from_affine(affine), *(_scaled(self.converted(other), weight) for other, weight in others)]
            return _added(parts)
        inner = self.converted(node.arguments[0])
        if node.kind == "product":
            return _product(inner, self.converted(node.arguments[1]))
        if node.kind == "power":
            return self._power(inner, node.number)
        if node.kind == "exp":
            return {((self._atom("exp", inner), 1.0),): 1.0}
        if node.kind != "log":
            raise _NoProofError
        factor, monomial = self._as_monomial(inner, must_be_positive=True)
        logs: list[Sum] = [
            {((self._atom("log", {((atom, 1.0),): 1.0}), 1.0),): exponent} for atom, exponent in monomial
        ]
        return _added([{(): math.log(factor)}, *logs])

    def curvature(self, term: Sum) -> tuple[bool, bool]:
        count = len(self._arguments)
        if len(term) == 1 and any(known := self._monomial_curvature(*next(iter(term.items())))):
            return known
        if not 0 < count <= 2:
            return False, False
        slopes = [self._derivative(term, argument) for argument in range(count)]
        diagonal = [self._derivative(slope, argument) for argument, slope in enumerate(slopes)]
        if count == 2:
            cross = self._derivative(slopes[0], 1)
            if not self._is_nonnegative(_added([_product(*diagonal), _scaled(_product(cross, cross), -1.0)])):
                return False, False
        convex, concave = (all(self._is_nonnegative(_scaled(each, sign)) for each in diagonal) for sign in (1.0, -1.0))
        return convex, concave

    def _monomial_curvature(self, monomial: Monomial, factor: float) -> tuple[bool, bool]:
        """Decide a product of powers of any number of nonnegative affine expressions by its exponents."""
        ranges = self._ranges(self._box)
        if not all(self._is_affine(atom) and ranges[atom][0] >= 0 for atom, _ in monomial):
            return False, False
        total, rising = sum(exponent for _, exponent in monomial), sum(exponent > 0 for _, exponent in monomial)
        convex = not rising or (rising == 1 and total >= 1 - ROUNDING)
        concave = rising == len(monomial) and total <= 1 + ROUNDING
        return (convex, concave) if factor > 0 else (concave, convex)

    def _from_affine(self, affine: Affine) -> Sum:
        linear = {variable: weight for variable, weight in affine.items() if variable != CONSTANT}
        parts = [_direction(linear)] if self._uses_forms and linear else [_direction(dict([e])) for e in linear.items()]
        terms: list[Sum] = [{((self._arguments.index(form), 1.0),): factor} for form, factor in parts]
        return _added([{(): affine.get(CONSTANT, 0.0)}, *terms])

    def _atom(self, kind: str, inner: Sum) -> int:
        if (atom := _Atom(kind, inner)) not in self._atoms:
            self._atoms.append(atom)
        return self._atoms.index(atom)

    def _is_affine(self, atom: int) -> bool:
        kind, inner = self._atoms[atom]
        factors = (factor for monomial in inner for factor in monomial)
        is_linear = all(len(monomial) <= 1 for monomial in inner)
        return kind in ("argument", "sum") and is_linear and all(e == 1 and self._is_affine(a) for a, e in factors)

    def _as_monomial(self, inner: Sum, must_be_positive: bool) -> tuple[float, Monomial]:
        """Return the expression as a factor and a monomial. If it must be positive, so are all of these."""
        if len(inner) == 1:
            ((monomial, factor),), ranges = inner.items(), self._ranges(self._box)
            if not must_be_positive or (factor > 0 and all(self._is_inside(atom, ranges) for atom, _ in monomial)):
                return factor, monomial
        is_atom = list(inner.values()) == [1.0] and [exponent for (_, exponent) in next(iter(inner))] == [1.0]
        atom = next(iter(inner))[0][0] if is_atom else self._atom("sum", inner)
        if must_be_positive:
            # Only an affine expression cuts a convex domain out of the box, with no kink inside it.
            if not self._is_affine(atom) and self._ranges(self._box)[atom][0] <= 0:
                raise _NoProofError
            self._positive.add(atom)
        return 1.0, ((atom, 1.0),)

    def _is_inside(self, atom: int, ranges: list[Interval]) -> bool:
        """Return whether the atom is positive in the interior of the term's domain."""
        least = ranges[atom][0]
        return least > 0 or (least == 0 and (self._is_affine(atom) or self._atoms[atom].kind == "exp"))

    def _power(self, base: Sum, exponent: float) -> Sum:
        factor, monomial = self._as_monomial(base, must_be_positive=not float(exponent).is_integer())
        ranges = self._ranges(self._box)
        for atom, _ in monomial if exponent < 0 else ():
            is_negative = ranges[atom][1] < 0 or (ranges[atom][1] == 0 and self._is_affine(atom))
            if not (self._is_inside(atom, ranges) or is_negative):
                raise _NoProofError
        return {_monomial((atom, own * exponent) for atom, own in monomial): factor**exponent}

    def _derivative(self, term: Sum, argument: int) -> Sum:
        return _added(
            _product({_monomial([*monomial, (atom, -1.0)]): factor * exponent}, self._slope(atom, argument))
            for monomial, factor in term.items()
            for atom, exponent in monomial
        )

    def _slope(self, atom: int, argument: int) -> Sum:
        kind, inner = self._atoms[atom]
        if kind == "argument":
            return {(): 1.0} if atom == argument else {}
        slope = self._derivative(inner, argument)
        if kind == "log":
            return _product(slope, {((next(iter(inner))[0][0], -1.0),): 1.0})
        return _product(slope, {((atom, 1.0),): 1.0}) if kind == "exp" else slope

    def _ranges(self, box: list[Interval]) -> list[Interval]:
        ranges: list[Interval] = []
        for atom, (kind, inner) in enumerate(self._atoms):
            low, high = box[atom] if kind == "argument" else _range(inner, ranges)
            if kind in ("exp", "log"):
                low, high = (intervals.exp if kind == "exp" else intervals.log)((low, high))
            ranges.append((max(low, 0.0), max(high, 0.0)) if atom in self._positive else (low, high))
        return ranges

    def _is_nonnegative(self, term: Sum) -> bool:
        """Bisect the box until the term, or the numerator that has its sign, is nonnegative on every part."""
        if _range(term, self._ranges(self._box))[0] >= 0:
            return True
        forms, boxes = (term, self._numerator(term)), [self._box]
        for _ in range(MOST_BOXES):
            box = boxes.pop()
            ranges = self._ranges(box)
            found = [_range(form, ranges) for form in forms]
            if any(high < 0 for _, high in found):
                return False
            if all(low < 0 for low, _ in found):
                shares = [
                    (high - low) / (most - least) if 0 < most - least < math.inf else 0.0
                    for (low, high), (least, most) in zip(box, self._box, strict=True)
                ]
                if not max(shares):
                    return False
                widest = shares.index(max(shares))
                (low, high), before, after = box[widest], box[:widest], box[widest + 1 :]
                boxes += [[*before, half, *after] for half in ((low, (low + high) / 2), ((low + high) / 2, high))]
            if not boxes:
                return True
        return False

    def _numerator(self, term: Sum) -> Sum:
        """Divide out each nonnegative atom's least power, and multiply out the sums, from the outermost one in."""
        ranges = self._ranges(self._box)
        for atom in reversed(range(len(self._atoms))):
            if self._is_inside(atom, ranges) and term:
                term = _product(term, {((atom, -min(dict(monomial).get(atom, 0.0) for monomial in term)),): 1.0})
            if self._atoms[atom].kind == "sum":
                term = _added(self._expanded(monomial, factor, atom) for monomial, factor in term.items())
        return term

    def _expanded(self, monomial: Monomial, factor: float, atom: int) -> Sum:
        exponent = dict(monomial).get(atom, 0.0)
        if not (exponent.is_integer() and 0 < exponent <= 8):
            return {monomial: factor}
        rest = {_monomial([*monomial, (atom, -exponent)]): factor}
        return reduce(_product, [self._atoms[atom].inner] * int(exponent), rest)


def _split(node: Node) -> tuple[Affine, list[tuple[Node, float]]]:
    """Return the affine part of a node, and its other summands with their weights."""
    if node.kind != "sum":
        return ({int(node.number): 1.0}, []) if node.kind == "variable" else ({}, [(node, 1.0)])
    affine, others = defaultdict(float, {CONSTANT: node.number}), []
    for argument, weight in zip(node.arguments, node.weights, strict=True):
        own, rest = _split(argument)
        for variable, coefficient in own.items():
            affine[variable] += weight * coefficient
        others += [(other, weight * factor) for other, factor in rest]
    return {variable: weight for variable, weight in affine.items() if weight}, others


def _affine_parts(node: Node) -> list[Affine]:
    affine, others = _split(node)
    return [affine, *(part for other, _ in others for argument in other.arguments for part in _affine_parts(argument))]


def _direction(affine: Affine) -> tuple[Monomial, float]:
    """Return the linear part with its first coefficient scaled to one, and that coefficient."""
    linear = sorted((variable, weight) for variable, weight in affine.items() if variable != CONSTANT)
    return tuple((variable, weight / linear[0][1]) for variable, weight in linear), linear[0][1]


def _monomial(factors: Iterable[tuple[int, float]]) -> Monomial:
    exponents: dict[int, float] = defaultdict(float)
    for atom, exponent in factors:
        exponents[atom] = round(exponents[atom] + exponent, 14)
    return tuple(sorted((atom, exponent) for atom, exponent in exponents.items() if exponent))


def _added(terms: Iterable[Sum]) -> Sum:
    total, size = defaultdict[Monomial, float](float), defaultdict[Monomial, float](float)
    for term in terms:
        for monomial, factor in term.items():
            total[monomial] += factor
            size[monomial] += abs(factor)
    if not all(map(math.isfinite, size.values())):
        raise _NoProofError
    return {monomial: factor for monomial, factor in total.items() if abs(factor) > ROUNDING * size[monomial]}


def _scaled(term: Sum, weight: float) -> Sum:
    return {monomial: weight * factor for monomial, factor in term.items()}


def _product(left: Sum, right: Sum) -> Sum:
    if len(left) * len(right) > MOST_MONOMIALS:
        raise _NoProofError
    return _added({_monomial(one + other): a * b} for one, a in left.items() for other, b in right.items())


def _range(term: Sum, ranges: list[Interval]) -> Interval:
    total = (0.0, 0.0)
    for monomial, factor in term.items():
        powers = (intervals.power(ranges[atom], exponent) for atom, exponent in monomial)
        total = intervals.plus(total, reduce(intervals.times, powers, (factor, factor)))
    return total
