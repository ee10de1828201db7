"""An LP's optimum comes back as a basic solution, whichever method found it."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

from benchmarks.families import planning
from pyomo_decomp import InputError
from pyomo_decomp.backends import crossover, scenario_crossover
from pyomo_decomp.backends.catalogue import Backend
from pyomo_decomp.backends.highs import HAS_CROSSOVER, Highs
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.presolve.reduction import reduce_lp
from pyomo_decomp.strategies import vertex
from tests.models import highs_optimum, solve, with_suffixes
from tests.random_lps import assert_solves, bounds_with_fixings, random_lp


def two_towns(hours=12, constant=0.0):
    """A network with whole data and many ties, so that every vertex is whole and the optimal face is large."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    need, places = rng.integers(20, 60, (hours, 2)), (range(hours), range(2))
    m.make, m.send, m.level = (pyo.Var(*places, bounds=(0, most)) for most in (45, 17, 33))
    m.buy = pyo.Var(*places, bounds=(0, None))

    @m.Constraint(*places)
    def meet(m, t, a):
        stored = m.level[t, a] - m.level[(t - 1) % hours, a]
        return m.make[t, a] + m.buy[t, a] + m.send[t, 1 - a] - m.send[t, a] - stored == int(need[t, a])

    m.cost = pyo.Objective(expr=constant + sum((1 + t % 2) * m.make[t, a] + 9 * m.buy[t, a] for t, a in m.make))
    return with_suffixes(m)


def fractions(m):
    values = np.array([each.value for each in m.component_data_objects(pyo.Var)])
    return np.abs(values - values.round())


def assert_basic(lp, report):
    """The lines between their bounds are independent, and those with no multiplier span the rows."""
    point, duals = np.zeros(len(lp.cost)), np.zeros(len(lp.matrix))
    labelled, solution = report.structure._labelled, report._solution
    point[list(lp.fixed)] = list(lp.fixed.values())
    columns, rows = ([each.index() for each in side] for side in (labelled.variables, labelled.constraints))
    point[columns], duals[rows] = solution.point, solution.duals
    lower, upper = map(np.append, bounds_with_fixings(lp), (lp.row_lower, lp.row_upper))
    lines, values = np.hstack([lp.matrix, -np.eye(len(duals))]), np.append(point, lp.matrix @ point)
    distances = np.minimum(values - lower, upper - values)
    is_inside = np.where(np.isinf(distances), np.abs(values), distances) > 1e-7
    is_inside[np.setdiff1d(range(len(point)), columns)] = False
    assert not is_inside.any() or np.linalg.matrix_rank(lines[:, is_inside]) == is_inside.sum()
    assert not ((distances[columns] > 0) & (distances[columns] < 1e-9)).any()
    multipliers = np.append(lp.cost - duals @ lp.matrix, duals)
    assert np.linalg.matrix_rank(lines[:, np.abs(multipliers) <= 1e-9 * np.abs(lp.cost).max()]) == len(duals)


@pytest.mark.parametrize(("presolved_from", "pushes"), [(0, True), (10**6, True), (10**6, False)])
def test_random_lps_end_at_a_basis(monkeypatch, presolved_from, pushes):
    monkeypatch.setattr(vertex, "LONG_RUN", presolved_from)
    monkeypatch.setattr(crossover, "HAS_CROSSOVER", pushes and HAS_CROSSOVER)
    for seed in range(20):
        if (report := assert_solves(lp := random_lp(seed, "both"), method="schur")).status == "optimal":
            assert report.is_vertex
            assert_basic(lp, report)


@pytest.mark.parametrize("method", ["schur", "dantzig_wolfe", "admm"])
def test_a_network_has_whole_flows(method):
    report = solve(m := two_towns(), method=method)
    assert report.is_vertex and report.objective == pytest.approx(highs_optimum(m), rel=1e-12)
    assert fractions(m).max() < 1e-9


@pytest.mark.skipif(not HAS_CROSSOVER, reason="HiGHS before 1.16 has no usable crossover")
def test_the_pushes_leave_the_simplex_method_nothing_to_do():
    m = planning(8)
    solution = solve(m, method="schur", run_crossover="off", rel_gap=1e-10)._solution
    problem = read_pyomo(m).problem
    start = crossover.complementary(problem, solution.point, solution.duals)
    solver = crossover.by_pushes(problem, *start, Backend(Clock()))
    assert (solver.run(), solver.pivots) == ("optimal", 0)


@pytest.mark.skipif(not HAS_CROSSOVER, reason="HiGHS before 1.16 has no usable crossover")
def test_a_large_face_is_shrunk_block_by_block(monkeypatch):
    dimensions, pushed = [], crossover._pushed_within

    def watched(blocks, problem, values, *rest):
        moved = pushed(blocks, problem, values, *rest)
        point, activity = np.split(moved, [problem.column_count])
        assert problem.matrix @ point == pytest.approx(activity, abs=1e-6)
        assert problem.objective(point) == pytest.approx(problem.objective(values[: len(point)]))
        dimensions.extend(crossover._face_dimension(problem, each) for each in (values, moved))
        return moved

    monkeypatch.setattr(crossover, "_pushed_within", watched)
    monkeypatch.setattr(crossover, "LARGE_FACE", 0)
    monkeypatch.setattr(vertex, "LONG_RUN", 0)
    monkeypatch.setattr(vertex, "BLOCK_SIZES", (60, 250))
    report = solve(m := two_towns(120), method="schur")
    assert dimensions[-1] < dimensions[0] / 10 and fractions(m).max() < 1e-9
    assert report.is_vertex and report.objective == pytest.approx(highs_optimum(m), rel=1e-12)


