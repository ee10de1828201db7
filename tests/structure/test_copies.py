import numpy as np
import pytest
from scipy import linalg, sparse

from pyomo_decomp.core.partition import members
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.structure.copies import find_copies

MEANS = (np.eye(3, 4) - [0.2, 0.3, 0.5, 0]).tolist()


def problem_of(rows, lower=0.0, upper=0.0):
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    sides, zeros = (np.full(len(rows), lower), np.full(len(rows), upper)), np.zeros(matrix.shape[1])
    return Problem.linear(zeros, matrix, sides, (zeros, zeros + 1))


@pytest.mark.parametrize(
    ("rows", "groups", "ties"),
    [
        ([[1, -1, 0, 0], [0, -3, 3, 0]], [[0, 1, 2]], [0, 1]),
        ([[1, -1, 0, 0], [1, -1, 0, 0], [0, 1, -1, 0], [1, 0, -1, 0]], [[0, 1, 2]], [0, 1, 2, 3]),
        ([[1, -1, 0, 0], [0, 0, 1, -1], [1, 1, -1, -1]], [[0, 1], [2, 3]], [0, 1]),
        (MEANS, [[0, 1, 2]], [0, 1, 2]),
        ([*MEANS, [0, 1, 0, -1], [1, -1, 0, 0]], [[0, 1, 2, 3]], [0, 1, 2, 3, 4]),
        ([[1, 0, 0, -1], [0, 1, 0, -1], [0, 0, 1, -1], [0.2, 0.3, 0.5, -1]], [[0, 1, 2, 3]], [0, 1, 2, 3]),
        ([[2, -1, -1, 0], [-1, 2, 0, -1]], [], []),
        ([[1, -2, 0, 0], [0, 0, 1, 1]], [], []),
        ((np.eye(3) - 0.333).tolist(), [], []),
    ],
)
def test_copies(rows, groups, ties):
    copies = find_copies(problem_of(rows))
    assert [each.tolist() for each in members(copies.group, 4) if len(each) > 1] == groups
    assert copies.ties.tolist() == ties
    assert len(copies.basis) == sum(len(group) - 1 for group in groups)


@pytest.mark.parametrize("sides", [(1.0, 1.0), (0.0, np.inf)])
def test_only_equations_without_a_constant_tie(sides):
    assert not len(find_copies(problem_of([[1, -1]], *sides)).ties)


def test_copies_are_equal_in_every_solution_and_the_basis_is_independent():
    rng, found = np.random.default_rng(0), 0
    for _ in range(150):
        rows = np.zeros((rng.integers(2, 8), 5))
        for row in rows:
            head, *others = rng.choice(5, rng.choice([2, 3, 3, 3, 4]), replace=False)
            row[head], row[others] = 1, -rng.dirichlet(np.ones(len(others)))
        copies, solutions = find_copies(problem_of(rows)), linalg.null_space(rows)
        groups = members(copies.group, copies.group.max() + 1)
        assert all(np.ptp(solutions[group], axis=0).max() < 1e-8 for group in groups)
        if len(copies.basis):
            assert np.linalg.matrix_rank(rows[copies.basis]) == len(copies.basis) == 5 - len(groups)
            found += 1
    assert found > 50
