import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment, cutting_stock, facility, lot_sizing
from pyomo_decomp.masters import cut_master, dense_cuts
from pyomo_decomp.search import branch_and_price
from pyomo_decomp.search.tree import Tree
from tests.instances import FOLDER, known_optima, needs_instances
from tests.models import annotate, highs_optimum, solve
from tests.random_milps import assert_solves, oracle, random_milp

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
STRATEGIES = ("price", "resource")
#: Other seeds are right too, but take seconds each.
SEEDS = {
    "rows": range(20),
    "copies": range(20),
    "columns": range(15),
    "both": [1, 2, 3, 4, 5, 7, 8, 9, 10, 11],
    "binary": range(20),
}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("border", SEEDS)
def test_random_models_agree_with_highs(border, strategy):
    reports = [assert_solves(random_milp(seed, border), strategy=strategy) for seed in SEEDS[border]]
    assert sum(report.strategy == "direct" for report in reports) <= 1


def test_the_random_models_cover_every_outcome():
    outcomes = [oracle(random_milp(seed, border)) for border in ("rows", "binary") for seed in SEEDS[border]]
    assert min(outcomes.count("infeasible"), outcomes.count("unbounded")) >= 3


def test_the_compiled_master_agrees_with_highs(monkeypatch):
    monkeypatch.setattr(dense_cuts, "PATIENCE", 0)
    for seed in range(20, 50):
        assert_solves(random_milp(seed, "binary"), strategy="resource")
    monkeypatch.setattr(cut_master.CutMaster, "_most_violated", None)
    m = facility(2)
    assert solve(m, strategy="resource").objective == pytest.approx(highs_optimum(m), rel=1e-4)


def test_a_search_below_guesses_agrees_with_highs(monkeypatch):
    monkeypatch.setattr(branch_and_price.BranchAndPrice, "gains_by_cutoff", lambda *_: True)
    monkeypatch.setattr(branch_and_price, "HEURISTICS", [])
    searches, search = [], Tree._next_trial
    monkeypatch.setattr(Tree, "_next_trial", lambda *args: searches.append(1) or search(*args))
    for seed in range(20, 35):
        assert_solves(random_milp(seed, "rows"), strategy="price")
    for seed in range(4):
        m = assignment(6, seed)
        assert solve(m, strategy="price").objective == pytest.approx(highs_optimum(m))
    assert len(searches) >= 4


@pytest.mark.parametrize(
    ("build", "size", "strategy"),
    [(cutting_stock, 60, "price"), (assignment, 7, "price"), (lot_sizing, 2, "price"), (facility, 2, "resource")],
)
def test_the_benchmark_families_in_small(build, size, strategy):
    m = build(size)
    report = solve(m, strategy=strategy)
    assert (report.status, report.strategy) == ("optimal", strategy)
    if build is cutting_stock:
        # HiGHS cannot close this one, but it can check the plan.
        for variable in m.component_data_objects(pyo.Var):
            variable.fix()
        m.use.unfix()
    assert report.objective == pytest.approx(highs_optimum(m), rel=2e-4)


