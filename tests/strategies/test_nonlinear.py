import numpy as np
import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.backends import external
from pyomo_decomp.plugin.reading import read_pyomo
from tests.models import highs_optimum, lasdon, solve, two_blocks, with_suffixes

STRATEGIES = ("price", "resource", "mixed", "proximal")


def utilities(seed=0):
    """Flows with no upper bounds and logarithmic utilities share links."""
    rng = np.random.default_rng(seed)
    uses = rng.random((4, 8)) < 0.5
    uses[rng.integers(0, 4, 8), range(8)] = True
    m = pyo.ConcreteModel()
    m.rate = pyo.Var(range(8), domain=pyo.NonNegativeReals, initialize=0.1)
    room = rng.uniform(5, 15, 4)
    m.shared = pyo.Constraint(range(4), rule=lambda m, k: sum(m.rate[s] for s in m.rate if uses[k, s]) <= room[k])
    m.objective = pyo.Objective(expr=sum(rng.uniform(1, 3) * pyo.log(x) for x in m.rate.values()), sense=pyo.maximize)
    return with_suffixes(m)


def emissions(seed=0):
    """Plants meet their own demands, under one cap on emissions that grow faster than output."""
    rng = np.random.default_rng(seed)
    m = pyo.ConcreteModel()
    m.dirty, m.clean = pyo.Var(range(4), bounds=(0, 10)), pyo.Var(range(4), bounds=(0, 10))
    m.demand = pyo.Constraint(range(4), rule=lambda m, k: m.dirty[k] + m.clean[k] >= 4 + k)
    m.site = pyo.Constraint(range(4), rule=lambda m, k: m.dirty[k] ** 2 + m.clean[k] ** 2 <= 40)
    m.shared = pyo.Constraint(expr=sum(pyo.exp(0.4 * x) + 0.1 * x**1.5 for x in m.dirty.values()) <= 12)
    m.objective = pyo.Objective(
        expr=sum(m.dirty[k] + rng.uniform(2, 4) * m.clean[k] + 0.1 * m.clean[k] ** 2 for k in range(4))
    )
    return with_suffixes(m)


def whole_optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(model, options={"tol": 1e-10}))
    return pyo.value(model.objective)


@pytest.mark.parametrize("strategy", [*STRATEGIES, "direct"])
@pytest.mark.parametrize("build", [utilities, emissions])
def test_agrees_with_the_nonlinear_solver_on_the_whole_model(build, strategy):
    whole, model = build(), build()
    optimum, report = whole_optimum(whole), solve(model, strategy=strategy)
    assert (report.status, report.strategy) == ("optimal", strategy)
    assert pyo.value(model.objective) == pytest.approx(optimum, rel=2e-6)
    prices, known = ([each.dual[row] for row in each.shared.values()] for each in (model, whole))
    assert prices == pytest.approx(known, rel=2e-2, abs=2e-3)
    sign = 1 if model.objective.sense == pyo.minimize else -1
    assert all(record.bound is None or sign * (record.bound - optimum) <= 1e-6 for record in report.history)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_term_across_blocks(strategy):
    def build():
        m = two_blocks(cost=(-0.3, -0.6))
        m.objective.expr += pyo.log(pyo.exp(m.x[0]) + pyo.exp(m.x[1]) + 1)
        m.shared = pyo.Constraint(expr=m.x[0] + m.x[1] <= 2)
        return m

    report = solve(build(), strategy=strategy)
    assert report.status == "optimal" and report.objective == pytest.approx(whole_optimum(build()), rel=3e-6)


@pytest.mark.parametrize("strategy", ["auto", "price"])
def test_without_a_proof_of_convexity_there_is_no_bound(strategy):
    """The dip at 5 is too narrow for trial points to find, and it is the global minimum."""
    m, seen = two_blocks(), []
    m.objective.expr += -50 * pyo.exp(-1e12 * (m.x[0] - 5) ** 2) + (m.x[0] - 1) ** 4
    report = solve(m, strategy=strategy, callback=seen.append)
    assert (report.status, report.bound) == ("locally_optimal", None)
    assert seen and all(record.bound is None for record in seen)
    assert "could not be proven" in report.message


def test_without_a_proof_of_convexity_a_model_is_never_called_infeasible():
    m = two_blocks()
    m.dip = pyo.Constraint(expr=(m.x[0] - 1) ** 4 - 500 * pyo.exp(-1e12 * (m.x[0] - 2) ** 2) <= -1)
    assert solve(m).status == "unknown"


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9])
def test_a_nonconvex_cost_is_refused_in_any_unit(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, size))
    m.objective = pyo.Objective(expr=(m.x / size) ** 3 - 0.9 * (m.x / size) ** 4 - 0.2 * m.x / size)
    with pytest.raises(decomp.InputError, match="not convex"):
        solve(m)


