from itertools import pairwise

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate

import pyomo_decomp as decomp
from examples.inventory import inventory
from tests.models import highs_optimum, solve, two_blocks


def assert_stationary(model, objective):
    """No feasible point is better by the tangent of the objective."""
    variables = list(model.component_data_objects(pyo.Var))
    slopes = differentiate(objective.expr, wrt_list=variables)
    objective.deactivate()
    model.tangent = pyo.Objective(expr=sum(slope * x for slope, x in zip(slopes, variables, strict=True)))
    assert pyo.value(model.tangent) == pytest.approx(highs_optimum(model), rel=1e-6)


def assert_local(report, sign=1):
    assert (report.status, report.strategy, report.method, report.bound) == ("locally_optimal", "proximal", "dc", None)
    objectives = [sign * record.objective for record in report.history]
    assert all(later <= earlier for earlier, later in pairwise(objectives))
    assert all(record.bound is None for record in report.history)


@pytest.mark.parametrize("discount", [lambda x: -0.03 * x**2, lambda x: 20 * pyo.sqrt(x + 1)])
@pytest.mark.parametrize("seed", range(2))
def test_concave_planning_ends_at_a_stationary_point(seed, discount):
    model = inventory(seed)
    model.cost.expr += sum(map(discount, model.make.values()))
    report = solve(model, method="dc")
    assert_local(report)
    assert len(report.structure.blocks) == 7 and report.objective == pytest.approx(pyo.value(model.cost))
    assert_stationary(model, model.cost)


@pytest.mark.parametrize("given", [False, True])
def test_the_largest_eigenvalue_on_the_unit_ball(given):
    factor = np.random.default_rng(0).standard_normal((6, 6))
    matrix = factor @ factor.T
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6))
    m.ball = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) <= 1)
    form = sum(matrix[i, j] * m.x[i] * m.x[j] for i in m.x for j in m.x)
    m.objective = pyo.Objective(expr=form, sense=pyo.maximize)
    solver = pyo.SolverFactory("decomp")
    results = solver.solve(m, method="dc", dc_parts=(form, 0) if given else None)
    assert str(results.solver.termination_condition) == "locallyOptimal"
    assert_local(solver.report, sign=-1)
    assert pyo.value(m.objective) == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=1e-6)


def test_an_indefinite_objective_across_blocks():
    model = two_blocks(cost=(0, 0), upper=3)
    model.objective.expr += model.x[0] ** 2 - 4 * model.x[0] * model.x[1] + model.x[1] ** 2
    model.shared = pyo.Constraint(expr=model.x[0] + model.x[1] <= 4)
    assert_local(solve(model, method="dc"))
    assert [x.value for x in model.x.values()] == pytest.approx([2, 2], abs=1e-3)
    assert model.dual[model.shared] == pytest.approx(-4, abs=1e-2)


def test_parts_that_the_user_gives():
    model = two_blocks(cost=(0, 0), upper=3)
    g, h = sum(x**4 for x in model.x.values()), 2 * (model.x[0] ** 2 + 4 * model.x[1] ** 2)
    model.objective.expr = g - h
    assert_local(solve(model, method="dc", dc_parts=(g, h)))
    assert [x.value for x in model.x.values()] == pytest.approx([1, 2], abs=2e-3)
    with pytest.raises(decomp.InputError, match="must equal g - h"):
        solve(model, method="dc", dc_parts=(g, 2 * h))
    with pytest.raises(decomp.InputError, match="part g of dc_parts is not convex"):
        solve(model, method="dc", dc_parts=(-h, -g))
    with pytest.raises(decomp.InputError, match="dc_parts is for method='dc'"):
        solve(model, dc_parts=(g, h))


def test_infeasible_and_unbounded_models():
    model = two_blocks(upper=None)
    model.objective.expr -= 3 * model.x[0] ** 2
    model.x[0].value = 1
    assert solve(model, method="dc").status == "unbounded"
    model.shared = pyo.Constraint(expr=model.x[0] + model.x[1] <= -1)
    assert solve(model, method="dc").status == "infeasible"
