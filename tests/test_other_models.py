"""Models written as other communities write them, with no hint of their blocks."""

import runpy
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import cutting_stock
from examples import dispatch, farmer, supply_chain, unit_commitment
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.portfolio.lineup import first_members
from pyomo_decomp.portfolio.survey import Survey
from pyomo_decomp.strategies.analysis import Analysis
from pyomo_decomp.structure.detection import find_layout
from tests.models import anonymous, highs_optimum, solve
from tests.random_lps import assert_solves, random_lp

TIES = ("chain", "star", "expectation")


def families(components):
    return {component.parent_component().local_name for component in components}


def assert_one_block_each(structure, count, key):
    assert len(structure.blocks) == count
    assert all(len(set(map(key, block.variables))) == 1 for block in structure.blocks)


def test_dispatch_splits_into_days():
    structure = decomp.detect(dispatch.build(3))
    assert_one_block_each(structure, 3, lambda variable: variable.index()[-1].date())
    assert families(structure.linking_variables) == {"generator_p_nom", "storage_p_nom", "link_p_nom"}


def test_a_chronology_splits_into_runs_of_hours():
    structure = decomp.detect(dispatch.build(4, cycle_hours=96))
    assert structure.kind == "linked"
    assert len(structure.linking_variables) == 20 + len(dispatch.BUSES) * len(structure.blocks)
    assert sum(len({row.index()[-1] for row in block.constraints}) for block in structure.blocks) == 96


def test_unit_commitment_splits_into_units():
    structure = decomp.detect(unit_commitment.build(7))
    assert_one_block_each(structure, 7, lambda variable: variable.index()[0])
    assert families(structure.coupling_constraints) == {"balance", "spinning"}


def test_a_supply_chain_splits_into_products_across_its_blocks():
    structure = decomp.detect(supply_chain.build(5))
    assert_one_block_each(structure, 5, lambda variable: np.atleast_1d(variable.index())[-1])
    assert families(structure.coupling_constraints) == {"line", "space"}


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("ties", TIES)
def test_the_farmer_splits_into_scenarios(ties, shuffled):
    original = farmer.build(12, ties=ties)
    model, origin = anonymous(original) if shuffled else (original, {})
    structure = decomp.detect(model)
    assert_one_block_each(structure, 12, lambda variable: origin.get(id(variable), variable).parent_block().index())
    assert families(origin.get(id(row), row) for row in structure.coupling_constraints) == {"non_anticipativity"}


TINY = {
    "dispatch": lambda: dispatch.build(1, cycle_hours=8),
    "unit commitment": lambda: unit_commitment.build(3, hours=6),
    "supply chain": lambda: supply_chain.build(2),
    **{f"farmer, {ties}": lambda ties=ties: farmer.build(5, ties=ties) for ties in TIES},
}


@pytest.mark.parametrize("name", TINY)
def test_strategies_agree_with_highs(name):
    model = TINY[name]()
    optimum = highs_optimum(model)
    for strategy in ("auto", "price", "resource"):
        report = solve(model, strategy=strategy, time_limit=40)
        assert (report.status, report.strategy) == ("optimal", strategy.replace("auto", "direct"))
        assert report.objective == pytest.approx(optimum, rel=1e-4 if name == "unit commitment" else 2e-6)


def cutting_with_three_knives(rolls):
    m = cutting_stock(rolls)
    m.knives = pyo.Constraint(range(rolls), rule=lambda m, roll: sum(m.cut[roll, :]) <= 3)
    return m


@pytest.mark.parametrize(
    ("build", "strategy"),
    [
        (lambda: farmer.build(900), "resource"),
        (lambda: farmer.build(150, ties="expectation"), "resource"),
        (lambda: unit_commitment.build(60, hours=6), "direct"),
        (lambda: cutting_with_three_knives(160), "price"),
    ],
    ids=["chain", "expectation", "unlike integer blocks", "identical integer blocks"],
)
def test_what_auto_chooses_where_factors_are_dense(build, strategy, dense_factors):
    reading = read_pyomo(build())
    survey = Survey(Analysis(reading.problem, Clock()), Settings(), lambda: find_layout(reading, 40))
    assert first_members(survey)[0].strategy == strategy