def odd_cycle():
    """Three blocks can each cover two of three items. Half of each would cost 1.5."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.own = pyo.Constraint(range(3), rule=lambda m, k: 3 * m.x[k] <= 4)
    m.cover = pyo.Constraint(range(3), rule=lambda m, k: m.x[k] + m.x[(k + 1) % 3] >= 1)
    m.cost = pyo.Objective(expr=sum((1 + 0.01 * k**0.5) * m.x[k] for k in m.x))
    return annotate(m, *((part[k], k) for k in range(3) for part in (m.x, m.own)))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_fractional_root_is_not_optimal(strategy):
    report = solve(odd_cycle(), strategy=strategy)
    assert (report.status, report.objective) == ("optimal", pytest.approx(2.01))


@pytest.mark.parametrize(("need", "status"), [(3e-4, "optimal"), (4e-4, "infeasible")])
def test_a_whole_point_that_leans_on_artificial_variables_is_not_accepted(need, status):
    m = odd_cycle()
    m.cover.deactivate()
    m.y = pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=1e-4 * sum(m.x.values()) + 1e4 * m.y >= need)
    m.none = pyo.Constraint(expr=m.y + 0 * m.x[0] <= 0)
    report = solve(m, strategy="price")
    assert report.status == status
    assert status == "infeasible" or [variable.value for variable in m.x.values()] == [1, 1, 1]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_branching_on_a_master_variable_keeps_its_bounds(strategy):
    m = odd_cycle()
    m.trucks = pyo.Var(domain=pyo.Integers, bounds=(-3, 7))
    m.vans = pyo.Var(domain=pyo.Integers, bounds=(2, 3))
    m.carry = pyo.Constraint(expr=7 * sum(m.x.values()) <= 4 * m.trucks + 1.5 * m.vans)
    m.cost.expr += 3 * m.trucks + 1.3 * m.vans
    assert solve(m, strategy=strategy).objective == pytest.approx(2.01 + 3 * 3 + 1.3 * 2)
    assert (m.trucks.value, m.vans.value) == (3, 2)


@pytest.mark.parametrize("build", [assignment, lot_sizing, cutting_stock])
def test_the_root_bound_is_no_lower_than_the_lp_bound(build):
    m = build(6 if build is not cutting_stock else 60)
    relaxed = pyo.TransformationFactory("core.relax_integer_vars").create_using(m)
    report = solve(m, strategy="price", callback=lambda record: record.phase == "tree")
    assert report.bound >= highs_optimum(relaxed) * (1 - 1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_integer_recourse_is_not_relaxed(strategy):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Binary)
    m.y = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers)
    m.need = pyo.Constraint([0, 1], rule=lambda m, k: 2 * m.y[k] >= 1 - m.x)
    m.cost = pyo.Objective(expr=10 * m.x + (m.y[0] + m.y[1]) / 2)
    report = solve(annotate(m, (m.x, decomp.LINKING), (m.need[0], 0), (m.need[1], 1)), strategy=strategy)
    assert (report.status, report.strategy, report.objective) == ("optimal", strategy, pytest.approx(1))
    m.need[1].deactivate()
    m.cost.expr = 10 * m.x + m.y[0]
    assert solve(m, strategy=strategy).objective == pytest.approx(1)


@pytest.mark.parametrize("method", ["subgradient", "bundle"])
def test_lagrangian_bounds_beat_the_lp_bound(method):
    m = assignment(5)
    optimum, relaxed = highs_optimum(m), pyo.TransformationFactory("core.relax_integer_vars").create_using(m)
    pure = solve(m, strategy="price", method=method, finish=False, iteration_limit=150)
    assert highs_optimum(relaxed) < pure.bound <= optimum
    assert solve(m, strategy="price", method=method).objective == pytest.approx(optimum)


@pytest.mark.parametrize("strategy", ["proximal", "mixed"])
def test_other_strategies_refuse_integers_with_the_remedy(strategy):
    with pytest.raises(decomp.InputError, match="use strategy='price' or 'resource'"):
        solve(assignment(3), strategy=strategy)


def test_a_hopeless_split_gives_way_to_a_better_one_in_the_finish(tune):
    tune(min_hopeless_integers=0, hopeless_gap=0.01)
    m = assignment(5)
    annotate(m, (m.fit, decomp.COUPLING))
    report = solve(m, strategy="price")
    assert (report.strategy, report.objective) == ("price", pytest.approx(highs_optimum(m)))
    assert (report.history[-1].phase, len(report.structure.blocks)) == ("finish", 5)
    assert len(solve(m, strategy="price", finish=False, iteration_limit=60).structure.blocks) == 15


def test_the_result_does_not_depend_on_the_threads():
    one, two = (solve(facility(3), strategy="resource", threads=threads).history for threads in (1, 2))
    assert [(each.objective, each.bound) for each in one] == [(each.objective, each.bound) for each in two]


def test_a_pricing_function_offers_columns_but_no_bound():
    m, asked = assignment(4), set()

    def nothing(block):
        asked.add(len(block.variables))
        return np.zeros(len(block.costs))

    report = solve(m, block_solver=nothing)
    assert (report.status, report.strategy, report.objective) == ("optimal", "price", pytest.approx(highs_optimum(m)))
    assert asked == {12}


def test_an_exact_pricing_function_replaces_the_solver(monkeypatch):
    def exact(block):
        value = block.upper[0] if block.costs[0] < 0 else block.lower[0]
        return [value], True

    monkeypatch.setattr("pyomo_decomp.blocks.integer.IntegerStack.solve", None)
    assert solve(odd_cycle(), block_solver=exact).objective == pytest.approx(2.01)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [([1] * 12, r"breaks constraint fit\["), ([0.5] * 12, "integer variable give"), ([1], "no list of 12 numbers")],
)
def test_a_wrong_column_is_refused(answer, cause):
    with pytest.raises(decomp.InputError, match=cause):
        solve(assignment(4), block_solver=lambda _: answer)


@needs_instances
@pytest.mark.parametrize("name", ["N1C1W4_M.BPP", "TEST0055", "block_milp", "gap4_2.txt", "p2050-1.txt"])
def test_public_files_with_their_splits(name):
    m = decomp.read_model(FOLDER / "milp" / f"{name}.lp.gz")
    report = solve(m, strategy="price", structure=FOLDER / "milp" / f"{name}.dec")
    assert (report.status, report.objective) == ("optimal", pytest.approx(known_optima("milp")[f"milp/{name}.lp.gz"]))


@needs_instances
@pytest.mark.parametrize("name", ["sslp_5_25_50", "sslp_15_45_5", "farmer"])
def test_public_stochastic_integer_programs(name):
    path = f"smps/{name}/{name}.cor.gz"
    report = solve(decomp.read_model(FOLDER / path), strategy="resource")
    assert (report.status, report.objective) == ("optimal", pytest.approx(known_optima("smps")[path], rel=1e-6))
