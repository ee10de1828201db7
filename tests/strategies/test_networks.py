"""Network design under many scenarios."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.partition import BORDER, LINKED, Partition
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.search.networks.design import NetworkDesign, network_design
from pyomo_decomp.search.networks.inequalities import NetworkInequalities
from tests.models import solve
from tests.random_milps import as_integer_model, assert_solves, oracle
from tests.random_stages import network_scenarios


def design_of(case):
    lp = case.lp
    problem = Problem.linear(lp.cost, lp.matrix, (lp.row_lower, lp.row_upper), (lp.lower, lp.upper))
    problem.integer[:] = case.integer
    rows = np.array([mark if isinstance(mark, int) else BORDER for mark in lp.row_marks])
    columns = np.array([mark if isinstance(mark, int) else LINKED for mark in lp.column_marks])
    return network_design(problem, Partition(rows, columns, rows.max() + 1))


@pytest.mark.parametrize("first", [0, 8])
def test_random_networks_agree_with_highs(first):
    cases = [network_scenarios(seed) for seed in range(first, first + 8)]
    assert sum(design_of(case) is not None for case in cases) >= 7
    assert {assert_solves(case, strategy="resource", finish=False).method for case in cases} == {"benders"}


def test_no_inequality_shuts_out_a_feasible_design():
    checked = 0
    for seed in range(16, 24):
        case, rng = network_scenarios(seed), np.random.default_rng(seed)
        lp, columns = case.lp, np.flatnonzero(case.integer)
        values = rng.random(len(columns)) * (rng.random(len(columns)) < 0.4)
        cuts = NetworkInequalities(design_of(case), columns, Clock()).violated(values)
        assert (cuts.constants + cuts.slopes @ values > 0).all()
        for constant, slopes in list(zip(cuts.constants, cuts.slopes.toarray(), strict=True))[:4]:
            least = milp(
                -np.pad(slopes, (0, len(lp.cost) - len(columns))),
                constraints=LinearConstraint(lp.matrix, lp.row_lower, lp.row_upper),
                bounds=Bounds(lp.lower, lp.upper),
                integrality=case.integer,
            )
            assert least.status == 2 or least.fun >= constant - 1e-6
            checked += least.status == 0
    assert checked >= 15


@pytest.mark.parametrize(
    ("supplies", "parts"),
    [
        ([[3], [4], [-7]], 1),
        ([[3], [-3], [5], [-5]], 2),
        ([[3, 1], [-3, 2], [5, -1], [-5, -2]], 1),
        ([[1], [-1]] * 3, 3),
    ],
)
def test_terminals_may_part_only_where_they_balance_in_every_scenario(supplies, parts):
    none = np.empty(0, dtype=int)
    assert NetworkDesign(none, none, none, none, np.array(supplies, dtype=float)).most_components() == parts


@pytest.mark.parametrize("change", ["a leak", "a gain", "flows below zero", "a shortage"])
def test_a_near_miss_is_no_network(change):
    case = network_scenarios(1)
    assert design_of(case) is not None
    lp, flow = case.lp, int(case.integer.sum())
    node = np.flatnonzero((lp.row_lower == lp.row_upper) & (lp.matrix[:, flow] != 0))[0]
    if change == "flows below zero":
        lp.lower[flow] = -2
    elif change == "a shortage":
        lp.row_lower[node] -= 5
    else:
        lp.matrix[node, flow] *= {"a leak": 0.0, "a gain": 1.5}[change]
    assert design_of(case) is None
    assert_solves(case, strategy="resource")


def test_auto_chooses_it_and_a_stopped_search_resumes(favourites_win, tmp_path):
    case = network_scenarios(1)
    whole = solve(as_integer_model(case))
    stopped = solve(as_integer_model(case), iteration_limit=len(whole.history) - 1, checkpoint=tmp_path / "solve")
    resumed = solve(model := as_integer_model(case), checkpoint=tmp_path / "solve")
    assert (stopped.status, resumed.status, resumed.method) == ("iteration_limit", "optimal", "benders")
    assert "cut-set" in resumed.reason and np.isclose(pyo.value(model.objective), oracle(case), rtol=1e-4)
