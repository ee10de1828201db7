import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment
from pyomo_decomp.search import branch_and_price
from pyomo_decomp.search.enumeration import closing, listed, search
from tests.models import highs_optimum, solve


@pytest.fixture
def closed(monkeypatch):
    """Every node is listed at once, and no heuristic finds the optimum first. Gives what became of each list."""
    monkeypatch.setattr(closing, "LEAST_EFFORT", 0.0)
    monkeypatch.setattr(closing, "STRETCH", 1e4)
    monkeypatch.setattr(branch_and_price, "HEURISTICS_BEFORE_LISTS", [])
    outcomes, searched = [], closing.Enumeration._searched

    def recorded(*arguments):
        outcomes.append((yield from searched(*arguments)))
        return outcomes[-1]

    monkeypatch.setattr(closing.Enumeration, "_searched", recorded)
    return outcomes


def packing(seed):
    """Jobs in rows of every sense, bins that may cost money to open, a side row of mixed signs, and either sense."""
    rng = np.random.default_rng(seed)
    bins, jobs = range(rng.integers(4, 7)), range(rng.integers(10, 15))
    weight = rng.integers(1, 60, (len(bins), len(jobs)))
    cost = (70 - weight + rng.integers(-8, 9, weight.shape) + rng.random(weight.shape) * (seed % 2)).tolist()
    has_switches, sign = seed % 3 == 0, rng.choice([1, -1])
    room = ((0.8 + 0.3 * has_switches) * weight.sum(1) / len(bins)).round().tolist()
    m = pyo.ConcreteModel()
    m.x, m.use = pyo.Var(bins, jobs, domain=pyo.Binary), pyo.Var(bins, domain=pyo.Binary)
    m.fits, m.shared = pyo.ConstraintList(), pyo.ConstraintList()
    for i in bins:
        m.fits.add(sum(int(weight[i, j]) * m.x[i, j] for j in jobs) <= room[i] * (m.use[i] if has_switches else 1))
    for j in jobs:
        low, high = [(1, 1), (1, 1), (1, 1), (1, None), (1, 2), (None, 1)][rng.integers(6)]
        factor = float(rng.choice([1, 3]))
        m.shared.add((low and factor * low, factor * sum(m.x[:, j]), high and factor * high))
    m.shared.add((-3, sum(int(rng.integers(-2, 3)) * each for each in m.x.values()), 2))
    total = sum(cost[i][j] * m.x[i, j] for i, j in m.x) + 25 * has_switches * sum(m.use[i] for i in bins) + 7.5
    m.cost = pyo.Objective(expr=sign * total, sense=pyo.minimize if sign > 0 else pyo.maximize)
    m.decomp_block = pyo.Suffix()
    m.decomp_block[m.shared] = decomp.COUPLING
    return m, sign


@pytest.mark.parametrize("has_trials", [False, True])
def test_listed_columns_give_the_optimum_and_only_valid_bounds(closed, monkeypatch, has_trials):
    monkeypatch.setattr(branch_and_price.BranchAndPrice, "gains_by_cutoff", lambda *_: has_trials)
    for seed in range(30):
        m, sign = packing(seed)
        expected, report = highs_optimum(m), solve(m, strategy="price", rel_gap=1e-7)
        assert report.objective == pytest.approx(expected, rel=1e-6)
        assert all(sign * (each.bound - expected) <= 1e-5 for each in report.history if each.bound is not None)
    assert closed.count(True) >= 3
    assert all(closed)


def test_a_list_has_just_the_points_within_the_gap(closed, monkeypatch):
    checked, list_points = [], closing.Enumeration._list

    def compared(self, restriction, pricing, gap):
        blocks, points = found = list_points(self, restriction, pricing, gap)
        problem, partition = self._aggregate.problem, self._aggregate.partition
        for block in range(partition.block_count):
            span, rows = self._aggregate.span(block), np.flatnonzero(partition.row_block == block)
            every = np.array(list(itertools.product((0, 1), repeat=span.stop - span.start)))
            fits = (every @ problem.matrix[rows].toarray()[:, span].T <= problem.row_upper[rows]).all(axis=1)
            every = every[fits & ((every >= restriction.lower[span]) & (every <= restriction.upper[span])).all(axis=1)]
            costs = every @ pricing.cost[span]
            own = set(map(tuple, points[np.flatnonzero(blocks == block)].toarray()[:, span]))
            assert set(map(tuple, every[costs <= costs.min() + gap])) <= own
            assert own <= set(map(tuple, every[costs <= costs.min() + gap + 1e-4]))
            checked.append(len(own))
        return found

    monkeypatch.setattr(closing.Enumeration, "_list", compared)
    for seed in range(4):
        solve(packing(seed)[0], strategy="price")
    assert max(checked) > 5


@pytest.mark.parametrize("obstacle", ["too many columns", "a failed search"])
def test_the_tree_goes_on_where_a_list_does_not_close_a_node(closed, monkeypatch, obstacle):
    if obstacle == "too many columns":
        monkeypatch.setattr(closing, "MOST_COLUMNS", 3)
    else:
        monkeypatch.setattr(listed.ListedMaster, "search", lambda *_: search.FAILED)
    for seed in range(3):
        m = assignment(6, seed)
        assert solve(m, strategy="price").objective == pytest.approx(highs_optimum(m))
    assert not any(closed)


def medians(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    places, demands, sites = rng.integers(0, 100, (24, 2)), rng.integers(1, 21, 24).tolist(), range(24)
    distances, room = np.hypot(*(places[:, None] - places).T).round().tolist(), round(sum(demands) / 6 / 0.93)
    m.x, m.open = pyo.Var(sites, sites, domain=pyo.Binary), pyo.Var(sites, domain=pyo.Binary)
    m.served = pyo.Constraint(sites, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.fits = pyo.Constraint(sites, rule=lambda m, i: sum(demands[j] * m.x[i, j] for j in sites) <= room * m.open[i])
    m.count = pyo.Constraint(expr=sum(m.open.values()) == 6)
    m.cost = pyo.Objective(expr=sum(distances[i][j] * m.x[i, j] for i, j in m.x))
    m.decomp_block = pyo.Suffix()
    m.decomp_block[m.served] = m.decomp_block[m.count] = decomp.COUPLING
    return m


def test_subset_row_cuts_raise_the_bounds_of_lists_and_keep_the_optimum(closed, monkeypatch):
    monkeypatch.setattr(closing, "LEAST_FOR_CUTS", 0)
    monkeypatch.setattr(closing, "SLOW_SHARE", 1e-6)
    revisions, revised = [], listed.ListedMaster.revised

    def recorded(self, *arguments):
        if len(self.triples):
            revisions.append(self.path.bound[0] - recorded.bound)
        recorded.bound = self.path.bound[0]
        return revised(self, *arguments)

    monkeypatch.setattr(listed.ListedMaster, "revised", recorded)
    for m in [medians(seed) for seed in range(3)] + [assignment(6, 0)]:
        assert solve(m, strategy="price").objective == pytest.approx(highs_optimum(m))
    assert all(closed) and max(revisions) > 0.1
