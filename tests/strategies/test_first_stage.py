"""Stochastic and design models with integers. The compiled loops are made to take models of any size."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp import LINKING
from pyomo_decomp.blocks import staged
from pyomo_decomp.blocks.small import layout
from pyomo_decomp.blocks.small.milps import Attempt
from pyomo_decomp.masters.stabilization import Proximal
from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.reformulations import first_stage
from pyomo_decomp.search import branch_and_cut
from pyomo_decomp.search.cuts.strengthening import Chords
from pyomo_decomp.search.fixed_charge import branch_and_bound
from pyomo_decomp.strategies import integer
from tests.models import highs_optimum, solve
from tests.random_milps import as_integer_model, assert_solves, oracle, random_milp
from tests.random_stages import fixed_charge, two_stage


@pytest.fixture(autouse=True)
def any_size(monkeypatch, tune, favourites_win):
    monkeypatch.setattr(layout, "LEAST_NONZEROS", 0)
    monkeypatch.setattr(integer, "LEAST_FOR_LAGRANGIAN_CUTS", 0)
    tune(min_fixed_charge_nonzeros=0, flows_per_site=0, min_block_columns=0, columns_per_quota=0, min_scenarios=0)
    monkeypatch.setattr(integer, "FEW_SCENARIOS", 0)


@pytest.mark.parametrize("has_copies", [False, True])
@pytest.mark.parametrize("first", ["binary", "general", "mixed"])
def test_random_two_stage_models_agree_with_highs(first, has_copies):
    seeds = range(8, 16) if has_copies else range(8)
    reports = [assert_solves(two_stage(seed, first, has_copies), strategy="resource") for seed in seeds]
    assert {report.method for report in reports} <= {"benders", "dual_decomposition"}
    assert any(report.method == "dual_decomposition" for report in reports) == (first != "binary")


def test_the_proximal_bundle_keeps_its_stride_from_node_to_node(monkeypatch):
    trial, used = Proximal.trial, []

    def watched(self, master, solution, centre, misses):
        prices, predicted = trial(self, master, solution, centre, misses)
        # The master's value is the highest of the model that predicts.
        assert solution.is_artificial or predicted <= solution.value + 1e-6 * (1 + abs(solution.value))
        used[-1].add((id(self), prices is solution.prices))
        return prices, predicted

    monkeypatch.setattr(Proximal, "trial", watched)
    for seed in range(40, 48):
        used.append(set())
        assert_solves(two_stage(seed, "general"), strategy="price", stabilization="proximal", finish=False)
    assert all(len({stabilizer for stabilizer, _ in each}) <= 1 for each in used)
    assert sum(any(not is_plain for _, is_plain in each) for each in used) >= 3


def test_blocks_kept_in_the_master_give_a_better_plan_than_rounding(monkeypatch):
    rng, model = np.random.default_rng(3), pyo.ConcreteModel()
    sites, scenarios, goods = range(14), range(12), range(6)
    # Sites make several goods at once, so each scenario is a covering problem that rounding down breaks.
    makes, needs = rng.uniform(1, 9, (14, 6)) * (rng.random((14, 6)) < 0.5), rng.uniform(1, 6, (12, 6))
    model.open, model.run = pyo.Var(sites, domain=pyo.Binary), pyo.Var(scenarios, sites, bounds=(0, None))
    model.opened = pyo.Constraint(scenarios, sites, rule=lambda m, s, i: m.run[s, i] <= m.open[i])
    model.met = pyo.Constraint(
        scenarios, goods, rule=lambda m, s, g: sum(makes[i, g] * m.run[s, i] for i in sites) >= needs[s, g]
    )
    model.cost = pyo.Objective(expr=sum((20 + i) * model.open[i] for i in sites) + 0.1 * sum(model.run.values()))
    model.decomp_block = pyo.Suffix()
    model.decomp_block[model.open] = LINKING
    monkeypatch.setattr(branch_and_cut, "LEAST_HEDGED", 0)
    report = solve(model, strategy="resource", finish=False)
    assert report.objective == pytest.approx(highs_optimum(model), rel=1e-4)
    rounded, kept = (
        min(record.objective or np.inf for record in report.history if record.phase == phase)
        for phase in ("rounding", "partial master")
    )
    assert kept < 0.9 * rounded


def test_blocks_with_free_variables_equations_and_rays():
    for seed in range(15):
        assert_solves(random_milp(seed, "binary"), strategy="resource")


def test_searches_that_are_cut_short_keep_their_bounds_valid(monkeypatch):
    monkeypatch.setattr(staged, "ATTEMPTS", [Attempt(1, 1), Attempt(2, 2), Attempt(3, 3)])
    for seed in range(16, 26):
        assert_solves(two_stage(seed, "binary"), strategy="resource")


def test_strengthened_cuts_are_never_weaker_and_at_times_stronger(monkeypatch):
    strengthened, gains = Chords.strengthened, []

    def compared(self, cuts, reply, values):
        better, other = strengthened(self, cuts, reply, values), 1 - values
        gains.extend(better.constants + better.slopes @ other - cuts.constants - cuts.slopes @ other)
        return better

    monkeypatch.setattr(Chords, "strengthened", compared)
    for seed in range(26, 36):
        assert_solves(two_stage(seed, "binary"), strategy="resource")
    assert min(gains) > -1e-7 and max(gains) > 0.1


def test_a_long_root_is_interrupted_for_a_feasible_point(monkeypatch):
    monkeypatch.setattr(branch_and_cut, "EARLY_EFFORT", 0.0)
    problem = two_stage(1, "binary")
    assert_solves(problem, strategy="resource")
    report = solve(as_integer_model(problem), strategy="resource", callback=lambda record: record.objective is not None)
    assert [record.phase for record in report.history if record.phase != "rounding"] == ["resource"]
    assert report.objective is not None and report.bound is not None


@pytest.mark.parametrize("is_alike", [True, False], ids=["the mean scenario", "single scenarios"])
def test_hedging_finds_a_point_where_no_rounding_is_feasible(is_alike, monkeypatch):
    """Each scenario must hit its own target exactly, with whole steps of 3, so more of the first stage is no help."""
    monkeypatch.setattr(branch_and_cut, "LEAST_HEDGED", 0)
    weights, m = [1, 3, 6, 9, 3, 12], pyo.ConcreteModel()
    m.buy, m.steps = pyo.Var(range(6), domain=pyo.Binary), pyo.Var(range(6), domain=pyo.Integers, bounds=(0, 20))
    m.hit = pyo.Constraint(
        range(6), rule=lambda m, s: pyo.sum_product(weights, m.buy, index=range(6)) + 3 * m.steps[s] == 15 + 6 * s
    )
    if not is_alike:
        m.extra = pyo.Constraint(expr=m.steps[0] + m.buy[1] <= 4)
    m.cost = pyo.Objective(expr=sum(m.steps.values()) + 0.1 * m.buy[0] + 50 * sum(m.buy[k] for k in range(1, 6)))
    m.decomp_block = pyo.Suffix()
    m.decomp_block[m.buy] = LINKING
    report = solve(m, strategy="resource")
    assert next(record.phase for record in report.history if record.objective is not None) == "hedging"
    assert report.objective == pytest.approx(highs_optimum(m))


def test_a_few_scenarios_are_hedged_and_then_each_get_the_whole_first_stage(monkeypatch):
    monkeypatch.setattr(integer, "FEW_SCENARIOS", 10)
    cases = [two_stage(seed, "mixed") for seed in range(1, 6)]
    for case in cases:
        case.lp.upper[1] = 1
    reports = [assert_solves(case, strategy="resource") for case in cases]
    assert any(report.history[0].phase == "hedging" and report.history[0].objective for report in reports)


def test_scenarios_in_groups_start_from_a_bound_no_lower(monkeypatch):
    monkeypatch.setattr(integer, "MOST_TENDERS", 0)
    gains = []
    for seed in range(1, 7):
        bounds, case = [], two_stage(seed, "general")
        for groups in (2, 8):
            monkeypatch.setattr(first_stage, "LEAST_GROUPS", groups)
            history = assert_solves(case, strategy="resource").history
            bounds.append(next((record.bound for record in history if record.bound is not None), 0.0))
        gains.append(case.lp.sign * (bounds[0] - bounds[1]))
    assert min(gains) > -1e-6 and max(gains) > 0.1


def test_a_few_integers_in_blocks_that_share_rows_join_the_master(monkeypatch, tmp_path):
    cases = [case for seed in range(14) if (case := random_milp(seed, "both")).integer.mean() < 0.7]
    reports = [assert_solves(case, strategy="resource", finish=False) for case in cases]
    assert sum("join the first stage" in report.reason for report in reports) >= 4
    case = next(
        case for case, report in zip(cases, reports, strict=True) if "join" in report.reason and len(report.history) > 9
    )
    options = {"strategy": "resource", "checkpoint": tmp_path / "solve"}
    with monkeypatch.context() as earlier:
        earlier.setattr(Decomp, "_parameters", replace(Decomp._parameters, max_moved_integers=0))
        solve(as_integer_model(case), iteration_limit=2, **options)
    resumed = solve(as_integer_model(case), **options)
    assert (resumed.method, resumed.objective) == ("dual_decomposition", pytest.approx(oracle(case), rel=1e-4))


@pytest.mark.parametrize(("first", "method"), [("binary", "benders"), ("general", "dual_decomposition")])
def test_auto_merges_the_copies_of_a_first_stage(first, method):
    report = assert_solves(two_stage(1, first, has_copies=True))
    assert (report.strategy, report.method) == ("resource", method)


def test_a_continuous_copy_of_an_integer_is_whole():
    problem = two_stage(1, "general", has_copies=True)
    problem.integer[:2] = False
    assert_solves(problem, strategy="resource")


def test_random_fixed_charge_models_agree_with_highs():
    reports = [assert_solves(fixed_charge(seed), strategy="price", finish=False) for seed in range(14)]
    assert {report.method for report in reports} == {"lagrangian"}


@pytest.mark.parametrize("seed", [0, 2])
def test_too_few_sites_are_infeasible(seed):
    problem = fixed_charge(seed)
    problem.lp.matrix[:, problem.integer] /= 50
    report = assert_solves(problem, strategy="price", finish=False)
    assert (report.status, report.method) == ("infeasible", "lagrangian")


def test_auto_prices_sites_and_only_those_networks_whose_capacities_are_tight(tune):
    assert [assert_solves(fixed_charge(seed)).method for seed in (0, 2)] == ["lagrangian", None]
    tune(min_tightness=0.5)
    assert assert_solves(fixed_charge(2)).method == "lagrangian"


def test_local_search_and_threads_change_nothing_that_is_proven(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "FIRST_SEARCH", 0)
    first, second = (assert_solves(fixed_charge(2), strategy="price", threads=threads) for threads in (1, 2))
    assert [(r.objective, r.bound) for r in first.history] == [(r.objective, r.bound) for r in second.history]


@pytest.mark.parametrize(
    ("problem", "strategy"), [(two_stage(1, "mixed"), "resource"), (fixed_charge(0), "price")], ids=["boxes", "sites"]
)
def test_a_stopped_search_resumes_from_its_checkpoint(problem, strategy, tmp_path):
    options = {"strategy": strategy, "checkpoint": tmp_path / "solve"}
    whole = solve(as_integer_model(problem), strategy=strategy)
    stopped = solve(as_integer_model(problem), iteration_limit=len(whole.history) - 1, **options)
    resumed = solve(model := as_integer_model(problem), **options)
    assert (stopped.status, resumed.status) == ("iteration_limit", "optimal")
    assert "resumed" in resumed.reason and np.isclose(pyo.value(model.objective), oracle(problem), rtol=1e-4)
