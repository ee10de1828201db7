"""An option reaches a method or backend that reads it, or it is refused."""

import gc
import pickle
from dataclasses import fields

import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment
from pyomo_decomp.backends import gurobi
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.masters import stabilization
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, METHOD_OPTIONS, METHODS, method_names
from tests.models import highs_optimum, lasdon, solve
from tests.random_milps import as_integer_model, assert_solves, random_milp
from tests.random_stages import fixed_charge, two_stage

VALUES = {
    "stabilization": "box",
    "regularization": "level",
    "step": "geometric",
    "direction": "plain",
    "schedule": "sequential",
    "sweep": "jacobi",
}
EVERY_METHOD = [
    (table is INTEGER_METHODS, strategy, method)
    for table in (METHODS, INTEGER_METHODS)
    for strategy, methods in table.items()
    for method in methods
]


@pytest.mark.parametrize(("has_integers", "strategy", "method"), EVERY_METHOD)
def test_each_method_takes_exactly_the_options_that_it_reads(has_integers, strategy, method, monkeypatch):
    def build():
        if not has_integers:
            return lasdon()
        return as_integer_model(fixed_charge(0) if method == "lagrangian" else two_stage(1, "binary"))

    assert set(VALUES) == set(METHOD_OPTIONS) <= {field.name for field in fields(Settings)}
    taken = {name: value for name, value in VALUES.items() if method in METHOD_OPTIONS[name]}
    for name in VALUES.keys() - taken:
        with pytest.raises(decomp.InputError, match=f"{method} does not read the option {name}"):
            solve(build(), strategy=strategy, method=method, **{name: VALUES[name]})
    read = set()
    monkeypatch.setattr(Settings, "__getattribute__", lambda self, name: spy(self, name))
    monkeypatch.setattr("pyomo_decomp.portfolio.solving._earlier_results", lambda *_: iter(read.clear() or ()))

    def spy(settings, name):
        read.add(name)
        return object.__getattribute__(settings, name)

    report = solve(build(), strategy=strategy, method=method, iteration_limit=60 if taken else 1, **taken)
    assert (report.strategy, report.method) == (strategy, method)
    assert read >= taken.keys()


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"stabilization": "smoothing"}, "dantzig_wolfe"),
        ({"strategy": "price", "stabilization": "box"}, "dantzig_wolfe"),
        ({"regularization": "box"}, "benders"),
        ({"strategy": "resource", "step": "geometric"}, "subgradient"),
        ({"step": "geometric", "schedule": "sequential"}, "primal_dual"),
        ({"strategy": "proximal", "sweep": "jacobi"}, "block_descent"),
        ({"block_solver": "highs"}, "active_set"),
    ],
)
def test_an_option_selects_a_method_that_reads_it(options, method):
    report = solve(lasdon(), **options)
    assert (report.method, report.objective) == (method, pytest.approx(110 / 3))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strategy": "resource", "stabilization": "box"}, "No method of the strategy 'resource'.*dantzig_wolfe"),
        ({"stabilization": "box", "sweep": "jacobi"}, "stabilization and sweep together"),
        ({"strategy": "direct", "step": "constant"}, "'direct' does not read the option step"),
        ({"strategy": "direct", "block_solver": "highs"}, "'direct' does not read the option block_solver"),
        ({"method": "schur", "block_solver": "highs"}, "solves its blocks itself"),
        ({"method": "lagrangian"}, "for integer models"),
        ({"strategy": "price", "simplex_iteration_limit": 5}, "simplex_iteration_limit only when it solves the full"),
        ({"sweep": "jacobi", "presolve": "off"}, "needed for the option sweep"),
        ({"backend": "gurobi", "simplex_update_limit": 7}, "'gurobi' does not read HiGHS's option"),
    ],
)
def test_an_option_that_nothing_would_read_is_refused(options, cause):
    with pytest.raises(decomp.InputError, match=cause):
        solve(lasdon(), **options)


@pytest.mark.parametrize("method", ["dual_decomposition", "schur", "benders"])
def test_a_named_integer_method_runs_whatever_the_rules_would_choose(method):
    assert method in method_names()
    assert assert_solves(two_stage(1, "mixed"), method=method).method == method


def test_a_method_that_cannot_take_the_integer_model_is_refused():
    for method, cause in (("lagrangian", "fixed-charge"), ("active_set", "continuous"), ("benders", "blocks are")):
        with pytest.raises(decomp.InputError, match=cause):
            solve(assignment(4), method=method)


@pytest.mark.parametrize("name", ["none", "box", "smoothing"])
def test_branch_and_price_uses_the_stabilization_that_is_named(name, monkeypatch):
    monkeypatch.setattr(
        "pyomo_decomp.search.column_generation.STABILIZATIONS", {name: stabilization.STABILIZATIONS[name]}
    )
    for seed in range(3):
        assert_solves(random_milp(seed, "rows"), stabilization=name)
    model = assignment(4)
    assert solve(model, stabilization=name).objective == pytest.approx(highs_optimum(model), rel=1e-4)


def test_only_a_demand_on_highs_keeps_auto_from_decomposing():
    harmless = {"presolve": "on", "parallel": "on", "primal_feasibility_tolerance": 1e-5, "mip_heuristic_effort": 0.1}
    assert solve(assignment(20), iteration_limit=1, **harmless).strategy == "price"
    report = solve(assignment(20), mip_max_improving_sols=1)
    assert (report.strategy, report.status) == ("direct", "iteration_limit")
    assert "mip_max_improving_sols" in report.reason


def test_no_gurobi_environment_outlives_its_solve(monkeypatch):
    gurobipy, started = pytest.importorskip("gurobipy"), []

    class Watched(gurobipy.Env):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            started.append(id(self))

        def dispose(self):
            started.remove(id(self))
            super().dispose()

    monkeypatch.setattr(gurobipy, "Env", Watched)
    monkeypatch.setattr(gurobi, "_ENVIRONMENTS", gurobi._Environments())
    for strategy, model in (("direct", assignment(4)), ("price", lasdon()), ("resource", lasdon())):
        held = []
        solve(model, backend="gurobi", strategy=strategy, callback=lambda _, held=held: held.append(len(started)))
        gc.collect()
        assert max(held) > 0 == len(started)


@pytest.mark.parametrize("options", [{}, {"strategy": "price"}, {"strategy": "resource"}, {"time_limit": 0}])
def test_a_report_is_pickled_with_names_in_place_of_components(options, tmp_path):
    model = lasdon()
    model.unpicklable = pyo.Expression(rule=lambda _: 1)
    report = solve(model, **options)
    copy = pickle.loads(pickle.dumps(report))
    assert (copy.status, copy.objective, copy.history) == (report.status, report.objective, report.history)
    assert copy.prices == {row.name: price for row, price in report.prices.items()}
    assert copy.quotas == {row.name: quotas for row, quotas in report.quotas.items()}
    assert str(copy.structure) == str(report.structure)
    if options.get("strategy") == "price":
        copy.write_html(tmp_path / "report.html")
        assert next(iter(copy.prices)) in (tmp_path / "report.html").read_text(encoding="utf-8")