@pytest.mark.parametrize("strategy", ["price", "proximal", "direct"])
def test_an_infeasible_nonlinear_row(strategy):
    model = emissions()
    model.shared.set_value(sum(pyo.exp(x) for x in model.dirty.values()) <= 3)
    assert solve(model, strategy=strategy).status == "infeasible"


def test_a_logarithm_without_a_limit_is_never_optimal():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, None))
    m.objective = pyo.Objective(expr=pyo.log(m.x), sense=pyo.maximize)
    assert solve(m).status == "unknown"


def test_values_and_slopes_match_pyomo():
    from pyomo.core.expr.calculus.derivatives import differentiate

    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(range(3), initialize={0: 0.3, 1: 1.7, 2: 2.0}), pyo.Param(initialize=1.5, mutable=True)
    m.x[2].fix()
    x, y, z = m.x.values()
    terms = x / y - 2**x * pyo.sqrt(y + z) + y**x + pyo.log10(y) ** m.p + pyo.atan(x * y) - pyo.cos(-x) / 3
    m.objective = pyo.Objective(expr=terms + x**2 + 3 * y)
    reading = read_pyomo(m)
    point = np.array([variable.value for variable in reading.variables])
    assert reading.problem.objective(point) == pytest.approx(pyo.value(m.objective))
    assert reading.problem.gradient(point) == pytest.approx(differentiate(m.objective.expr, wrt_list=reading.variables))


@pytest.mark.parametrize(
    ("row", "is_convex"),
    [
        (lambda x, y: x**2 - x * y + y**2 <= 3, True),
        (lambda x, y: (x - 2 * y) ** 4 + 1 / (x + 1) <= 3, True),
        (lambda x, y: pyo.sqrt(x + 1) + pyo.log(y + 1) >= 1.5, True),
        (lambda x, y: x**2 - 3 * x * y + y**2 <= 3, False),
        (lambda x, y: x**2 + y**2 >= 1, False),
        (lambda x, y: x**2 + y == 1, False),
        (lambda x, y: pyo.sin(x) + y <= 1, False),
        (lambda x, y: (x - 5) ** 3 + y <= 1, False),
    ],
)
def test_only_convex_rows_are_taken(row, is_convex):
    model = two_blocks()
    model.bent = pyo.Constraint(expr=row(*model.x.values()))
    if is_convex:
        report = solve(model)
        assert report.status == "optimal"
    else:
        with pytest.raises(decomp.InputError, match=r"Constraint bent .*x\[0\].*not convex"):
            solve(model)


@pytest.mark.parametrize("strategy", ["auto", *STRATEGIES])
@pytest.mark.parametrize("term", [lambda x: x[0] * x[1], lambda x: -(x[1] ** 2), lambda x: pyo.sqrt(x[1])])
def test_a_nonconvex_objective_is_refused_and_pointed_to_dc(term, strategy):
    model = two_blocks()
    model.objective.expr += term(model.x)
    with pytest.raises(decomp.InputError, match=r"not convex .*x\[1\].*method='dc'"):
        solve(model, strategy=strategy)


def test_a_missing_solver_gets_the_install_command(monkeypatch):
    monkeypatch.setattr(external, "_is_installed", lambda name: False)
    with pytest.raises(decomp.InputError, match=r'pip install "pyomo-decomp\[nlp\]"'):
        solve(utilities())


@pytest.mark.parametrize("strategy", ["price", "resource"])
@pytest.mark.parametrize("name", ["highs", "pounce"])
def test_any_pyomo_solver_can_solve_the_blocks(name, strategy):
    solver, calls = pyo.SolverFactory(name), []
    solve_block = solver.solve
    solver.solve = lambda *arguments, **options: calls.append(1) or solve_block(*arguments, **options)
    for block_solver in (name, solver):
        report = solve(lasdon(), strategy=strategy, block_solver=block_solver)
        assert report.status == "optimal" and report.objective == pytest.approx(highs_optimum(lasdon()))
    assert calls


def test_an_unknown_block_solver_is_named():
    with pytest.raises(decomp.InputError, match="'no_such_solver' is not a Pyomo solver"):
        solve(lasdon(), block_solver="no_such_solver")