@pytest.mark.skipif(not HAS_CROSSOVER, reason="HiGHS before 1.16 has no usable crossover")
@pytest.mark.parametrize("seed", range(4))
def test_scenarios_reach_the_optimal_vertex_from_a_rough_first_stage(monkeypatch, seed):
    rng, count = np.random.default_rng(seed), 60
    recourse = sparse.block_diag([np.hstack([rng.uniform(-1, 1, (3, 2)), np.eye(3), -np.eye(3)]) for _ in range(count)])
    matrix = sparse.block_array([[np.ones((1, 4)), None], [rng.uniform(0.1, 1, (3 * count, 4)), recourse]])
    need, spread = rng.uniform(2, 9, 3 * count), rng.choice([0, 0.5, np.inf], 3 * count)
    cost = np.append(rng.uniform(0, 0.1, 4), rng.uniform(0.5, 2, 8 * count) / count)
    sides, bounds = (np.append(-np.inf, need), np.append(11, need + spread)), (0 * cost, 0 * cost + 20)
    problem, backend = Problem.linear(cost, matrix, sides, bounds), Backend(Clock())
    best = backend.open(problem).optimum()
    guess = 0.9 * best.point[:4] + 0.1
    rough = backend.open(problem.with_bounds(np.arange(4), guess, guess)).optimum()
    for name, setting in {"LONG_COLUMN": 100, "SLOW_FACTORS": 0, "ROWS_A_ROUND": 1}.items():
        monkeypatch.setattr(scenario_crossover, name, setting)
    (found,) = scenario_crossover.by_scenarios(problem, rough.point, rough.duals, backend)
    assert found.point == pytest.approx(best.point, abs=1e-7) and found.duals == pytest.approx(best.duals, abs=1e-9)


def test_without_crossover_the_ties_are_split():
    report = solve(m := two_towns(), method="schur", run_crossover="off")
    assert not report.is_vertex and fractions(m).max() > 0.1 and "vertex" not in report.message


@pytest.mark.parametrize(("options", "is_vertex"), [({}, False), ({"run_crossover": "on"}, True)])
def test_a_named_coordination_that_stops_early_keeps_its_own_answer(options, is_vertex):
    assert solve(two_towns(), method="dantzig_wolfe", rel_gap=0.05, **options).is_vertex == is_vertex


def test_a_crossover_that_is_cut_short_leaves_the_proven_optimum(monkeypatch):
    def out_of_time(problem, point, duals, backend):
        backend.clock._limit = 0.0
        return crossover.basic_optima(problem, point, duals, backend)

    monkeypatch.setattr(vertex, "basic_optima", out_of_time)
    report = solve(m := two_towns(), method="schur")
    assert (report.status, report.is_vertex) == ("optimal", False) and fractions(m).max() > 0.1
    assert report.objective == pytest.approx(highs_optimum(m)) == report.bound
    assert report.message.endswith("It is no vertex, because the time limit cut the crossover short.")


def test_a_basis_that_fails_the_check_is_not_returned(monkeypatch):
    def wrong(*arguments):
        return (replace(answer, point=answer.point + 1) for answer in crossover.basic_optima(*arguments))

    monkeypatch.setattr(vertex, "basic_optima", wrong)
    report = solve(m := two_towns(), method="schur")
    assert report.objective == pytest.approx(highs_optimum(m)) and not report.is_vertex
    assert "no vertex" in report.message


def test_the_simplex_method_needs_no_crossover(monkeypatch):
    monkeypatch.setattr(Highs, "cross_over", None)
    assert solve(two_towns()).is_vertex


@pytest.mark.parametrize("solver", ["simplex", "ipx", "pdlp"])
def test_a_named_algorithm_of_highs_solves_the_full_model(monkeypatch, solver):
    monkeypatch.setattr("pyomo_decomp.strategies.direct.suits_barrier", lambda _: True)
    report = solve(m := two_towns(), options={"solver": solver})
    assert {record.phase for record in report.history} == {"direct"} and "option solver" in report.reason
    assert report.is_vertex and fractions(m).max() < 1e-9
    with pytest.raises(InputError, match="method='schur' rules that out"):
        solve(m, method="schur", options={"solver": solver})


def test_a_constant_in_the_objective_changes_no_step():
    plain, sunk = (two_towns(constant=constant) for constant in (0.0, 1e9))
    steps = [len(solve(m, method="schur", run_crossover="off").history) for m in (plain, sunk)]
    assert steps[0] == steps[1]
    assert [sunk.dual[row] for row in sunk.meet.values()] == pytest.approx([plain.dual[r] for r in plain.meet.values()])


def test_presolve_gives_a_vertex_back_where_two_free_resources_serve_one_row():
    sides, bounds = (np.array([4.0]), np.array([np.inf])), (np.array([-1.0, -2.0]), np.full(2, np.inf))
    reduction = reduce_lp(Problem.linear(np.zeros(2), np.ones((1, 2)), sides, bounds), Clock())
    assert reduction.problem.column_count == 0
    assert reduction.restored(np.empty(0), np.empty(0))[0].tolist() in ([-1, 5], [6, -2])