def with_tied_copies(lp, ties):
    """Each block gets its own copy of each linking column, with a share of its cost and only some of its bounds."""
    blocks = [mark for mark in dict.fromkeys(lp.row_marks) if mark is not decomp.COUPLING]
    count, rng = len(blocks), np.random.default_rng(0)
    for column in [j for j, mark in enumerate(lp.column_marks) if mark is decomp.LINKING and j not in lp.fixed]:
        holds = np.array([[mark == block for block in blocks] for mark in lp.row_marks])
        matrix = np.hstack([lp.matrix, lp.matrix[:, [column]] * holds])
        matrix[holds.any(axis=1), column] = 0
        unit = np.eye(matrix.shape[1])[[column, *range(-count, 0)]]
        others = {"chain": np.roll(unit, 1, axis=0), "star": unit[0], "expectation": unit.mean(axis=0)}[ties]
        rows = (unit - others)[ties != "expectation" :]
        cost = np.append(lp.cost, np.full(count, lp.cost[column] / (count + 1)))
        cost[column] /= count + 1
        lower, upper = np.append(lp.lower, np.full(count, -np.inf)), np.append(lp.upper, np.full(count, np.inf))
        for bounds in (lower, upper):
            other = -rng.integers(1, count + 1)
            bounds[[column, other]] = bounds[[other, column]]
        lp = replace(
            lp,
            cost=cost,
            matrix=np.vstack([matrix, rows]),
            row_lower=np.append(lp.row_lower, np.zeros(len(rows))),
            row_upper=np.append(lp.row_upper, np.zeros(len(rows))),
            lower=lower,
            upper=upper,
            row_marks=lp.row_marks + [decomp.COUPLING] * len(rows),
            column_marks=[*lp.column_marks[:column], decomp.COUPLING, *lp.column_marks[column + 1 :], *blocks],
        )
    return lp


@pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("border", ["columns", "both"])
def test_merged_copies_give_the_verdict_and_the_duals(border, ties):
    for seed in range(8):
        assert_solves(with_tied_copies(random_lp(seed, border), ties), strategy="resource", finish=False)


def test_a_block_of_nothing_but_copies_joins_the_master():
    m = farmer.build(30)
    m.plan = pyo.Var(m.fields, m.crops, domain=pyo.NonNegativeReals)
    m.beet_limit = pyo.Constraint(expr=sum(m.plan[:, "beets"]) <= 150)
    m.follow = pyo.Constraint(m.fields, m.crops, rule=lambda m, f, c: m.scenario["scen0"].acres[f, c] == m.plan[f, c])
    m.decomp_block = pyo.Suffix()
    m.decomp_block.update([(m.follow, decomp.COUPLING), (m.non_anticipativity, decomp.COUPLING)])
    report = solve(m, strategy="resource", finish=False, iteration_limit=25)
    assert (report.status, len(report.structure.blocks)) == ("optimal", 31)
    assert report.objective == pytest.approx(highs_optimum(m), rel=2e-6)


def test_the_ties_of_copies_whose_bounds_do_not_meet_are_named():
    m = farmer.build(8)
    m.scenario["scen2"].acres["hill", "corn"].setlb(60)
    m.scenario["scen5"].acres["hill", "corn"].setub(50)
    report = solve(m, strategy="resource")
    assert report.status == "infeasible"
    assert "non_anticipativity[scen1,hill,corn]" in report.message


@pytest.mark.parametrize("example", [dispatch, unit_commitment, supply_chain, farmer])
def test_the_scripts_run(example, capsys):
    runpy.run_path(example.__file__, run_name="__main__")
    assert "optimal" in capsys.readouterr().out
