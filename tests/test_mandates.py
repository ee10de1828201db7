import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import assignment, planning, two_stage
from examples.inventory import inventory
from pyomo_decomp.strategies.mixed import allocation
from tests.models import highs_optimum, lasdon, two_blocks, two_rows
from tests.random_lps import as_model, oracle, random_lp


def assert_reproduces(mandate):
    """Solved alone, the mandate gives the block's part of the optimum, or a plan as good if it has a choice."""
    alone = mandate.to_model()
    for variable in mandate.variables:
        alone.x[str(variable)] = variable.value
    of_optimum = pyo.value(alone.objective)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(alone))
    assert pyo.value(alone.objective) == pytest.approx(of_optimum, rel=1e-6, abs=1e-5)
    if mandate.unique:
        found = [alone.x[str(variable)].value for variable in mandate.variables]
        assert found == pytest.approx([variable.value for variable in mandate.variables], abs=1e-5)


def test_lasdon():
    m = lasdon()
    first, second = mandates = decomp.decentralize(m)
    assert (first.quotas, first.prices) == ({m.shared: pytest.approx(15)}, {})
    assert (second.quotas, second.prices) == ({}, {m.shared: pytest.approx(1 / 3)})
    assert [(each.unique, each.prices_suffice) for each in mandates] == [(True, False), (True, True)]
    assert (m.x[1].value, m.dual[m.shared], mandates.objective) == pytest.approx((25 / 3, 1 / 3, 110 / 3))
    assert "would not decentralise the blocks 0." in str(mandates)
    assert str(first).splitlines()[1].split() == ["quota", "shared", "15"]


@pytest.mark.parametrize(
    ("alpha", "optimum", "plan", "prices", "suffice"),
    [
        (2, -25 / 6, [4 / 3, 2 / 3, 0, 0, 5 / 3], [7 / 6, 1 / 6], [False, False]),
        (4, -6, [5 / 3, 4 / 3, 0, 1, 2 / 3], [2 / 3, 1 / 6], [True, False]),
    ],
)
def test_two_blocks_and_two_rows(alpha, optimum, plan, prices, suffice):
    m = two_rows(alpha)
    mandates = decomp.decentralize(m)
    assert [mandates.objective, *(v.value for v in (*m.x.values(), *m.y.values()))] == pytest.approx([optimum, *plan])
    assert [-m.dual[row] for row in m.shared.values()] == pytest.approx(prices)
    assert [mandate.prices_suffice for mandate in mandates] == suffice
    for mandate in mandates:
        assert mandate.unique
        assert_reproduces(mandate)


@pytest.mark.parametrize("seed", range(9))
def test_inventory_models(seed):
    m = inventory(seed, ("weak", "medium", "strong")[seed % 3])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    mandates = decomp.decentralize(m)
    assert pyo.value(m.cost) == pytest.approx(highs_optimum(m), rel=1e-9)
    for row in m.shared.values():
        assert sum(row in mandate.quotas for mandate in mandates) == (abs(m.dual[row]) > 1e-9)
    for mandate in mandates:
        assert mandate.unique
        assert mandate.prices_suffice == (not mandate.quotas)
        assert_reproduces(mandate)


@pytest.mark.parametrize("border", ["rows", "columns", "both"])
def test_random_models(border):
    checked = []
    for lp in (random_lp(seed, border) for seed in range(40)):
        if not isinstance(oracle(lp), str) and np.abs(lp.cost).max() < 1e3:
            for mandate in decomp.decentralize(as_model(lp)):
                if mandate.variables:
                    assert_reproduces(mandate)
                    checked.append(mandate.unique)
    assert checked.count(True) > 10
    assert False in checked


@pytest.mark.parametrize(
    ("build", "options"), [(planning, {"strategy": "price"}), (two_stage, {"strategy": "resource"})]
)
def test_after_a_decomposed_solve(build, options):
    mandates = decomp.decentralize(build(12), **options)
    assert len(mandates) == 12
    assert len(mandates[0].linking_values) == (20 if build is two_stage else 0)
    for mandate in mandates:
        assert_reproduces(mandate)


def test_degeneracy_leaves_a_choice():
    m = two_blocks((1, 1))
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 14)
    mandates = decomp.decentralize(m)
    assert {(bool(mandate.quotas), mandate.unique) for mandate in mandates} == {(True, True), (False, False)}


def test_no_mandates_exist():
    infeasible, unbounded = lasdon(), lasdon()
    infeasible.shared.set_value(infeasible.shared.body >= 400)
    unbounded.shared.deactivate()
    unbounded.first.deactivate()
    for model, why in ((infeasible, "infeasible.*shared"), (unbounded, "unbounded"), (assignment(3), "is integer")):
        with pytest.raises(decomp.InputError, match=why):
            decomp.decentralize(model)


def assert_regular(edges, block, owners):
    for each in set(block):
        own = edges[np.ix_(owners == each, block == each)]
        assert len(own) == own.shape[1] == np.linalg.matrix_rank(own)


def test_diagonal_blocks_are_regular_even_where_a_matching_fails(monkeypatch):
    expansions, expand = [], allocation._by_expansion
    monkeypatch.setattr(allocation, "_by_expansion", lambda *given: expansions.append(1) or expand(*given))
    rng, block = np.random.default_rng(0), np.array([0, 0, 0, 1, 1, 2, 2])
    for _ in range(400):
        edges = rng.integers(-1, 2, (7, 7)).astype(float)
        if np.linalg.matrix_rank(edges) == 7:
            assert_regular(edges, block, allocation.allocate(edges, block))
    assert expansions


def test_the_matching_favours_the_diagonal():
    edges = np.array([[0.1, 1.0, 0.2], [0.2, 0.1, 1.0], [1.0, 0.3, 0.1]])
    assert allocation.allocate(edges, np.array([4, 5, 6])).tolist() == [5, 6, 4]
