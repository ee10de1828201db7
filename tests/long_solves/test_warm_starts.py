from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from benchmarks.families import assignment
from pyomo_decomp import pipeline
from tests import random_lps, random_milps
from tests.long_solves.cases import CASES, MAIN, plain
from tests.models import highs_optimum, lasdon, option_id

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")


@pytest.fixture
def one_solver(monkeypatch):
    """The oracles' checks then all use the same solver."""
    solver = pyo.SolverFactory("decomp")
    monkeypatch.setattr(pyo, "SolverFactory", lambda _: solver)


def changed(lp, rng):
    """With other costs, sides, bounds or coefficients, in the same pattern."""
    what = rng.integers(4)
    if what == 0:
        return replace(lp, cost=lp.cost * rng.choice([1, 1, 0.5, -1], len(lp.cost)))
    if what == 1:
        shift = rng.choice([0, 0, -1, 1], len(lp.row_lower))
        return replace(lp, row_lower=lp.row_lower + shift, row_upper=lp.row_upper + shift)
    if what == 2:
        shift = rng.choice([0, 0, -1, 1], len(lp.lower))
        return replace(lp, lower=lp.lower + shift, upper=lp.upper + shift + (shift == 1))
    return replace(lp, matrix=lp.matrix * rng.choice([1, 1, 1, 2], lp.matrix.shape))


@pytest.mark.parametrize(
    "options", [{"strategy": name} for name in (*MAIN, "direct")] + [{"method": "dantzig_wolfe"}], ids=option_id
)
def test_no_change_to_an_lp_gives_a_stale_answer(one_solver, options):
    warm = 0
    for seed in range(200, 212):
        lp, rng = random_lps.random_lp(seed, ("rows", "columns", "both")[seed % 3]), np.random.default_rng(seed)
        for _ in range(4):
            warm += "started warm" in random_lps.assert_solves(lp, warmstart=True, **options).reason
            lp = changed(lp, rng)
    assert warm >= 25


@pytest.mark.parametrize(("border", "strategy"), [("copies", "price"), ("rows", "price"), ("binary", "resource")])
def test_no_change_to_an_integer_model_gives_a_stale_answer(one_solver, border, strategy):
    for seed in range(8):
        problem, rng = random_milps.random_milp(seed, border), np.random.default_rng(seed)
        for _ in range(3):
            random_milps.assert_solves(problem, warmstart=True, strategy=strategy)
            problem = replace(problem, lp=changed(problem.lp, rng))


@pytest.mark.parametrize("case", [*MAIN, "columns"])
def test_a_small_change_takes_fewer_rounds_and_no_detection(case, monkeypatch):
    (build, options), solver = CASES[case], pyo.SolverFactory("decomp")
    m, rounds = build(), len(plain(case).history)
    solver.solve(m, **options)
    row = next(m.component_data_objects(pyo.Constraint))
    row.set_value(row.body == row.lb + 0.5 if row.equality else row.body >= row.lb + 0.5)
    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "find_layout", None)
        solver.solve(m, warmstart=True, **options)
    warm = solver.report
    solver.solve(m, **options)
    assert "warm" not in solver.report.reason
    assert warm.objective == pytest.approx(solver.report.objective, rel=2e-6)
    assert len(warm.history) < 0.8 * rounds


def test_a_new_constraint_is_noticed():
    m, solver = lasdon(), pyo.SolverFactory("decomp")
    solver.solve(m, strategy="price")
    m.cap = pyo.Constraint(expr=m.x[1] + m.y[2] <= 4)
    solver.solve(m, strategy="price", warmstart=True)
    assert pyo.value(m.profit) == pytest.approx(highs_optimum(m))


CHANGES = {
    "a side's parameter": lambda m: m.room.set_value(25),
    "a coefficient's parameter": lambda m: m.rate.set_value(4),
    "a named expression": lambda m: m.hours.set_value(3 * m.y[1] + m.y[2]),
    "a replaced row": lambda m: m.first[2].set_value(2 * m.x[1] + m.x[2] <= 9),
    "a sum that grew": lambda m: m.second[3].set_value(m.second[3].body + m.y[1] <= 15),
    "a fixed variable": lambda m: m.y[1].fix(1),
    "a bound": lambda m: m.x[1].setub(2),
    "a domain": lambda m: setattr(m.x[1], "domain", pyo.NonNegativeIntegers),
    "one row for another": lambda m: (m.second[1].deactivate(), m.second.add(m.y[1] <= 3)),
    "the sense": lambda m: m.profit.set_sense(pyo.minimize),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_place_is_noticed(change):
    m, solver = lasdon(), pyo.SolverFactory("decomp")
    m.room, m.rate = pyo.Param(mutable=True, initialize=40), pyo.Param(mutable=True, initialize=3)
    m.hours = pyo.Expression(expr=m.y[1] + m.y[2])
    m.shared.set_value(m.shared.body <= m.room)
    m.first[1].set_value(m.x[1] + m.rate * m.x[2] <= 18)
    m.second[2].set_value(m.hours <= 15)
    solver.solve(m, strategy="price")
    before = pyo.value(m.profit)
    CHANGES[change](m)
    solver.solve(m, strategy="price", warmstart=True)
    del m.dual, m.rc
    assert pytest.approx(before) != pyo.value(m.profit) == pytest.approx(highs_optimum(m))


def test_the_variables_values_are_a_first_plan():
    m = assignment(5)
    pyo.SolverFactory("highs").solve(m)
    solver = pyo.SolverFactory("decomp")
    solver.solve(m, strategy="price", warmstart=True, iteration_limit=1)
    assert solver.report.objective == pytest.approx(highs_optimum(m))


def test_no_tangent_is_taken_outside_the_new_bounds():
    """There the cube is concave, and its tangent at -1 would claim a bound of 5."""
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("decomp")
    m.x, m.weight = pyo.Var(bounds=(-3, -1)), pyo.Param(mutable=True, initialize=-1)
    m.row = pyo.Constraint(expr=m.x <= 10)
    m.cost = pyo.Objective(expr=m.weight * m.x**3)
    solver.solve(m)
    m.x.bounds, m.weight = (1, 3), 1
    solver.solve(m, warmstart=True)
    assert (solver.report.history[0].phase, solver.report.history[0].bound) == ("resumed", pytest.approx(1))
