"""The interior point method, and the factors by blocks that it rests on."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_decomp.backends.minimum_degree import fill_reducing_ranks
from pyomo_decomp.backends.ordering import Ordering, augmented
from pyomo_decomp.backends.schur import SchurSystem, Stacks, in_turn
from pyomo_decomp.core.certificate import violation
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.masters.interior import solve_interior
from pyomo_decomp.plugin.reading import read_pyomo
from tests.random_lps import as_model, oracle, random_lp


def test_an_answer_is_optimal_and_most_optima_are_found():
    found = solvable = 0
    for seed in range(80):
        lp = random_lp(seed)
        expected, problem = oracle(lp), read_pyomo(as_model(lp)).problem
        size = 1 + np.abs(lp.cost).sum()
        answer = solve_interior(problem, 1e-8 * size, Clock())
        solvable += not isinstance(expected, str)
        if answer is not None:
            found += 1
            assert violation(problem, answer.point) <= 1e-6
            assert answer.objective * problem.objective_unit == pytest.approx(expected, abs=1e-6 * size)
    assert found >= 0.7 * solvable > 0


def bordered(draw, count, size, border):
    blocks = sparse.block_diag([sparse.random_array((size, 2 * size), density=0.3, rng=draw) for _ in range(count)])
    rows = sparse.random_array((border, blocks.shape[1]), density=0.4, rng=draw)
    columns = sparse.random_array((blocks.shape[0] + border, border), density=0.4, rng=draw)
    return sparse.hstack([sparse.vstack([blocks, rows]), columns], format="csr")


@pytest.mark.parametrize(("count", "size", "border"), [(1, 60, 0), (40, 3, 0), (40, 3, 2), (6, 20, 25), (3, 50, 4)])
@pytest.mark.parametrize("whole", [False, True])
def test_a_solve_by_blocks_agrees_with_a_dense_one(count, size, border, whole):
    draw = np.random.default_rng(size)
    matrix = bordered(draw, count, size, border)
    ordering = Ordering.of(matrix)
    stacks = Stacks.whole(ordering) if whole else Stacks.of(ordering, ordering.subtrees())
    system, signs = SchurSystem(stacks, augmented(matrix), in_turn), np.repeat([-1.0, 1.0], matrix.shape[::-1])
    for diagonal, side in draw.uniform(0.1, 10, (2, 2, len(signs))):
        placed = np.zeros((3, system.size))
        placed[:, system.slots] = diagonal * signs, signs, side
        system.factorise(placed[0], placed[1])
        system.solve(placed[2])
        expected = np.linalg.solve(augmented(matrix).toarray() + np.diag(diagonal * signs), side)
        assert placed[2][system.slots] == pytest.approx(expected, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("is_greedy", [False, True])
def test_the_order_has_about_the_fill_of_scipys(is_greedy):
    draw = np.random.default_rng(0)
    for size in draw.integers(1, 400, 25):
        half = sparse.random_array((size, size), density=min(1, draw.uniform(0, 4) / size), rng=draw)
        matrix = (half + half.T + 4 * size * sparse.eye_array(size)).tocsr()
        order = np.argsort(ranks := fill_reducing_ranks(matrix, is_greedy))
        assert sorted(ranks) == list(range(size))
        ours, theirs = (
            splu(each.tocsc(), permc_spec=how, diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz
            for each, how in ((matrix[order][:, order], "NATURAL"), (matrix, "MMD_AT_PLUS_A"))
        )
        assert ours <= 1.15 * theirs


def test_the_subtrees_are_the_blocks_under_a_dense_border():
    matrix = bordered(np.random.default_rng(0), 100, 8, 2)
    columns, rows = np.split(Ordering.of(matrix).subtrees(), [matrix.shape[1]])
    assert np.flatnonzero(rows < 0).tolist() == [800, 801] and np.flatnonzero(columns < 0).tolist() == [1600, 1601]
    entries = matrix[:800][:, :1600].tocoo()
    assert (rows[entries.row] == columns[entries.col]).all() and rows.max() >= 95
