import threading

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment, planning
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.plugin.compatibility import SolverFactory
from tests.models import highs_optimum, lasdon, solve


def test_three_ways_to_pass_an_option_and_none_carries_over():
    solver, m = pyo.SolverFactory("decomp"), lasdon()

    def method_used(**keywords):
        solver.solve(m, **keywords)
        return solver.report.method

    assert method_used(strategy="price") == "active_set"
    assert method_used() is None
    assert method_used(options={"method": "dantzig_wolfe"}) == "dantzig_wolfe"
    assert method_used(options="strategy=price rel_gap=1e-7") == "active_set"
    assert method_used() is None
    solver.options["method"] = "dantzig_wolfe"
    assert method_used() == "dantzig_wolfe"
    assert method_used(options={"method": "active_set"}) == "active_set"
    assert method_used(method="active_set", options={"method": "dantzig_wolfe"}) == "active_set"
    solver.solve(m, timelimit=0, load_solutions=False)
    assert method_used() == "dantzig_wolfe"
    assert solver.report.status == "optimal"


def test_options_of_the_new_factory():
    solver = SolverFactory("decomp")
    solver.solve(lasdon(), solver_options={"strategy": "price"})
    assert solver.report.strategy == "price"
    solver.solve(lasdon())
    assert solver.report.strategy == "direct"
    solver.config.method = "dantzig_wolfe"
    solver.solve(lasdon())
    assert solver.report.method == "dantzig_wolfe"


@pytest.mark.parametrize(
    ("options", "offer"),
    [
        ({"stratgy": "price"}, "'strategy'"),
        ({"mip_max_node": 10}, "'mip_max_nodes'"),
        ({"presolve": "of"}, "not a valid presolve.*'choose'"),
        ({"mip_max_nodes": 1.5}, "not a valid mip_max_nodes"),
        ({"mip_rel_gap": "nan"}, "not a valid mip_rel_gap"),
        ({"strategy": "prize"}, "'price'"),
        ({"method": "Dantzig-Wolfe"}, "'dantzig_wolfe'"),
        ({"strategy": "direct", "method": "active_set"}, "takes no method"),
        ({"rel_gap": -1}, "zero or more"),
        ({"rel_gap": float("nan")}, "zero or more"),
        ({"threads": 1.5}, "whole number"),
        ({"callback": 3}, "function"),
        ({"structure": 3}, "Structure"),
    ],
)
def test_a_wrong_option_offers_the_nearest_right_one(options, offer):
    preset = pyo.SolverFactory("decomp")
    preset.options.update(options)
    for attempt in (
        lambda: solve(lasdon(), **options),
        lambda: solve(lasdon(), options=options),
        lambda: preset.solve(lasdon()),
    ):
        with pytest.raises(decomp.InputError, match=offer):
            attempt()


def test_keywords_that_other_solvers_take(tmp_path):
    m = lasdon()
    del m.dual
    keywords = {"keepfiles": True, "symbolic_solver_labels": True, "suffixes": ["dual"], "warmstart": False}
    results = pyo.SolverFactory("decomp").solve(m, logfile=tmp_path / "log", load_solutions=False, **keywords)
    assert results.solution(0).constraint["c0"]["Dual"] == pytest.approx(1 / 3)
    assert "optimal" in (tmp_path / "log").read_text()


def test_a_limit_returns_the_best_point_and_bound():
    m = planning(30)
    optimum, full = highs_optimum(m), solve(m, strategy="price", rel_gap=0)
    first_plan = next(record for record in full.history if record.objective is not None)
    assert first_plan.iteration < len(full.history)
    solver = pyo.SolverFactory("decomp")
    results = solver.solve(m, strategy="price", rel_gap=0, iteration_limit=first_plan.iteration)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert results.problem.lower_bound <= optimum <= results.problem.upper_bound + 1e-6
    assert pyo.value(m.cost) == pytest.approx(first_plan.objective)


def test_the_time_limit_keeps_the_bound(monkeypatch):
    def run_out(record):
        if record.iteration == 3:
            monkeypatch.setattr(Clock, "remaining", 0.0)

    solver = pyo.SolverFactory("decomp")
    results = solver.solve(planning(30), strategy="price", callback=run_out, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert results.problem.lower_bound == solver.report.history[2].bound


def test_a_looser_gap_stops_sooner():
    m = planning(4)
    loose, tight = (solve(m, method="dantzig_wolfe", rel_gap=gap) for gap in (5e-2, 1e-6))
    assert loose.status == "optimal"
    assert len(loose.history) < len(tight.history)
    assert loose.objective - loose.bound <= 5e-2 * loose.objective


@pytest.mark.parametrize(("build", "options"), [(planning, {"strategy": "price"}), (assignment, {})])
def test_the_callback_sees_every_record_and_can_stop_or_raise(build, options):
    seen = []
    report = solve(build(20), callback=lambda record: seen.append(record) or len(seen) == 2, **options)
    assert (report.status, report.history) == ("interrupted", seen)
    assert [record.iteration for record in seen] == [1, 2]
    with pytest.raises(ZeroDivisionError):
        solve(build(20), callback=lambda record: 1 / 0, **options)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("decomp")]


def test_a_callback_that_returns_something_else_does_not_stop_the_solve():
    assert solve(lasdon(), strategy="price", callback=lambda record: record.iteration).status == "optimal"


def test_the_default_thread_count_keeps_to_a_cpu_quota(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda *_: 1)
    assert (Settings().thread_count, Settings(threads=3).thread_count) == (1, 3)


def test_threads_after_the_user_ran_highs_with_another_count():
    m = lasdon()
    pyo.SolverFactory("highs").solve(m)
    for strategy in ("price", "direct"):
        assert solve(m, strategy=strategy, threads=3).status == "optimal"
