import pyomo.environ as pyo
import pytest

from benchmarks.families import assignment, charging, multiflow, planning, two_stage
from pyomo_decomp.core.errors import SubsolverError
from pyomo_decomp.masters import active_set
from pyomo_decomp.masters.active_set import ActiveSetMaster
from pyomo_decomp.masters.interior import solve_interior
from pyomo_decomp.planning import build_model, random_job_shop
from pyomo_decomp.portfolio import continuous as choice
from tests.models import highs_optimum, lasdon, solve


def test_small_models_are_solved_directly():
    m = lasdon()
    report = solve(m)
    assert (report.strategy, report.method) == ("direct", None)
    assert "small" in report.reason
    assert len(report.structure.blocks) == 2
    assert report.prices == {m.shared: pytest.approx(1 / 3)}


def test_a_large_loosely_coupled_model_is_decomposed():
    report = solve(planning(600))
    assert (report.status, report.strategy, report.method) == ("optimal", "price", "schur")
    assert len(report.structure.blocks) == 600


def test_a_tightly_coupled_model_is_solved_directly(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    report = solve(multiflow(5))
    assert report.strategy == "direct"
    assert "tightly coupled" in report.reason


@pytest.fixture
def eager_auto(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(choice, "LEAST_GAIN", 0)


def test_auto_hands_over_when_decomposition_costs_more_than_it_saves(eager_auto):
    m = planning(12)
    report = solve(m)
    assert (report.strategy, report.history[0].phase, report.history[-1].phase) == ("direct", "price", "direct")
    assert "handed over" in report.reason
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)


def test_only_auto_hands_over_after_a_failure(eager_auto, monkeypatch):
    def fail(*_):
        raise SubsolverError("HiGHS broke")

    monkeypatch.setattr(ActiveSetMaster, "propose", fail)
    assert solve(lasdon()).objective == pytest.approx(110 / 3)
    named = solve(lasdon(), strategy="price")
    assert (named.status, named.strategy) == ("unknown", "price")
    assert "HiGHS broke" in named.message


def test_a_named_strategy_warns_when_there_is_no_split():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] >= 1)
    m.cost = pyo.Objective(expr=m.x[0] + 2 * m.x[1])
    with pytest.warns(UserWarning, match="does not split"):
        report = solve(m, strategy="price")
    assert (report.strategy, report.objective) == ("direct", 1)


@pytest.mark.parametrize("build", [assignment, charging])
def test_a_named_strategy_decomposes_integer_and_quadratic_models(build):
    m = build(4)
    report = solve(m, strategy="price")
    assert (report.status, report.strategy) == ("optimal", "price")
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-4)


def test_blocks_with_many_ties_go_to_the_interior_point_master(monkeypatch):
    answers = []
    monkeypatch.setattr(active_set, "SOME_PIVOTS", 0)
    monkeypatch.setattr(active_set, "PIVOTS_A_COUPLING_ROW", 0)
    monkeypatch.setattr(active_set, "MANY_COLUMNS", 0)
    monkeypatch.setattr(
        active_set, "solve_interior", lambda *args: answers.append(solve_interior(*args)) or answers[-1]
    )
    m = build_model(random_job_shop(30))
    report = solve(m, strategy="price", finish=False)
    assert report.status == "optimal"
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)
    assert sum(answer is not None for answer in answers) > 3


def test_many_large_scenarios_are_found_and_cut(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    monkeypatch.setattr(choice, "MANY_LP_BLOCKS", 30)
    monkeypatch.setattr(choice, "SCENARIOS_A_QUOTA", 1)
    m = two_stage(30)
    report = solve(m)
    assert report.members[0].name == "resource (benders)" and report.objective == pytest.approx(highs_optimum(m))
