"""Scenarios that take turns in one solver must each still get their own costs, bounds and sides."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.blocks import series
from pyomo_decomp.blocks.linked import LinkedStack
from tests.models import annotate, highs_optimum, solve

PURE = {"strategy": "resource", "finish": False}


@pytest.fixture(autouse=True)
def long_series(monkeypatch):
    monkeypatch.setattr(LinkedStack, "COLUMNS", 1)
    monkeypatch.setattr(series, "MOST_SERIES", 3)


@pytest.fixture
def solvers_held(monkeypatch):
    """By each series, after each round."""
    allocate, counts = series.Series.allocate, set()

    def counting(self, values):
        replies = allocate(self, values)
        counts.add((len(self.stacks), sum("_solver" in vars(each) for each in self.stacks)))
        return replies

    monkeypatch.setattr(series.Series, "allocate", counting)
    return counts


def scenarios(seed, same_matrix=True):
    """Twelve, which are infeasible until enough is built."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    S, J = range(12), range(4)
    use = rng.uniform(1, 2, 4) * (1 + (not same_matrix) * rng.random((12, 4)))
    m.build = pyo.Var(range(2), bounds=(0, 100))
    m.make = pyo.Var(S, J, bounds=lambda *_: (float(rng.integers(2)), float(rng.integers(3, 9))))
    m.room = pyo.Constraint(
        S, range(2), rule=lambda m, s, k: sum(use[s, j] * m.make[s, j] for j in J[k:]) <= m.build[k] + rng.random()
    )
    m.need = pyo.Constraint(S, rule=lambda m, s: sum(m.make[s, :]) >= rng.uniform(4, 11))
    m.cost = pyo.Objective(expr=2 * sum(m.build.values()) + sum(rng.uniform(-2, 1) * x for x in m.make.values()))
    return annotate(m, (m.build, decomp.LINKING))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("same_matrix", [True, False])
def test_they_share_a_solver_only_with_one_matrix(seed, same_matrix, solvers_held):
    m = scenarios(seed, same_matrix)
    report = solve(m, **PURE)
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(m), rel=1e-6))
    assert solvers_held == {(4, 1 if same_matrix else 4)}


def test_the_thread_count_changes_nothing():
    one, three = ([(r.objective, r.bound) for r in solve(scenarios(0), threads=n, **PURE).history] for n in (1, 3))
    assert one == three


def test_their_bases_serve_a_model_with_other_coefficients():
    solver = pyo.SolverFactory("decomp")
    for seed, same_matrix in enumerate([True, False, True]):
        solver.solve(m := scenarios(seed, same_matrix), warmstart=True, **PURE)
        assert ("started warm" in solver.report.reason) == (seed > 0)
        assert solver.report.objective == pytest.approx(highs_optimum(m), rel=1e-6)
