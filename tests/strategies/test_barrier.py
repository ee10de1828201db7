"""LPs by an interior point method after presolve, whole and by blocks, and the estimates that choose it."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.families import charging, planning
from pyomo_decomp.backends import central_path, protocol
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.fill import factor_operations
from pyomo_decomp.backends.highs import Highs
from pyomo_decomp.blocks.threaded import Threads
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.planning import build_model, random_plant
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.portfolio import continuous as choice
from pyomo_decomp.portfolio.probe import FEWEST_PIVOTS, pivots_a_row
from pyomo_decomp.strategies import analysis, barrier, direct, presolved
from pyomo_decomp.strategies.resource import methods as resource
from pyomo_decomp.strategies.resource import windows
from pyomo_decomp.structure.detection import find_layout
from tests.models import highs_optimum, solve, with_suffixes
from tests.random_lps import assert_solves, random_lp

expansion = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "expansion.py"))["expansion"]


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(barrier, "LEAST_EFFORT", 0)
    monkeypatch.setattr(analysis.Analysis, "simplex_effort", 1e9)


@pytest.fixture
def never_piqp(monkeypatch):
    monkeypatch.setattr(analysis, "FEW_NONZEROS", 0)


@pytest.mark.parametrize("border", ["rows", "columns", "both"])
@pytest.mark.parametrize("few", [0, 10**6], ids=["ours", "piqp"])
def test_whole_solves_agree_with_highs(always, monkeypatch, border, few):
    monkeypatch.setattr(analysis, "FEW_NONZEROS", few)
    reports = [assert_solves(random_lp(seed, border), strategy="direct") for seed in range(30)]
    assert sum(report.history[-1].phase == "barrier" for report in reports if report.history) >= 10


@pytest.mark.parametrize("border", ["rows", "columns", "both"])
def test_solves_by_blocks_agree_with_highs(border):
    reports = [assert_solves(random_lp(seed, border), method="schur") for seed in range(40)]
    solved = [report for report in reports if report.status == "optimal"]
    assert sum(report.ended_by is None for report in solved) >= 0.8 * len(solved) > 0


def test_the_interior_point_method_gives_every_verdict_itself(always, never_piqp):
    reports = [assert_solves(random_lp(seed, "both"), annotate=False) for seed in range(40)]
    own = [report for report in reports if {record.phase for record in report.history} == {"barrier"}]
    assert {report.status for report in own if report.ended_by is None} == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize(("error", "phase"), [(0.0, "barrier"), (1e-3, "crossover")])
def test_a_rough_answer_is_cleaned_up(always, monkeypatch, error, phase):
    by_piqp = barrier.by_piqp

    def rough(*arguments, **keywords):
        answer = by_piqp(*arguments, **keywords)
        return replace(answer, duals=answer.duals * (1 + error))

    monkeypatch.setattr(barrier, "by_piqp", rough)
    m = planning(6)
    report = solve(m, strategy="direct")
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)
    assert report.history[-1].phase == phase


def test_the_order_in_which_the_threads_reach_the_stacks_changes_no_step(always, never_piqp, monkeypatch):
    forward = solve(expansion(240, 2), threads=1)
    monkeypatch.setattr(Threads, "alongside", lambda _, calls: [call() for call in reversed(calls)][::-1])
    backward = solve(expansion(240, 2), threads=1)
    assert forward.method == "schur"
    assert [each.estimated_gap for each in forward.history] == [each.estimated_gap for each in backward.history]


def test_auto_splits_an_expansion_model_by_time_and_gives_the_same_plan_on_any_threads(always, never_piqp):
    m, plans = with_suffixes(expansion(240, 2)), []
    for threads in (1, 2, 2):
        report = solve(m, threads=threads)
        plans.append([variable.value for variable in m.component_data_objects(pyo.Var)])
    assert plans[0] == plans[1] == plans[2]
    assert (report.status, report.method, report.ended_by) == ("optimal", "schur", None)
    assert m.plant["wind", 0].name in {variable.name for variable in report.structure.linking_variables}
    assert len(report.structure.blocks) >= 10
    twin = m.clone()
    pyo.SolverFactory("highs").solve(twin)
    assert report.objective == pytest.approx(pyo.value(twin.cost), rel=1e-6)
    assert m.dual[m.co2] == pytest.approx(twin.dual[twin.co2], rel=1e-3, abs=1e-6)


def test_a_solve_that_stops_short_keeps_its_point_and_bound():
    m = planning(6)
    steps = len(solve(m, method="schur", run_crossover="off").history)
    report = solve(m, method="schur", iteration_limit=steps - 2)
    assert report.status == "iteration_limit" and report.bound <= highs_optimum(m) <= report.objective


def test_the_steps_go_on_while_a_cost_that_one_column_carries_is_being_priced(monkeypatch):
    """The duals start far too small, so the gap grows for longer than the method's patience."""
    m = expansion(48, 2)
    best, m.total = highs_optimum(m), pyo.Var(bounds=(0, None))
    m.account = pyo.Constraint(expr=m.total >= m.cost.expr)
    m.cost.expr = m.total
    monkeypatch.setattr(central_path, "PATIENCE", 4)
    monkeypatch.setattr(central_path, "LEAST_START", 1e-3)
    report = solve(m, method="schur", finish=False)
    assert (report.status, report.objective) == ("optimal", pytest.approx(best))


