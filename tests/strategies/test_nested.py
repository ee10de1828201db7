"""Nested Benders, and the regularisers of the cut master."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.masters import nested
from pyomo_decomp.masters.cut_master import CutMaster
from tests.models import highs_optimum, solve
from tests.random_lps import assert_solves, oracle, random_lp, random_tree

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
PURE = {"method": "nested_benders", "finish": False}


@pytest.fixture
def masters_below(monkeypatch):
    """The number of blocks of each master that is itself a block."""
    counts, build = [], nested.NestedBlocks.__init__

    def counted(self, problem, partition, *rest):
        counts.append(partition.block_count)
        build(self, problem, partition, *rest)

    monkeypatch.setattr(nested.NestedBlocks, "__init__", counted)
    return counts


def reservoir(stages, children, has_copies=False):
    """Water is stored or sold, and inflows and prices branch. With copies, each scenario has its own variables."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    nodes = [(t, n) for t in range(stages) for n in range(children**t)]
    inflow, price = ({node: rng.uniform(*span) for node in nodes} for span in ((0, 8), (1, 5)))
    leaves = children ** (stages - 1)
    index = [(t, s) for s in range(leaves) for t in range(stages)] if has_copies else nodes
    m.level, m.spill = pyo.Var(index, bounds=(0, 12)), pyo.Var(index, bounds=(0, None))
    m.sell = pyo.Var(index, bounds=(0, 6))

    def node(t, n):
        return (t, n // children ** (stages - 1 - t)) if has_copies else (t, n)

    @m.Constraint(index)
    def balance(m, t, n):
        before = m.level[t - 1, n if has_copies else n // children] if t else 5
        return m.level[t, n] == before + inflow[node(t, n)] - m.sell[t, n] - m.spill[t, n]

    m.head = pyo.Constraint(index, rule=lambda m, t, n: m.sell[t, n] <= 2 + 0.5 * m.level[t, n])
    weights = {each: 1 / leaves if has_copies else children ** -each[0] for each in index}
    m.profit = pyo.Objective(expr=sum(weights[i] * price[node(*i)] * m.sell[i] for i in index), sense=pyo.maximize)
    if has_copies:
        m.decomp_block, m.ties = pyo.Suffix(), pyo.ConstraintList()
        for t, s in index:
            m.decomp_block[m.balance[t, s]] = m.decomp_block[m.head[t, s]] = s
            if s and node(t, s) == node(t, s - 1):
                for each in (m.level, m.sell, m.spill):
                    m.decomp_block[m.ties.add(each[t, s] == each[t, s - 1])] = decomp.COUPLING
    return m


@pytest.mark.parametrize("children", [1, 2])
@pytest.mark.parametrize("batch", range(2))
def test_random_trees_and_chains_agree_with_highs(batch, children, masters_below):
    models = [random_tree(seed, children) for seed in range(15 * batch, 15 * batch + 15)]
    assert {isinstance(oracle(each), str) for each in models} == {True, False}
    for each in models:
        assert_solves(each, **PURE)
    assert len(masters_below) > 15


@pytest.mark.parametrize("has_copies", [False, True])
def test_a_scenario_tree_gets_a_master_for_each_stage(has_copies, masters_below):
    m = reservoir(4, 3, has_copies)
    report = solve(m, **PURE)
    assert (report.status, report.method) == ("optimal", "nested_benders")
    assert report.objective == pytest.approx(highs_optimum(m))
    assert masters_below == [3, 9]


def test_a_long_staircase_has_a_limited_number_of_stages(masters_below):
    m = reservoir(200, 1)
    assert solve(m, **PURE).objective == pytest.approx(highs_optimum(m))
    assert 3 <= len(masters_below) < 24


def test_an_infeasible_late_stage_is_named():
    m = reservoir(5, 2)
    m.order = pyo.Constraint(expr=m.sell[3, 5] + m.level[3, 5] >= 30)
    report = solve(m, **PURE)
    assert report.status == "infeasible" and "order" in report.message


def test_integers_are_refused():
    m = reservoir(3, 2)
    m.sell.domain = pyo.Integers
    with pytest.raises(decomp.InputError, match="needs continuous variables"):
        solve(m, **PURE)


@pytest.mark.parametrize("backend", ["highs", "gurobi"])
@pytest.mark.parametrize("regularization", ["box", "level"])
def test_each_regulariser_agrees_with_highs(regularization, backend, monkeypatch):
    pytest.importorskip("gurobipy" if backend == "gurobi" else "highspy")
    found, interior_point = [], CutMaster.interior_point
    monkeypatch.setattr(CutMaster, "interior_point", lambda *args: found.append(interior_point(*args)) or found[-1])
    for seed in range(15):
        assert_solves(
            random_lp(seed, "both"), method="benders", finish=False, regularization=regularization, backend=backend
        )
    assert any(each is not None for each in found) == (regularization == "level")
