import numpy as np
import pytest

from pyomo_decomp.core.farkas import descent_ray, infeasibility_ray
from pyomo_decomp.core.problem import Problem


def at_least(matrix, sides, cost=None):
    """`matrix x >= sides` with `x >= 0`."""
    height, width = np.shape(matrix)
    rows, bounds = (np.array(sides, float), np.full(height, np.inf)), (np.zeros(width), np.full(width, np.inf))
    return Problem.linear(np.array(cost or [0] * width, float), np.array(matrix, float), rows, bounds)


def test_diverging_duals_give_the_rows_that_contradict_each_other():
    problem = at_least([[1, 1, 0], [-1, -1, 0], [0, 0, 1]], [2, -1, 5])
    assert infeasibility_ray(problem, np.array([1e10 + 1, 1e10, 3.0])) == pytest.approx([1, 1, 0])


@pytest.mark.parametrize("most", [2.0, 2.0 - 1e-9])
def test_rows_that_meet_within_tolerance_are_no_contradiction(most):
    assert infeasibility_ray(at_least([[1, 1], [-1, -1]], [2, -most]), np.array([1e10, 1e10])) is None


def test_a_solution_that_is_merely_huge_gives_no_ray():
    chain = np.eye(10) - 10 * np.eye(10, k=-1)
    assert infeasibility_ray(at_least(chain, [1] + [0] * 9), 10.0 ** np.arange(9, -1, -1)) is None
    assert descent_ray(at_least(-chain, [-1] + [0] * 9, [0] * 9 + [-1]), 10.0 ** np.arange(10)) is None


def test_diverging_values_give_a_ray_only_if_the_cost_falls():
    point = np.array([1e10 + 1, 1e10, 3.0])
    problem = at_least([[-1, 1, 0], [0, 0, -1]], [-1, -5], [-2, 1, 1])
    assert descent_ray(problem, point) == pytest.approx([1, 1, 0])
    assert descent_ray(at_least([[-1, 1, 0], [0, 0, -1]], [-1, -5], [-1, 1, 1]), point) is None
