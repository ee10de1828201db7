import sys

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks import families
from tests.instances import FOLDER, needs_instances
from tests.models import anonymous, assert_valid, lasdon, names
from tests.random_lps import as_model, random_lp

SIZES = {
    "planning": (12, 60),
    "multiflow": (4, 25),
    "two_stage": (4, 40),
    "facility": (10,),
    "cutting_stock": (10, 60),
    "assignment": (4, 25),
    "lot_sizing": (5, 60),
}


def first_index(component):
    return np.atleast_1d(component.index())[0]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("family", "size"), [(family, size) for family, sizes in SIZES.items() for size in sizes])
def test_natural_blocks_of_the_families(family, size, shuffled):
    original = families.FAMILIES[family](size, seed=size)
    model, origin = anonymous(original) if shuffled else (original, {})
    structure = decomp.detect(model)
    assert_valid(structure, model)
    assert len(structure.blocks) == size
    for block in structure.blocks:
        assert len({first_index(origin.get(id(variable), variable)) for variable in block.variables}) == 1
    assert len(structure.linking_variables) == (20 if family in ("two_stage", "facility") else 0)
    masters = [origin.get(id(variable), variable).parent_component().name for variable in structure.master_variables]
    # A set-up after an item's last demand has a zero in the item's own row, so it is a master variable too.
    assert [name for name in masters if name != "setup"] == ["overtime"] * 20 * (family == "lot_sizing")
    assert structure.identical_blocks == ([list(range(size))] if family == "cutting_stock" else [])


@needs_instances
@pytest.mark.parametrize(("name", "commodities"), [("ken-07", 49), ("ken-11", 121), ("pds-02", 11), ("pds-10", 11)])
def test_commodities(name, commodities):
    structure = decomp.detect(decomp.read_model(FOLDER / "lp" / f"{name}.mps.gz"))
    assert (len(structure.blocks), structure.kind) == (commodities, "coupled")
    assert len({len(block.variables) for block in structure.blocks}) == 1


def random_rows(model, rng, groups, count, length):
    """Add `count` rows on `length` random variables of each group."""
    for _ in range(count):
        for group in groups:
            chosen = rng.choice(group, length, replace=False)
            model.rows.add(sum(rng.uniform(-1, 2) * model.x[int(j)] for j in chosen) <= 5)


def blank(variables):
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(variables), bounds=(0, 1)), pyo.ConstraintList()
    m.cost = pyo.Objective(expr=-sum(m.x.values()))
    return m


def test_independent_blocks():
    m = blank(50)
    random_rows(m, np.random.default_rng(0), np.arange(50).reshape(5, 10), 12, 4)
    structure = decomp.detect(m)
    assert (structure.kind, len(structure.blocks), structure.coupling_constraints) == ("independent", 5, [])


@pytest.mark.parametrize("shuffled", [False, True])
def test_rows_and_columns_at_once(shuffled):
    m = families.two_stage(12)
    m.service = pyo.Constraint(
        range(3), rule=lambda m, c: sum(m.short[w, c + k] for w in range(12) for k in (0, 5, 9)) <= 9
    )
    structure = decomp.detect(anonymous(m)[0] if shuffled else m)
    assert structure.kind == "both"
    assert [len(structure.blocks), len(structure.linking_variables), len(structure.coupling_constraints)] == [12, 20, 3]


@pytest.mark.parametrize("shuffled", [False, True])
def test_staircase(shuffled):
    rng, m = np.random.default_rng(1), blank(16 * 30 + 2)
    random_rows(m, rng, [np.arange(30 * stage, 30 * stage + 32) for stage in range(16)], 40, 5)
    m = anonymous(m)[0] if shuffled else m
    structure = decomp.detect(m)
    assert_valid(structure, m)
    assert structure.kind == "staircase", structure
    assert len(structure.blocks) >= 4
    assert len(structure.linking_variables) <= 2 * (len(structure.blocks) - 1)


@pytest.mark.parametrize("has_metis", [True, False])
def test_partitioning_finds_blocks_when_the_border_looks_like_any_row(has_metis, monkeypatch):
    if not has_metis:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    rng, m = np.random.default_rng(2), blank(240)
    random_rows(m, rng, np.arange(240).reshape(6, 40), 70, 4)
    random_rows(m, rng, [np.arange(240)], 8, 4)
    structure = decomp.detect(anonymous(m)[0])
    assert (structure.source, len(structure.blocks), len(structure.coupling_constraints)) == (
        "graph partitioning",
        6,
        8,
    )


def test_the_block_hierarchy():
    m = pyo.ConcreteModel()

    @m.Block(range(2))
    def region(region, _):
        @region.Block(range(3))
        def plant(plant, _):
            plant.x = pyo.Var(range(9), bounds=(0, 1))
            plant.mix = pyo.Constraint(range(4), rule=lambda b, i: sum((i + j) % 5 * b.x[j] for j in b.x) <= 9)

        region.quota = pyo.Constraint(expr=sum(plant.x[0] for plant in region.plant.values()) <= 1)

    m.total = pyo.Constraint(expr=m.region[0].plant[0].x[1] + m.region[1].plant[2].x[1] <= 1)
    structure = decomp.detect(m)
    assert (structure.source, len(structure.blocks)) == ("the model's Blocks", 6)
    assert names(structure.coupling_constraints) == ["region[0].quota", "region[1].quota", "total"]


def test_a_shared_index_finds_periods():
    rng, m = np.random.default_rng(3), pyo.ConcreteModel()
    periods = [f"week {week}" for week in range(7)]
    m.x = pyo.Var(range(12), periods, bounds=(0, 1))

    @m.Constraint(range(14), periods)
    def mix(m, i, t):
        carried = m.x[0, periods[periods.index(t) - 1]] if i == 0 else 0
        return sum(rng.uniform(-1, 1) * m.x[int(j), t] for j in rng.choice(12, 5 - (i == 0), replace=False)) <= carried

    structure = decomp.detect(m)
    assert (structure.source, len(structure.blocks)) == ("index 2 of x", 7)


def test_no_split_and_no_time():
    m = blank(3)
    m.rows.add(sum(m.x.values()) <= 1)
    for structure in (decomp.detect(m), decomp.detect(lasdon(), time_limit=0)):
        assert (structure.kind, len(structure.blocks), structure.coupling_constraints) == ("none", 1, [])


@pytest.mark.parametrize("border", ["rows", "columns", "both"])
def test_every_detected_split_is_valid(border):
    for seed in range(25):
        model = as_model(random_lp(seed, border), annotate=False)
        assert_valid(decomp.detect(model), model)


def test_blocks_that_differ_in_one_number_are_not_identical():
    m = families.cutting_stock(12)
    m.cut[1, 7].setub(0)
    m.rolls_used.expr += m.use[2]
    m.order[3].set_value(m.order[3].body + m.cut[4, 3] >= 1)
    assert decomp.detect(m).identical_blocks == [[0, 3, *range(5, 12)]]


def test_graph():
    m = lasdon()
    graph = decomp.detect(m).graph()
    assert nx.utils.edges_equal(graph.edges, [(0, ("coupling", 0)), (1, ("coupling", 0))])
    assert graph.nodes["coupling", 0]["component"] is m.shared
