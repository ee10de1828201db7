"""Networks priced by shortest-path trees, against the simplex method on the same rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.families import multiflow
from pyomo_decomp.blocks import path_trees
from pyomo_decomp.blocks.path_trees import PathTrees
from pyomo_decomp.blocks.stack import Stack
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.portfolio import continuous as choice
from tests.models import highs_optimum, solve


def networks(seed, count=3):
    """With parallel arcs, arcs of no length, nodes out of reach, scaled rows, and sometimes a row left out."""
    draw, parts, sides = np.random.default_rng(seed), [], []
    for _ in range(count):
        size = draw.integers(3, 9)
        tails = np.concatenate([draw.integers(0, np.arange(1, size)), [size], draw.integers(0, size + 1, 2 * size)])
        heads = np.concatenate([np.arange(1, size), [0], draw.integers(0, size, 2 * size)])
        nodes = np.arange(size + 1)[:, None]
        incidence = (1.0 * (heads == nodes) - (tails == nodes))[:, tails != heads]
        demand = np.concatenate([[0, 1], draw.integers(0, 4, size - 2), [0]])
        demand[0] = -demand.sum()
        kept = draw.permutation(size + 1)[draw.integers(0, 2) :]
        scales = draw.choice([-2.0, -1.0, 1.0, 0.5], len(kept))
        parts.append(scales[:, None] * incidence[kept])
        sides.append(scales * demand[kept])
    matrix, side = sparse.csr_array(sparse.block_diag(parts).toarray()), np.concatenate(sides)
    height, width = matrix.shape
    bounds = np.zeros(width), np.full(width, np.inf)
    problem = Problem.linear(draw.integers(0, 5, width).astype(float), matrix, (side, side), bounds)
    blocks = (np.repeat(np.arange(count), [part.shape[axis] for part in parts]) for axis in (0, 1))
    return Stack(problem, np.arange(height), np.arange(width), *blocks)


def test_the_flows_are_optimal_and_the_duals_prove_it():
    solved = 0
    for seed in range(150):
        problem = (stack := networks(seed)).problem
        answer = (trees := PathTrees.of(stack)) and trees.solve(problem.cost)
        if answer is not None:
            solved += 1
            optimum = linprog(problem.cost, A_eq=problem.matrix, b_eq=problem.row_lower).fun
            assert problem.matrix @ answer.point == pytest.approx(problem.row_lower) and answer.point.min() >= 0
            assert problem.cost @ answer.point == pytest.approx(optimum) == answer.duals @ problem.row_lower
            assert (problem.cost - answer.duals @ problem.matrix).min() >= -1e-12
    assert solved >= 140


def test_a_near_miss_is_refused():
    problem = (stack := networks(0)).problem
    gain = problem.matrix.copy()
    gain.data[0] *= 0.9
    changes = (
        {"matrix": gain},
        {"upper": np.full(problem.column_count, 0.5)},
        {"lower": np.full(problem.column_count, 0.1)},
        {"row_upper": problem.row_upper + 1},
    )
    assert PathTrees.of(stack).solve(problem.cost - 1) is None
    assert not any(PathTrees.of(replace(stack, problem=replace(problem, **change))) for change in changes)


def test_auto_prices_a_multicommodity_flow_by_trees(monkeypatch):
    answers, own = [], PathTrees.solve
    monkeypatch.setattr(PathTrees, "solve", lambda *arguments: answers.append(own(*arguments)) or answers[-1])
    monkeypatch.setattr(path_trees, "LEAST_COLUMNS", 0)
    monkeypatch.setattr(choice, "LONG_EFFORT", 0)
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(choice, "lp_effort", lambda *_: 100.0)
    report = solve(m := multiflow(12))
    assert (report.strategy, report.objective) == ("price", pytest.approx(highs_optimum(m), rel=1e-6))
    assert answers and all(answer is not None for answer in answers)
