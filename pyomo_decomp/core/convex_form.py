"""Regroup a problem's nonlinear terms so that each is convex by itself, or find the one that is not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.curves import OBJECTIVE, Curves
from pyomo_decomp.core.expressions import Node
from pyomo_decomp.core.partition import members
from pyomo_decomp.core.problem import Indices, Mask, Problem, Vector
from pyomo_decomp.core.shapes import fails_trial, is_convex_quadratic, is_proven_convex

#: After so many terms without a proof, second derivatives are no longer tried: a failed attempt takes milliseconds,
#: and one unproven term already decides the status.
MOST_FAILURES = 20


@dataclass(frozen=True, eq=False)
class ConvexForm:
    """Terms are given by their positions in the problem as it was."""

    problem: Problem
    #: A term that bends the wrong way for its row, or is in a row with two sides.
    nonconvex: int | None = None
    #: Terms that are not proven convex, though no trial point showed them to be otherwise.
    unproven: tuple[int, ...] = ()


def convex_form(problem: Problem) -> ConvexForm:
    """Terms of one row that share variables, such as those of a quadratic form, are joined where one needs it."""
    if (curves := problem.curves) is None:
        return ConvexForm(problem)
    signs = _signs(problem, curves)
    if not signs.all():
        return ConvexForm(problem, nonconvex=int(np.argmin(signs != 0)))
    is_certain = _proven(problem, curves, np.arange(len(curves)), signs)
    if is_certain.all():
        return ConvexForm(problem)

    family = _families(curves, problem.column_count)
    is_joined = np.isin(family, family[~is_certain])
    _, first, group = np.unique(np.where(is_joined, family, -1 - np.arange(len(curves))), True, True)
    groups = members(group, len(first))
    joined, signs = _joined(curves, groups), signs[first]
    culprit = np.array([terms[np.argmin(is_certain[terms])] for terms in groups])
    joints = np.flatnonzero(is_joined[first])
    doubtful = joints[~_proven(problem, joined, joints, signs)]
    if len(doubtful):
        failed = fails_trial(joined[doubtful], signs[doubtful], problem.lower, problem.upper)
        failed |= [
            is_convex_quadratic(joined.trees[term], 1.0, int(np.diff(joined.starts[term : term + 2])[0])) is not None
            for term in doubtful
        ]
        if failed.any():
            return ConvexForm(problem, nonconvex=int(culprit[doubtful[failed]].min()))
    return ConvexForm(replace(problem, curves=joined), unproven=tuple(sorted(culprit[doubtful].tolist())))


def _signs(problem: Problem, curves: Curves) -> Vector:
    """1 for a term that must be convex, -1 for one that must be concave, 0 where it would have to be both."""
    has_lower, has_upper = np.isfinite(problem.row_lower), np.isfinite(problem.row_upper)
    by_row = np.append(np.where(has_lower, np.where(has_upper, 0.0, -1.0), 1.0), 1.0)
    return by_row[np.where(curves.rows == OBJECTIVE, problem.row_count, curves.rows)]


def _proven(problem: Problem, curves: Curves, terms: Indices, signs: Vector) -> Mask:
    """Return which of the terms are proven to have the curvature that their signs ask for."""
    is_proven, failures = np.zeros(len(terms), dtype=bool), 0
    for place, term in enumerate(terms.tolist()):
        columns = curves.columns[curves.starts[term] : curves.starts[term + 1]]
        sign, bounds = np.sign(signs[term] * curves.weights[term]), (problem.lower[columns], problem.upper[columns])
        is_proven[place] = is_proven_convex(curves.trees[term], sign, *bounds, differentiates=failures < MOST_FAILURES)
        failures += not is_proven[place]
    return is_proven


def _families(curves: Curves, column_count: int) -> Indices:
    """Terms of one row that are connected by shared variables."""
    terms = curves.entry_terms
    _, place = np.unique((curves.rows[terms] + 1).astype(np.int64) * column_count + curves.columns, return_inverse=True)
    size = len(curves) + int(place.max()) + 1
    graph = sparse.csr_array((np.ones(len(terms)), (terms, len(curves) + place)), shape=(size, size))
    return connected_components(graph, directed=False)[1][: len(curves)]


def _joined(curves: Curves, groups: list[Indices]) -> Curves:
    trees, columns, hints = [], [], []
    for terms in groups:
        own = curves[terms]
        distinct, first, place = np.unique(own.columns, True, True)
        parts = (_renumbered(tree, place[start:]) for tree, start in zip(own.trees, own.starts, strict=False))
        trees.append(Node("sum", tuple(parts), 0.0, tuple(own.weights.tolist())))
        columns.append(distinct)
        hints.append(own.hints[first])
    rows = curves.rows[[terms[0] for terms in groups]]
    starts = np.cumsum([0, *map(len, columns)])
    return Curves(trees, np.ones(len(trees)), rows, starts, np.concatenate(columns), np.concatenate(hints))


def _renumbered(node: Node, place: Indices) -> Node:
    if node.kind == "variable":
        return Node("variable", number=int(place[int(node.number)]))
    return node._replace(arguments=tuple(_renumbered(argument, place) for argument in node.arguments))
