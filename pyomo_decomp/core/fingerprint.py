"""Digests by which a problem is known again."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from pyomo_decomp.core.expressions import Node
from pyomo_decomp.core.problem import Problem


def digest(arrays: Iterable[Any]) -> str:
    """The same on every platform, and whatever the width of the numbers."""
    hashed = hashlib.sha256()
    for array in map(np.asarray, arrays):
        hashed.update(array.size.to_bytes(8, "little"))
        # Adding zero turns -0.0 into 0.0.
        plain = (array + 0.0).astype("<f8", copy=False) if array.dtype.kind == "f" else array.astype("<i8", copy=False)
        hashed.update(np.ascontiguousarray(plain).data)
    return hashed.hexdigest()


def pattern_of(problem: Problem) -> str:
    """Of which columns each row and term holds, and which are integer."""
    arrays: list[Any] = [problem.integer]
    for matrix in (problem.matrix, problem.hessian):
        arrays += [] if matrix is None else [matrix.indptr, matrix.indices]
    if (curves := problem.curves) is not None:
        arrays += [curves.rows, curves.starts, curves.columns]
    return digest(arrays)


def terms_of(problem: Problem) -> str:
    """Of the numbers in the matrix, and in the quadratic and nonlinear terms."""
    arrays: list[Any] = [problem.matrix.data] + ([] if problem.hessian is None else [problem.hessian.data])
    if (curves := problem.curves) is not None:
        arrays += [curves.weights, np.array([number for tree in curves.trees for number in _numbers(tree)], float)]
    return digest(arrays)


def fingerprint(problem: Problem) -> str:
    """Of everything. Checkpoints hold it, so it must never change."""
    data = problem.cost, problem.row_lower, problem.row_upper, problem.lower, problem.upper
    rest = digest([*data, [float(problem.offset), float(problem.objective_unit)]])
    return hashlib.sha256((pattern_of(problem) + terms_of(problem) + rest).encode()).hexdigest()


def _numbers(node: Node) -> list[float]:
    own = [*node.kind.encode(), node.number, len(node.arguments), *node.weights]
    return own + [number for argument in node.arguments for number in _numbers(argument)]
