"""Integer blocks that no kernel takes whole."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.families import assignment
from pyomo_decomp.blocks import general
from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.search.pricing import Pricer
from tests.models import highs_optimum, solve

ITEMS = 24


def knapsack_with_side_rows(rng, room):
    """The side rows may be exceeded a little, by a continuous variable."""
    matrix = np.hstack([rng.integers(1, 50, (3, ITEMS)), [[0], [-1], [-1]]]).astype(float)
    matrix[1:, :3] = 0
    sides = np.full(3, -np.inf), np.array([150.0, room, room])
    bounds = np.zeros(ITEMS + 1), np.append(np.ones(ITEMS), 5.0)
    problem = Problem.linear(np.zeros(ITEMS + 1), sparse.csr_array(matrix), sides, bounds)
    problem.integer[:ITEMS] = True
    return problem


def replies(room, seeds, **options):
    for rng in map(np.random.default_rng, seeds):
        problem, cost = knapsack_with_side_rows(rng, room), np.append(-rng.uniform(1, 9, ITEMS), 0.3)
        lower = np.append(rng.random(ITEMS) < 0.1, 0.0)
        rows = LinearConstraint(problem.matrix, problem.row_lower, problem.row_upper)
        exact = {"mip_rel_gap": 0}
        best = milp(
            cost, constraints=rows, integrality=problem.integer, bounds=Bounds(lower, problem.upper), options=exact
        )
        partition = Partition(np.zeros(3, dtype=int), np.zeros(ITEMS + 1, dtype=int), 1)
        with Workers(Settings(threads=1), Clock()) as workers:
            blocks = workers.integer_blocks(problem, partition)
            reply = blocks.solve(cost, lower, problem.upper, np.ones(1, dtype=bool), **options)
        for point, has_point in reply.others:
            if has_point[0]:
                assert (problem.matrix @ point <= problem.row_upper + 1e-6).all() and (point >= lower).all()
                assert (point == point.round())[:ITEMS].all()
        yield reply, cost, np.inf if best.x is None else best.fun


@pytest.mark.parametrize("room", [100, 200])
def test_the_optimum_is_that_of_highs_whether_or_not_the_side_rows_bind(room):
    for reply, cost, expected in replies(room, range(15)):
        assert reply.bounds[0] == pytest.approx(expected, abs=1e-6)
        assert expected == np.inf or cost @ reply.point == pytest.approx(expected, abs=1e-6)


def test_a_kernel_settles_a_block_whose_side_rows_it_happens_to_meet(monkeypatch):
    monkeypatch.setattr(general.GeneralBlock, "solve", None)
    for reply, _, expected in replies(500, range(5)):
        assert reply.bounds[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("few_nodes", [1, 40])
def test_one_search_gives_several_columns(monkeypatch, few_nodes):
    monkeypatch.setattr(general, "FEW_NODES", few_nodes)
    assert sum(len(reply.others) for reply, *_ in replies(110, range(15))) >= 4


def test_a_search_that_stops_early_gives_points_and_a_valid_bound():
    found = list(replies(110, range(15), briefly=True))
    assert all(reply.bounds[0] <= expected + 1e-6 for reply, _, expected in found)
    assert any(-np.inf < reply.bounds[0] < expected - 1e-3 for reply, _, expected in found)
    assert sum(any(has_point[0] for _, has_point in reply.others) for reply, *_ in found) >= 8


def test_partial_pricing_ends_at_the_optimum(monkeypatch):
    monkeypatch.setattr(general, "MOST_FAILURES", 0)
    monkeypatch.setattr(general, "SLOW_PIVOTS", 0)
    batches, partial = [], Pricer._partial_values
    monkeypatch.setattr(Pricer, "_partial_values", lambda *args: batches.append(1) or partial(*args))
    m, rng = assignment(4), np.random.default_rng(1)
    m.over = pyo.Var(range(4), bounds=(0, 5))
    m.room = pyo.Constraint(
        range(4), rule=lambda m, a: sum(int(rng.integers(1, 50)) * each for each in m.give[a, :]) <= 85 + m.over[a]
    )
    report = solve(m, strategy="price", iteration_limit=500)
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(m)))
    assert batches