def test_a_contradiction_that_presolve_does_not_see_is_named():
    m = expansion(48, 2)
    m.budget = pyo.Constraint(expr=m.cost.expr <= 0.99 * highs_optimum(m))
    solver = pyo.SolverFactory("decomp")
    solver.solve(m, method="schur", finish=False, load_solutions=False)
    assert solver.report.status == "infeasible" and solver.report.message.startswith("No point within the bounds")


def test_schur_refuses_a_quadratic_model():
    with pytest.raises(ValueError, match="linear models only"):
        solve(charging(4), method="schur")


@pytest.mark.parametrize("kind", ["chain", "chain with capacities", "random"])
def test_the_estimate_is_near_the_work_of_a_real_factorisation(kind):
    draw, size = np.random.default_rng(0), 1500
    matrix = sparse.diags_array([1.0, 1.0, 1.0], offsets=[0, 1, 2], shape=(size, size), format="csr")
    if kind == "chain with capacities":
        matrix = sparse.hstack([matrix, np.ones((size, 2))], format="csr")
    elif kind == "random":
        matrix = matrix + sparse.random_array((size, size), density=2 / size, rng=draw, format="csr")
    heavy = 10.0 * size * sparse.eye_array(sum(matrix.shape))
    system = sparse.csc_array(sparse.block_array([[None, matrix], [matrix.T, None]]) + heavy)
    factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    operations = float((np.diff(factors.L.indptr).astype(float) ** 2).sum())
    assert operations / 4 < factor_operations(matrix, Clock()) < 10 * operations


def test_auto_prefers_sure_factors_to_a_simplex_method_that_promises_about_as_much():
    assert solve(build_model(random_plant(2000)), iteration_limit=1, time_limit=60).method == "schur"


def figures(report):
    return [(record.phase, record.objective, record.bound) for record in report.history]


@pytest.fixture
def in_doubt(monkeypatch, never_piqp):
    """Each pivot is a report, and the simplex method has a head start of ten."""
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(choice, "LEAST_GAIN", np.inf)
    monkeypatch.setattr(barrier, "LEAST_EFFORT", 0)
    monkeypatch.setattr(barrier, "SIMPLEX_RISK", 0)
    monkeypatch.setattr(barrier, "DOUBTED_RATIO", np.inf)
    monkeypatch.setattr(protocol, "STRETCH_EFFORT", 1e-9)
    monkeypatch.setattr(analysis.Analysis, "simplex_effort", 5e-9)


@pytest.mark.parametrize(("share", "winner"), [(1e-10, "interior point"), (0.005, "simplex")])
def test_the_whole_solvers_race_by_counted_work(in_doubt, monkeypatch, share, winner):
    monkeypatch.setattr(barrier, "STEP_SHARE", share)
    first, second = (solve(expansion(24), threads=threads) for threads in (1, 2))
    assert first.objective == pytest.approx(highs_optimum(expansion(24)), rel=2e-6)
    assert [each.name for each in first.members if each.outcome == "optimal"] == [winner]
    assert first.history[0].phase == "barrier"
    assert figures(first) == figures(second)


