"""Models with the numbers that people really use. Each is checked against itself in tame units, or by enumeration."""

import itertools
import multiprocessing
import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.backends.highs import Highs
from pyomo_decomp.core import certificate
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.strategies import tamed_forms
from tests import hostile

CONTINUOUS = ("auto", "price", "resource", "mixed", "proximal")
INTEGER = ("auto", "price", "resource")


def solved(model, **options):
    solver = pyo.SolverFactory("decomp")
    solver.solve(model, threads=1, **options)
    assert solver.report.status == "optimal", solver.report
    return solver.report


def by_highs(model):
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 1e-8})
    return pyo.value(model.cost)


@pytest.mark.parametrize("first", range(0, 72, 8))
def test_hostile_models_get_no_wrong_answer(first):
    for seed in range(first, first + 8):
        case = hostile.hostile(seed)
        for strategy in case.strategies:
            # A few of these need a large tree under a named strategy, however they are scaled.
            is_tree = case.unscaled.integer.any() and strategy in ("price", "resource")
            verdict, report = hostile.judge(case, strategy, iteration_limit=40 if is_tree else 5000)
            assert verdict == "proven" or (verdict, is_tree, report.status) == ("unproven", True, "iteration_limit")


@pytest.mark.parametrize("seed", [10534, 11046])
def test_an_objective_rounded_at_a_far_vertex_is_not_given_as_the_bound(seed):
    assert hostile.judge(hostile.hostile(seed), "direct")[0] == "proven"


def test_an_optimal_face_that_reaches_a_wide_bound_gives_a_near_point():
    assert hostile.judge(hostile.hostile(40368), "direct")[0] == "proven"


def test_the_oracle_does_not_save_a_penalty_by_its_tolerance():
    assert hostile.judge(hostile.hostile(30005), "direct")[0] == "proven"


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(51035, id="a near miss of an equation of integers"),
        pytest.param(50453, id="a big M beside a fixed integer, in tiny units"),
        pytest.param(53640, id="fixed terms that cancel, beside a penalty"),
    ],
)
def test_a_breach_that_is_worth_money_is_not_tolerated(seed):
    assert hostile.judge(hostile.hostile(seed), "auto")[0] == "proven"


@pytest.mark.parametrize("strategy", ["price", "resource"])
def test_wide_bounds_beside_penalties_are_no_ray(strategy):
    assert hostile.judge(hostile.hostile(20059), strategy, iteration_limit=200)[0] in ("proven", "unproven")


@pytest.mark.parametrize("weights", [(0.3333333, 0.3333333, 0.3333333), (0.2857143, 0.1428571, 0.5714285)])
def test_weights_with_seven_digits_still_add_up(weights):
    m = pyo.ConcreteModel()
    m.pick = pyo.Var(range(3), domain=pyo.Binary)
    m.whole = pyo.Constraint(expr=sum(weight * m.pick[k] for k, weight in enumerate(weights)) == 1)
    m.cost = pyo.Objective(expr=sum(m.pick.values()))
    assert solved(m).objective == 3


def location(capacity=60, penalty=60.0, row_factor=1.0, quantity=1.0, sites=4, modules=1):
    draw = np.random.default_rng(1)
    demand, haul = quantity * draw.integers(5, 40, (4, 3)), draw.uniform(1, 9, (sites, 3)) / quantity
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(sites), domain=pyo.NonNegativeIntegers, bounds=(0, modules))
    m.ship = pyo.Var(range(4), range(sites), range(3), bounds=(0, None))
    m.short = pyo.Var(range(4), range(3), bounds=(0, None))
    m.serve = pyo.Constraint(
        range(4), range(3), rule=lambda m, s, j: sum(m.ship[s, :, j]) + m.short[s, j] == demand[s, j]
    )

    @m.Constraint(range(4), range(sites))
    def room(m, s, i):
        return row_factor * sum(m.ship[s, i, :]) <= row_factor * quantity * capacity * m.open[i]

    m.cost = pyo.Objective(
        expr=sum(draw.uniform(60, 180) * each for each in m.open.values())
        + sum(haul[i, j] * m.ship[s, i, j] for s, i, j in m.ship)
        + penalty / quantity * sum(m.short.values())
    )
    m.decomp_block = pyo.Suffix()
    m.decomp_block[m.open] = decomp.LINKING
    return m


@pytest.mark.parametrize("strategy", INTEGER)
@pytest.mark.parametrize(
    ("wild", "tame"),
    [
        ({"capacity": 1e9}, {"capacity": 200}),
        ({"penalty": 1e9}, {"penalty": 1e3}),
        ({"capacity": 1e8, "penalty": 1e9, "row_factor": 1e-6}, {"capacity": 200, "penalty": 1e3}),
        ({"capacity": 7, "modules": 1e9}, {"capacity": 7, "modules": 30}),
        ({"quantity": 1e7}, {}),
    ],
)
def test_location_in_wild_numbers(strategy, wild, tame):
    assert solved(location(**wild), strategy=strategy).objective == pytest.approx(by_highs(location(**tame)), rel=1e-4)


