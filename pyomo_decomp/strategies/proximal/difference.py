"""An objective as the difference of two convex functions."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_decomp.core.curves import OBJECTIVE
from pyomo_decomp.core.partition import members
from pyomo_decomp.core.problem import Indices, Problem, Vector
from pyomo_decomp.core.shapes import is_proven_convex

#: A group of tied variables up to this size is split by its eigenvalues; a larger one by a shift, which stays sparse.
LARGEST_DENSE = 400


@dataclass(frozen=True, eq=False)
class Difference:
    """Minimise the objective of `convex` less that of `subtracted`, under the rows and bounds of `convex`."""

    convex: Problem
    subtracted: Problem
    #: The user's value of each variable, or NaN.
    start: Vector

    def adds_up_to(self, problem: Problem) -> bool:
        rng, centre = np.random.default_rng(0), np.clip(0.0, problem.lower, problem.upper)
        for reach in (0.5, 1.0, 10.0):
            point = rng.uniform(centre, np.minimum(problem.upper, centre + reach))
            point = np.where(problem.upper > centre, point, np.maximum(problem.lower, centre - reach * rng.random()))
            plus, minus = self.convex.objective(point), self.subtracted.objective(point)
            if abs(plus - minus - problem.objective(point)) > 1e-8 * (1 + abs(plus) + abs(minus)):
                return False
        return True


def split_objective(problem: Problem) -> tuple[Problem, Problem, Indices]:
    """The two parts, and which nonlinear terms stay in the first: all but the objective's plainly concave ones."""
    convex = problem
    subtracted = replace(problem, cost=np.zeros(problem.column_count), offset=0.0, hessian=None, curves=None)
    if problem.hessian is not None:
        plus, minus = _split_hessian(problem.hessian)
        convex, subtracted = replace(convex, hessian=plus), replace(subtracted, hessian=minus)
    if (curves := problem.curves) is None:
        return convex, subtracted, np.empty(0, dtype=int)
    is_concave = np.zeros(len(curves), dtype=bool)
    for term in np.flatnonzero(curves.rows == OBJECTIVE):
        own = curves.columns[curves.starts[term] : curves.starts[term + 1]]
        sign = -np.sign(curves.weights[term])
        is_concave[term] = is_proven_convex(curves.trees[int(term)], sign, problem.lower[own], problem.upper[own])
    negated = replace(curves, weights=-curves.weights).where(is_concave)
    convex, subtracted = replace(convex, curves=curves.where(~is_concave)), replace(subtracted, curves=negated)
    return convex, subtracted, np.flatnonzero(~is_concave)


def _split_hessian(hessian: sparse.csr_array) -> tuple[sparse.csr_array | None, sparse.csr_array | None]:
    count, group = connected_components(hessian, directed=False)
    is_alone = np.bincount(group)[group] == 1
    places, values = [np.tile(np.flatnonzero(is_alone), (2, 1))], [np.maximum(hessian.diagonal()[is_alone], 0.0)]
    for columns in members(np.where(is_alone, -1, group), count):
        if len(columns):
            part = sparse.coo_array(_convex_part(hessian[columns][:, columns]))
            places.append(columns[np.array([part.row, part.col])])
            values.append(part.data)
    plus = sparse.csr_array((np.concatenate(values), tuple(np.hstack(places))), shape=hessian.shape)
    minus = plus - hessian
    plus.eliminate_zeros()
    return plus if plus.nnz else None, minus if minus.nnz else None


def _convex_part(square: sparse.csr_array) -> sparse.csr_array | Vector:
    if square.shape[0] > LARGEST_DENSE:
        diagonal = square.diagonal()
        radius = abs(square).sum(axis=1) - np.abs(diagonal)
        if (diagonal + radius <= 0).all():
            return 0.0 * square
        return square + sparse.diags_array(np.maximum(radius - diagonal, 0.0))
    values, vectors = np.linalg.eigh(square.toarray())
    noise = 1e-12 * np.abs(values).max()
    if values.min() >= -noise:
        return square
    part = (vectors * np.where(values > noise, values, 0.0)) @ vectors.T
    # A hair more on the diagonal keeps rounding from making either part nonconvex.
    return (part + part.T) / 2 + (noise * np.eye(len(values)) if values.max() > noise else 0.0)