def test_a_race_gives_every_verdict(in_doubt):
    reports = [assert_solves(random_lp(seed, "both"), annotate=False, threads=1 + seed % 2) for seed in range(40)]
    assert {"optimal", "infeasible", "unbounded"} <= {report.status for report in reports if "race" in report.reason}


@pytest.mark.parametrize(("stretch", "strategy"), [(1e-9, "direct"), (1e4, "price")])
def test_the_whole_solve_runs_beside_a_coordination_that_is_late(monkeypatch, stretch, strategy):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(choice, "LEAST_GAIN", 0)
    monkeypatch.setattr(choice, "SET_UP_PASSES", stretch)
    with_rival = choice._with_rival

    def with_early_rival(*given):
        lead, rival = with_rival(*given)
        return [replace(lead, effort_limit=1e9), replace(rival, start=1e-9)]

    monkeypatch.setattr(choice, "_with_rival", with_early_rival)
    first, second = (solve(planning(12), threads=threads) for threads in (1, 2))
    assert (first.strategy, first.objective) == (strategy, pytest.approx(highs_optimum(planning(12)), rel=1e-6))
    assert (first.ended_by == "hand-over") == (strategy == "direct") and figures(first) == figures(second)


def test_a_probe_counts_the_pivots_of_a_few_blocks():
    reading = read_pyomo(planning(12))
    problem, partition, backend = reading.problem, find_layout(reading, 10).partition, Backend(Clock())
    assert FEWEST_PIVOTS < pivots_a_row(problem, partition, backend, 1.0) != 1
    assert pivots_a_row(problem, partition, backend, 0.0) == 1


def test_highs_factorises_where_our_interior_point_method_fails(always, monkeypatch):
    asked, configure = [], Highs._set
    monkeypatch.setattr(direct, "solve_by_barrier", lambda *_: iter(()))
    monkeypatch.setattr(direct, "has_hipo", lambda: True)
    monkeypatch.setattr(Highs, "_set", lambda self, *option: asked.append(option) or configure(self, *option))
    assert solve(expansion(24), strategy="direct").objective == pytest.approx(highs_optimum(expansion(24)))
    assert ("algorithm", "factorising") in asked


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr(presolved, "LEAST_EFFORT", 0)
    monkeypatch.setattr(presolved, "MOST_LEFT", 1)
    monkeypatch.setattr(windows, "LEAST_EFFORT", 0)


@pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
@pytest.mark.parametrize("annotate", [False, True])
def test_benders_after_presolve_agrees_with_highs(small_windows, annotate):
    for seed in range(30):
        assert_solves(random_lp(seed, "both"), annotate, strategy="resource")


def test_benders_finds_sample_days_behind_definitions_and_starts_from_a_few(small_windows, monkeypatch):
    starts, rng, m = [], np.random.default_rng(0), pyo.ConcreteModel()
    monkeypatch.setattr(
        resource, "window_start", lambda *args: starts.append(windows.window_start(*args)) or starts[-1]
    )
    hours, need, sun = range(18 * 4), rng.uniform(5, 9, 72), rng.uniform(0, 1, 72)
    m.build, m.fuel = pyo.Var(["gas", "sun", "store"], bounds=(0, None)), pyo.Var()
    m.gas, m.level, m.burnt = (pyo.Var(hours, bounds=(0, None)) for _ in range(3))
    m.balance = pyo.Constraint(
        hours,
        rule=lambda m, t: (
            m.gas[t] + sun[t] * m.build["sun"] + m.level[t - 1 + 4 * (t % 4 == 0)] - m.level[t] >= need[t]
        ),
    )
    m.most = pyo.Constraint(hours, rule=lambda m, t: m.gas[t] <= m.build["gas"])
    m.full = pyo.Constraint(hours, rule=lambda m, t: m.level[t] <= m.build["store"])
    m.burn = pyo.Constraint(hours, rule=lambda m, t: m.burnt[t] == 2 * m.gas[t])
    m.account = pyo.Constraint(expr=m.fuel == sum(m.burnt.values()))
    m.cost = pyo.Objective(expr=m.fuel + 30 * m.build["gas"] + 40 * m.build["sun"] + 9 * m.build["store"])
    report = solve(m, strategy="resource", finish=False)
    assert (report.status, report.objective) == ("optimal", pytest.approx(highs_optimum(m)))
    assert len(report.structure.linking_variables) == 3 and starts[0] is not None