def lots(big, has_backlog):
    draw = np.random.default_rng(3)
    demand, set_up = draw.integers(1, 30, (3, 4)), draw.uniform(20, 90, 3)
    m = pyo.ConcreteModel()
    m.make, m.stock, m.late = (pyo.Var(range(3), range(4), bounds=(0, None)) for _ in range(3))
    m.runs, m.shut = pyo.Var(range(3), range(4), domain=pyo.Binary), pyo.Var(range(4), domain=pyo.Binary)
    for (_, period), late in m.late.items():
        late.setub(None if has_backlog and period < 3 else 0)

    @m.Constraint(range(3), range(4))
    def balance(m, p, t):
        return (m.stock[p, t - 1] - m.late[p, t - 1] if t else 0) + m.make[p, t] - m.stock[p, t] + m.late[
            p, t
        ] == demand[p, t]

    m.set_up = pyo.Constraint(range(3), range(4), rule=lambda m, p, t: m.make[p, t] <= big * m.runs[p, t])
    m.idle = pyo.Constraint(range(4), rule=lambda m, t: sum(m.make[:, t]) <= big * (1 - m.shut[t]))
    costs = (m.stock[p, t] + 4 * m.late[p, t] + set_up[p] * m.runs[p, t] for p, t in m.make)
    m.cost = pyo.Objective(expr=sum(costs) + 40 * sum(1 - each for each in m.shut.values()))
    m.decomp_block = pyo.Suffix()
    m.decomp_block[m.idle] = decomp.COUPLING
    return m


@pytest.mark.parametrize("strategy", INTEGER)
@pytest.mark.parametrize("has_backlog", [False, True])
def test_a_big_m_that_only_the_costs_bound_lets_nothing_through(strategy, has_backlog):
    m = lots(1e9, has_backlog)
    assert solved(m, strategy=strategy).objective == pytest.approx(by_highs(lots(400, has_backlog)), rel=1e-4)
    assert all(m.make[p, t].value <= 1e-6 for p, t in m.make if m.shut[t].value or not m.runs[p, t].value)


@pytest.mark.parametrize("strategy", INTEGER)
def test_whole_purchases_keep_a_budget_of_millions(strategy):
    prices = [2_000_001, 2_000_000, 2_000_002, 2_000_001, 1_999_999]

    def best_with(chosen):
        m = location(capacity=25, sites=5)
        for site, each in m.open.items():
            each.fix(int(site in chosen))
        return by_highs(m)

    triples = [each for each in itertools.combinations(range(5), 3) if sum(prices[site] for site in each) <= 6e6]
    m = location(capacity=25, sites=5)
    m.budget = pyo.Constraint(expr=sum(price * m.open[site] for site, price in enumerate(prices)) <= 6e6)
    best = min(map(best_with, [*triples, *itertools.combinations(range(5), 2)]))
    assert solved(m, strategy=strategy).objective == pytest.approx(best, rel=1e-4)
    assert pyo.value(m.budget.body) <= 6e6


