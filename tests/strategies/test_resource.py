"""Benders on models small enough to check by hand, one for each fault that other codes have shipped."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import planning, two_stage
from pyomo_decomp.masters import cuts
from pyomo_decomp.portfolio import continuous as choice
from pyomo_decomp.strategies.resource import methods
from tests.models import annotate, highs_optimum, lasdon, solve, two_blocks, with_suffixes

PURE = {"strategy": "resource", "finish": False, "iteration_limit": 500}
both_senses = pytest.mark.parametrize("sign", [1, -1])


def newsvendor(sign=1, price=3.0):
    """Order at 1 with no upper bound, and sell up to a demand of 2, 5 or 9. At a price of 3.6, order 9."""
    m = pyo.ConcreteModel()
    m.order = pyo.Var(bounds=(0, None))
    m.sell = pyo.Var(range(3))
    m.stocked = pyo.Constraint(range(3), rule=lambda m, s: m.sell[s] <= m.order)
    m.wanted = pyo.Constraint(range(3), rule=lambda m, s: m.sell[s] <= (2, 5, 9)[s])
    m.cost = pyo.Objective(expr=sign * (m.order - price * sum(m.sell.values()) / 3), sense=sign)
    return annotate(with_suffixes(m), (m.order, decomp.LINKING))


@both_senses
def test_free_recourse_with_negative_cost(sign):
    """A floor of zero under the recourse would give 0."""
    m = newsvendor(sign, price=2.4)
    report = solve(m, **PURE)
    assert (report.strategy, report.method, report.objective) == ("resource", "benders", pytest.approx(-4.6 * sign))
    assert [m.order.value, *(x.value for x in m.sell.values())] == pytest.approx([5, 2, 5, 5])
    assert [sign * m.dual[row] for row in m.stocked.values()] == pytest.approx([0, -0.2, -0.8])
    assert [sign * m.dual[row] for row in m.wanted.values()] == pytest.approx([-0.8, -0.6, 0])
    assert all(sign * record.bound <= -4.6 + 1e-9 for record in report.history if record.bound is not None)


@pytest.mark.parametrize("how", ["fixed", "equal bounds"])
def test_a_fixed_recourse_variable(how):
    m = newsvendor(price=2.4)
    m.sell[2].fix(7) if how == "fixed" else setattr(m.sell[2], "bounds", (7, 7))
    assert (solve(m, **PURE).objective, m.order.value) == pytest.approx((7 - 0.8 * 14, 7))


def test_incomplete_recourse_and_a_row_of_linking_variables_alone():
    m = newsvendor(price=0.3)
    m.promise = pyo.Constraint(expr=m.sell[2] >= 8)
    m.budget = pyo.Constraint(expr=2 * m.order <= 17)
    assert solve(m, **PURE).objective == pytest.approx(8 - 1.5)
    m.budget.set_value(2 * m.order <= 15)
    report = solve(m, **PURE)
    assert report.status == "infeasible"
    assert "budget" in report.message


def test_an_optimum_far_outside_the_first_box():
    m = newsvendor(price=3.6)
    m.sell[2].setub(4e9)
    m.wanted[2].deactivate()
    assert (solve(m, **PURE).status, m.order.value) == ("optimal", pytest.approx(4e9))


@both_senses
@pytest.mark.parametrize("ray", ["in a block", "along the order", "in the master"])
@pytest.mark.parametrize("feasible", [True, False])
def test_unbounded_is_not_infeasible(sign, ray, feasible):
    m = newsvendor(sign, price=3.6)
    if ray == "in the master":
        m.grant = pyo.Var(bounds=(0, None))
        m.cost.expr -= sign * m.grant
    else:
        m.wanted[2].deactivate()
    if ray == "in a block":
        m.stocked[2].set_value(m.sell[2] >= m.order)
    m.sell[0].setlb(1 if feasible else 3)
    assert solve(m, **PURE).status == ("unbounded" if feasible else "infeasible")


def test_an_infeasible_block_is_named():
    m = newsvendor()
    m.decomp_block[m.sell[1]] = "rainy"
    m.impossible = pyo.Constraint(expr=m.sell[1] >= 6)
    message = solve(m, **PURE).message
    assert "'rainy'" in message
    assert "impossible" in message


def test_cuts_that_do_not_separate_end_the_method(monkeypatch):
    honest = cuts.Cutter.cuts

    def too_weak(self, reply):
        made = honest(self, reply)
        made.constants[:] -= 1
        return made

    monkeypatch.setattr(cuts.Cutter, "cuts", too_weak)
    report = solve(newsvendor(price=2.4), **PURE)
    assert report.status in ("unknown", "optimal")
    assert len(report.history) < 50


def test_quotas():
    m = lasdon()
    report = solve(m, **PURE)
    assert (report.objective, m.dual[m.shared]) == pytest.approx((110 / 3, 1 / 3))
    assert report.quotas == {m.shared: pytest.approx({0: 15, 1: 25})}
    assert solve(m, strategy="price").quotas == {}


def test_blocks_alone_with_their_quotas_reach_the_optimum():
    m = planning(3, seed=2)
    report = solve(m, strategy="resource")
    product_of = {block.key: block.variables[0].index()[0] for block in report.structure.blocks}
    m.quota = pyo.ConstraintList()
    for row, quotas in report.quotas.items():
        terms = {term.args[1].index()[0]: term for term in row.body.args}
        assert set(terms) == {product_of[key] for key in quotas}
        assert sum(quotas.values()) == pytest.approx(row.ub)
        row.deactivate()
        for key, quota in quotas.items():
            m.quota.add(terms[product_of[key]] <= quota + 1e-7)
    assert highs_optimum(m) == pytest.approx(report.objective, rel=1e-6)


@pytest.mark.parametrize("total", [3, 14, 20])
def test_infeasible_quotas_are_cut_off(total):
    m = two_blocks()
    m.own[1].set_value(m.x[1] >= 3)
    m.exactly = pyo.Constraint(expr=m.x[0] + m.x[1] == total)
    assert solve(m, **PURE).objective == pytest.approx(total + max(3, total - 10))


def test_many_scenarios_start_from_a_sample_whatever_the_thread_count():
    m, runs = two_stage(64, seed=1), []
    for threads in (1, 3):
        report = solve(m, threads=threads, **PURE)
        runs.append(([x.value for x in m.build.values()], [(r.objective, r.bound) for r in report.history]))
    assert runs[0] == runs[1]
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)


@pytest.mark.parametrize("strategy", ["price", "resource"])
def test_a_staircase(strategy):
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.buy, m.store = pyo.Var(range(12), range(3), bounds=(0, 6)), pyo.Var(range(12), bounds=(0, 15))
    m.flow = pyo.Constraint(
        range(12), rule=lambda m, t: (m.store[t - 1] if t else 0) + sum(m.buy[t, :]) - m.store[t] == rng.uniform(5, 17)
    )
    m.cost = pyo.Objective(expr=sum(rng.uniform(1, 9) * x for x in m.buy.values()) + 0.2 * sum(m.store.values()))
    report = solve(annotate(m, *((row, t) for t, row in m.flow.items())), strategy=strategy, finish=False)
    assert (report.structure.kind, report.strategy) == ("staircase", strategy)
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)


def test_the_finish_is_its_own_phase_and_can_be_turned_off(monkeypatch):
    monkeypatch.setattr(methods, "LEAST_PATIENCE", 0)
    m = planning(10)
    report = solve(m, strategy="resource")
    assert (report.strategy, report.history[0].phase, report.history[-1].phase) == ("resource", "resource", "finish")
    assert "finish" in report.reason
    assert report.objective == pytest.approx(highs_optimum(m), rel=1e-6)
    pure = solve(m, strategy="resource", finish=False, iteration_limit=len(report.history))
    assert {record.phase for record in pure.history} == {"resource"}


def test_auto_picks_resource_for_scenarios(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_EFFORT", 0)
    report = solve(two_stage(300))
    assert (report.status, report.strategy) == ("optimal", "resource")
