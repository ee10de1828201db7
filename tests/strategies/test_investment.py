"""A few integers in a large LP."""

import numpy as np
import pyomo.environ as pyo
import pytest

from examples.expansion import expansion
from pyomo_decomp.portfolio import lineup
from pyomo_decomp.portfolio.members import investment
from pyomo_decomp.strategies import analysis, barrier
from tests.models import highs_optimum, solve


def investments(seed, sense="minimize", most_plants=None):
    """Lines and stores have a fixed charge, and gas plants come in whole units."""
    m, draw = expansion(24, 3), np.random.default_rng(seed)
    sized = [*m.line.values(), *m.store[:, "energy", :]]
    m.built, m.units = pyo.Var(range(len(sized)), domain=pyo.Binary), pyo.Var(m.regions, domain=pyo.NonNegativeIntegers)
    m.if_built = pyo.Constraint(range(len(sized)), rule=lambda m, k: sized[k] <= 200 * m.built[k])
    m.in_units = pyo.Constraint(m.regions, rule=lambda m, r: m.plant["gas", r] <= 1.5 * m.units[r])
    m.permits = pyo.Constraint(expr=sum(m.built.values()) <= int(draw.integers(3, 9)))
    if most_plants is not None:
        m.built.fix(0)
        m.demanded = pyo.Constraint(expr=sum(m.plant["gas", :]) >= 1.5 * most_plants + 0.2)
        m.allowed = pyo.Constraint(expr=2 * sum(m.units.values()) <= 2 * most_plants + 1)
    cost = m.cost.expr + sum(draw.uniform(5, 80) * each for each in [*m.built.values(), *m.units.values()])
    m.cost.set_value(cost if sense == "minimize" else -cost)
    m.cost.sense = sense
    return m


@pytest.fixture(autouse=True)
def small_models_count(monkeypatch, tune, favourites_win):
    tune(min_root_effort=0, investment_share=0.1)
    monkeypatch.setattr(lineup, "MEMBERS", [investment.propose])
    monkeypatch.setattr(analysis, "FEW_NONZEROS", 0)
    monkeypatch.setattr(barrier, "LEAST_EFFORT", 0)
    monkeypatch.setattr(analysis, "barrier_effort", lambda _: 0.0)


@pytest.mark.parametrize(("seed", "sense"), [(0, "minimize"), (1, "maximize"), (2, "minimize")])
def test_the_tree_proves_the_optimum_with_valid_bounds(seed, sense):
    report, optimum = solve(investments(seed, sense), rel_gap=1e-3), highs_optimum(investments(seed, sense))
    assert (report.status, report.objective) == ("optimal", pytest.approx(optimum, rel=1.1e-3))
    assert {record.phase for record in report.history} == {"relaxation", "rounding", "tree"}
    sign = 1 if sense == "minimize" else -1
    assert all(sign * record.bound <= sign * optimum * (1 + 1e-7) for record in report.history)


def test_the_threads_do_not_change_the_result():
    first, second = (solve(investments(0), rel_gap=1e-2, threads=threads) for threads in (1, 2))
    assert [(r.objective, r.bound) for r in first.history] == [(r.objective, r.bound) for r in second.history]


def test_a_model_that_only_its_integers_make_infeasible():
    assert solve(investments(0, most_plants=1)).status == "infeasible"


def test_a_stopped_search_resumes_from_its_checkpoint(tmp_path):
    options = {"checkpoint": tmp_path / "solve", "rel_gap": 1e-3}
    stopped, resumed = solve(investments(0), iteration_limit=6, **options), solve(investments(0), **options)
    assert (stopped.status, resumed.status) == ("iteration_limit", "optimal") and "resumed" in resumed.reason
    assert resumed.objective == pytest.approx(highs_optimum(investments(0)), rel=1.1e-3)


def with_own_integer(m):
    """One hour gets an integer of its own, beside linking variables that are continuous."""
    m.starts = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.in_starts = pyo.Constraint(expr=next(iter(m.flow.values())) <= 0.4 * m.starts)
    m.cost.set_value(m.cost.expr + m.starts)
    return m


@pytest.mark.parametrize(("asked", "method"), [(None, "schur"), ("benders", "benders")])
def test_the_resource_strategy_takes_a_few_integers_within_its_blocks(asked, method, monkeypatch, tune):
    monkeypatch.setattr(analysis.Analysis, "has_thin_border", lambda *_: True)
    tune(max_moved_integers=0)
    report = solve(with_own_integer(investments(0)), strategy="resource", method=asked, rel_gap=5e-2, finish=False)
    assert (report.status, report.method) == ("optimal", method)
    assert report.objective == pytest.approx(highs_optimum(with_own_integer(investments(0))), rel=5.3e-2)