def mills(domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.make = pyo.Var(range(3), range(2), bounds=(0, 9), domain=domain)
    m.crew = pyo.Constraint(range(3), rule=lambda m, k: (1.1 + k) * m.make[k, 0] + 2 * m.make[k, 1] <= 12.5 + k)
    m.wood = pyo.Constraint(expr=sum(2 * m.make[k, 0] + 1.3 * m.make[k, 1] for k in range(3)) <= 27)
    m.cost = pyo.Objective(expr=-sum((5 + k) * m.make[k, 0] + (4 + 0.7 * k) * m.make[k, 1] for k in range(3)))
    return m


@pytest.mark.parametrize("strategy", CONTINUOUS)
def test_duals_come_back_in_the_users_units(strategy):
    tame, wild = mills(), mills()
    wild.wood.set_value(1e8 * wild.wood.body <= 27e8)
    wild.crew[1].set_value(1e-7 * wild.crew[1].body <= 13.5e-7)
    for m in (tame, wild):
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solved(wild, strategy=strategy, rel_gap=1e-9).objective == pytest.approx(by_highs(tame))
    assert 1e8 * wild.dual[wild.wood] == pytest.approx(tame.dual[tame.wood], rel=1e-5)
    assert 1e-7 * wild.dual[wild.crew[1]] == pytest.approx(tame.dual[tame.crew[1]], rel=1e-5)


@pytest.mark.parametrize("strategy", CONTINUOUS)
def test_an_unused_penalty_neither_earns_money_nor_widens_the_gap(strategy):
    m = mills()
    m.extra = pyo.Var(range(4), bounds=(0, None))
    for row, extra in zip([*m.crew.values(), m.wood], m.extra.values(), strict=True):
        row.set_value(row.body - extra <= row.upper)
    m.cost.set_value(1e-4 * m.cost.expr + 1e9 * sum(m.extra.values()))
    report = solved(m, strategy=strategy)
    assert [each.value for each in m.extra.values()] == [0, 0, 0, 0]
    assert report.objective == pytest.approx(1e-4 * by_highs(mills()), rel=1e-6)
    assert report.objective - report.bound <= 1e-6 * abs(report.objective)


@pytest.mark.parametrize("seed", range(6))
def test_a_row_that_adds_up_huge_costs_is_allowed_its_rounding(seed):
    needs, prices = np.random.default_rng(seed).uniform(1e4, 5e4, (2, 200))
    m = pyo.ConcreteModel()
    m.make, m.total = pyo.Var(range(200), bounds=lambda _, t: (needs[t], None)), pyo.Var()
    m.account = pyo.Constraint(expr=m.total == sum(prices[t] * m.make[t] for t in m.make))
    m.cost = pyo.Objective(expr=m.total)
    assert solved(m).objective == pytest.approx(needs @ prices, rel=1e-11)


@pytest.mark.parametrize("strategy", INTEGER)
def test_a_tiny_coefficient_counts(strategy):
    m = pyo.ConcreteModel()
    m.bytes, m.rent = pyo.Var(range(4), bounds=(0, None)), pyo.Var(range(4), domain=pyo.Binary)
    m.need = pyo.Constraint(range(4), rule=lambda m, k: 1e-9 * m.bytes[k] + 5 * m.rent[k] >= 5)
    m.most = pyo.Constraint(expr=sum(m.rent.values()) <= 4)
    m.cost = pyo.Objective(expr=1e-6 * sum(m.bytes.values()) + 9000 * sum(m.rent.values()))
    assert solved(m, strategy=strategy).objective == pytest.approx(4 * 5e9 * 1e-6)


def test_a_coefficient_that_no_scaling_saves_is_named():
    m = mills()
    m.wood.set_value(m.wood.body + 1e-30 * m.make[0, 0] <= 27)
    m.crew[0].set_value(m.crew[0].body + 1e-30 * m.make[2, 1] <= 12.5)
    with pytest.warns(UserWarning, match=r"1e-30 of make\[2,1\] in constraint crew\[0\]"):
        assert solved(m).objective == pytest.approx(by_highs(mills()))


def test_a_failure_names_the_widest_ranges(monkeypatch):
    m, solver = mills(), pyo.SolverFactory("decomp")
    m.crew[0].set_value(m.crew[0].body + 1e9 * m.make[2, 1] <= 12.5)
    monkeypatch.setattr("pyomo_decomp.core.certificate.dual_bound", lambda *_: -np.inf)
    solver.solve(m, load_solutions=False)
    assert "constraint crew[0] (1.1e+00 to 1.0e+09), variable make[2,1] (1.3e+00 to" in solver.report.message


@pytest.mark.parametrize("strategy", INTEGER)
def test_values_fixed_at_a_solvers_answer_still_satisfy_their_rows(strategy):
    m = mills(pyo.Integers)
    m.pick, m.share = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(range(2))
    for each, value in zip([*m.pick.values(), *m.share.values()], [1 - 4e-7, 0, 0.5, 0.4999996], strict=True):
        each.fix(value, skip_validation=True)
    m.one = pyo.Constraint(range(2), rule=lambda m, k: sum((m.pick, m.share)[k].values()) == 1)
    m.wood.set_value(m.wood.body <= 27 * m.pick[0])
    assert solved(m, strategy=strategy).objective == pytest.approx(by_highs(mills(pyo.Integers)))


def test_an_infinite_capacity_restricts_nothing_and_an_infinite_need_is_refused():
    m = mills()
    m.capacity = pyo.Param(initialize=np.inf, mutable=True)
    m.limit = pyo.Constraint(expr=m.make[0, 0] <= m.capacity + m.make[1, 0])
    assert solved(m).objective == pytest.approx(by_highs(mills()))
    m.capacity = -np.inf
    with pytest.raises(decomp.InputError, match="constant in constraint limit"):
        solved(m)


def test_a_deactivated_block_is_refused():
    m = pyo.ConcreteModel()
    m.part = mills()
    m.part.deactivate()
    with pytest.raises(decomp.InputError, match="part is deactivated"):
        solved(m.part)


def test_a_run_that_cycles_is_stopped_and_solved_another_way(monkeypatch):
    draw = np.random.default_rng(0)
    matrix, ones = draw.random((30, 30)), np.ones(30)
    problem = Problem.linear(ones, matrix, (ones, ones * np.inf), (0 * ones, ones * np.inf))
    expected = Highs(problem, Clock()).optimum().objective
    monkeypatch.setattr("pyomo_decomp.backends.protocol.LEAST_PIVOTS", 2)
    monkeypatch.setattr("pyomo_decomp.backends.protocol.PIVOTS_A_LINE", 0)
    assert Highs(problem, Clock()).run() == "iteration_limit"
    assert Highs(problem, Clock()).optimum().objective == pytest.approx(expected)


def _integer_optimum(strategy):
    return solved(mills(pyo.Integers), strategy=strategy).objective


@pytest.mark.skipif(sys.platform != "linux", reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("strategy", ["auto", "price"])
def test_a_forked_child_solves_after_its_parent(strategy):
    expected = by_highs(mills(pyo.Integers))
    assert _integer_optimum(strategy) == pytest.approx(expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_integer_optimum, (strategy,)).get(120) == pytest.approx(expected)


@pytest.mark.parametrize("seed", [pytest.param(60247, id="beside a slack"), pytest.param(60981, id="in other units")])
def test_the_digits_that_a_big_m_took_from_its_side_shut_no_point_out(seed):
    assert hostile.judge(hostile.hostile(seed), "resource")[0] == "proven"


@pytest.mark.parametrize("strategy", ["direct", "resource"])
def test_a_tiny_cost_on_a_wide_range_counts_beside_penalties(strategy):
    assert hostile.judge(hostile.hostile(62302), strategy)[0] == "proven"


def test_a_small_fixed_value_keeps_its_switch_off():
    """The row is `x + 1e7 z <= 1e7` with `x` fixed at 0.0016, and `z` would earn 3.82."""
    verdict, report = hostile.judge(hostile.hostile(63047), "auto")
    assert (verdict, report.objective) == ("proven", pytest.approx(49 / 3))


def test_a_hair_of_slack_is_bought_where_it_pays():
    """A slack of 4.6e-6 at a penalty of 1e6 lets in a whole point that is better by 18."""
    verdict, report = hostile.judge(hostile.hostile(70651), "auto")
    assert (verdict, report.objective) == ("proven", pytest.approx(-24.936026))


def test_a_penalty_past_the_largest_coefficient_still_helps_to_cut_a_big_m():
    assert hostile.judge(hostile.hostile(72019), "direct")[0] == "proven"


def test_a_search_that_is_lost_among_slacks_seeks_a_point_without_them():
    verdict, report = hostile.judge(hostile.hostile(72319), "direct")
    assert verdict == "proven" and any(each.phase == "no slack" for each in report.history)


def test_bounded_slacks_keep_an_optimum_that_pays_penalties(monkeypatch):
    monkeypatch.setattr(tamed_forms, "LONG_SEARCH", 0.0)
    cases = [case for case in map(hostile.hostile, range(1, 50, 2)) if "penalty" in case.traits]
    runs = [hostile.judge(case, "direct") for case in cases]
    assert {verdict for verdict, _ in runs} == {"proven"}
    assert any(each.phase == "no slack" for _, report in runs for each in report.history)


def test_a_row_without_variables_is_judged_in_the_units_of_the_others():
    """All rows are in units of 7e-8, and this one asks that 0 be at most -13 of them."""
    verdict, report = hostile.judge(hostile.hostile(80196), "auto")
    assert (verdict, report.status) == ("proven", "infeasible")


def test_a_bound_allows_for_a_free_variable_that_is_known_to_lie_far_out():
    assert hostile.judge(hostile.hostile(80260), "proximal")[0] == "proven"


@pytest.mark.parametrize("unit", [1.0, 2.0**-9])
def test_an_equation_of_integers_may_miss_only_by_what_its_data_have_lost(unit):
    def holds(weights):
        side = np.array([unit * (weights.sum() + 2e-7)])
        problem = Problem.linear(np.zeros(3), unit * weights[None], (side, side), (np.zeros(3), np.full(3, 9.0)))
        problem.integer[:] = True
        return certificate.is_feasible(problem, np.ones(3))

    roots = np.sqrt([2.0, 3.0, 5.0])
    assert [holds(each) for each in (roots, roots.round(6), roots.astype(np.float32) * np.ones(3))] == [
        False,
        True,
        True,
    ]


def test_a_big_m_in_rows_of_integers_with_large_entries_shuts_no_point_out():
    assert hostile.judge(hostile.hostile(10091), "direct")[0] == "proven"
