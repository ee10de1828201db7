import numpy as np
import pytest

from pyomo_decomp.core.certificate import violation
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.subsolvers.interior import solve_inside
from tests.random_lps import as_model, oracle, random_lp


def test_an_answer_is_optimal_and_most_optima_are_found():
    found = solvable = 0
    for seed in range(80):
        lp = random_lp(seed)
        expected, problem = oracle(lp), read_pyomo(as_model(lp)).problem
        size = 1 + np.abs(lp.cost).sum()
        answer = solve_inside(problem, 1, 1e-8 * size, Clock())
        solvable += not isinstance(expected, str)
        if answer is not None:
            found += 1
            assert violation(problem, answer.point) <= 1e-6
            assert answer.objective * problem.objective_unit == pytest.approx(expected, abs=1e-6 * size)
    assert found >= 0.7 * solvable > 0
