"""One suite for every backend. The oracle is SciPy's own build of HiGHS, or an LP worked by hand."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_decomp as decomp
from pyomo_decomp.backends.catalogue import BACKENDS, Backend
from pyomo_decomp.backends.milp_search import MilpSearch
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.solution import Halt
from tests import random_lps, random_milps, random_qps

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
#: Minimise x + 2 y + 5 with x + y >= 3, 1 <= x - y <= 4, x in [0, 2.5], y >= 0.
SMALL = replace(
    Problem.linear(
        np.array([1.0, 2.0]),
        sparse.csr_array([[1.0, 1.0], [1.0, -1.0]]),
        (np.array([3.0, 1.0]), np.array([np.inf, 4.0])),
        (np.zeros(2), np.array([2.5, np.inf])),
    ),
    offset=5.0,
)


@pytest.fixture(params=BACKENDS)
def backend(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    return Backend(Clock(), request.param)


def numbers(*values):
    return np.array(values, dtype=float)


@pytest.mark.parametrize("algorithm", ["auto", "primal", "dual", "barrier"])
def test_an_optimum_with_its_duals(backend, algorithm):
    solver = backend.open(SMALL, algorithm=algorithm)
    answer = solver.optimum()
    assert [*answer.point, *answer.duals, answer.objective] == pytest.approx([2.5, 0.5, 2, 0, 8.5], abs=1e-7)
    assert solver.reduced_costs() == pytest.approx([-1, 0], abs=1e-7)
    assert [each.tolist() for each in solver.basic_lines()] == [[False, True], [False, True]]


def test_changes_by_array(backend):
    solver, first, second = backend.open(SMALL, presolve=False), np.array([0]), np.array([1])
    solver.optimum()
    solver.set_bounds(first, numbers(0), numbers(9))
    assert solver.optimum().objective == pytest.approx(8)
    solver.set_row_bounds(second, numbers(-np.inf), numbers(1))
    assert solver.optimum().duals == pytest.approx([1.5, -0.5])
    solver.set_row_bounds(first, numbers(5), numbers(6))
    solver.set_costs(second, numbers(-1))
    assert solver.optimum().point == pytest.approx([0, 6])
    solver.add_rows(numbers(2), sparse.csr_array([[1.0, 0.0]]))
    solver.add_columns(numbers(0.5, 9), np.array([0, 1]), np.array([2, 0]), numbers(1, 1))
    assert solver.optimum().point == pytest.approx([0, 6, 2, 0])
    solver.delete_columns(np.array([2]))
    assert solver.optimum().point == pytest.approx([2, 4, 0])
    solver.delete_rows(np.array([1, 2]))
    assert solver.optimum().duals == pytest.approx([-1])


@pytest.mark.parametrize("presolve", [True, False])
def test_infeasible_and_unbounded(backend, presolve):
    solver = backend.open(replace(SMALL, upper=numbers(1.75, np.inf)), presolve=presolve)
    assert solver.solve() == "infeasible"
    ray = solver.dual_ray()
    assert (ray > 0).all() and ray @ SMALL.row_lower > 1.75 * (ray @ SMALL.matrix)[0]
    endless = replace(SMALL, cost=numbers(-1, 0), upper=numbers(np.inf, np.inf))
    assert backend.open(endless, presolve=presolve).solve() == "unbounded"


def test_a_basis_travels_and_limits_hold(backend):
    matrix, ones = np.random.default_rng(0).random((30, 30)), np.ones(30)
    problem = Problem.linear(ones, matrix, (ones, ones * np.inf), (0 * ones, ones * np.inf))
    cold, warm, brief = (backend.open(problem, presolve=False, algorithm="dual") for _ in range(3))
    cold.optimum()
    warm.set_basis(pickle.loads(pickle.dumps(cold.basis())))
    assert warm.optimum().objective == pytest.approx(cold.objective)
    assert warm.pivots == 0 < cold.pivots
    assert brief.run(pivots=1) == "iteration_limit"
    with pytest.raises(Halt):
        Backend(Clock(0), backend.name).open(problem).solve()


def test_a_search_reports_points_and_bounds(backend):
    reports = MilpSearch(replace(SMALL, integer=np.ones(2, dtype=bool)), start=numbers(2, 1)).run(backend)
    with pytest.raises(StopIteration) as end:
        while progress := next(reports):
            assert progress.bound <= 9 and (progress.point is None or SMALL.objective(progress.point) >= 9)
    ending = end.value.value
    assert (ending.status, SMALL.objective(ending.point), ending.bound) == ("optimal", 9, 9)


def test_a_quadratic_objective(backend):
    answer = backend.open(replace(SMALL, hessian=sparse.csr_array(np.diag([2.0, 0.0])))).optimum()
    assert [*answer.point, *answer.duals] == pytest.approx([2, 1, 3.5, 1.5], abs=1e-5)


@pytest.mark.parametrize("border", ["rows", "columns", "both"])
@pytest.mark.parametrize(
    "options",
    [{"strategy": name} for name in ("direct", "price", "resource", "mixed", "proximal")]
    + [{"method": "dantzig_wolfe"}],
    ids=str,
)
def test_random_lps_by_gurobi(options, border, monkeypatch):
    pytest.importorskip("gurobipy")
    monkeypatch.setattr(BACKENDS["highs"], "_load", None)
    for seed in range(3 if options.get("strategy") in ("mixed", "proximal") else 10):
        random_lps.assert_solves(random_lps.random_lp(seed, border), backend="gurobi", **options)


@pytest.mark.parametrize("strategy", ["direct", "price", "resource"])
def test_random_milps_and_qps_by_gurobi(strategy, monkeypatch):
    pytest.importorskip("gurobipy")
    monkeypatch.setattr(BACKENDS["highs"], "_load", None)
    for seed in range(4):
        for border in ("rows", "copies", "binary"):
            random_milps.assert_solves(random_milps.random_milp(seed, border), backend="gurobi", strategy=strategy)
        random_qps.assert_solves_qp(*random_qps.random_qp(seed), backend="gurobi", strategy=strategy)


def many_variables():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2500), bounds=(0, 1))
    m.enough, m.cost = pyo.Constraint(expr=sum(m.x.values()) >= 1), pyo.Objective(expr=sum(m.x.values()))
    return m


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(decomp.InputError, match=r"pip install 'pyomo-decomp\[gurobi\]'"):
        pyo.SolverFactory("decomp").solve(many_variables(), backend="gurobi")


def test_a_model_past_the_licence_is_named():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as environment:
        if environment.getParam("LicenseID"):
            pytest.skip("this licence has no size limit")
    with pytest.raises(decomp.InputError, match="2,500 variables is too large for the size-limited licence"):
        pyo.SolverFactory("decomp").solve(many_variables(), backend="gurobi")
