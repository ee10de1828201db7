"""Each heuristic by itself, against HiGHS's optimum of the full model."""

from contextlib import contextmanager
from functools import partial
from itertools import islice

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp.blocks.workers import Workers
from pyomo_decomp.core import certificate
from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.heuristics import first_points, neighbourhood_search
from pyomo_decomp.heuristics.parameters import HeuristicParameters
from pyomo_decomp.heuristics.state import State
from pyomo_decomp.plugin.reading import read_pyomo
from pyomo_decomp.strategies.relaxation import solve_relaxation
from pyomo_decomp.structure.detectors.families import variable_indices
from tests.models import highs_optimum, solve
from tests.mutation import families


def lots():
    return families.lot_sizing(np.random.default_rng(3))


@contextmanager
def state_of(model):
    reading, settings = read_pyomo(model), Settings(threads=1)
    with Workers(settings, Clock()) as workers:
        relaxed, parameters = solve_relaxation(reading.problem, workers), HeuristicParameters(min_integral_share=0)
        yield State(reading.problem, settings, workers, parameters, relaxed, partial(variable_indices, reading))


@pytest.mark.parametrize(
    "heuristic",
    [lambda state: first_points.rens(state, state.relaxation), first_points.dive, first_points.relax_and_fix],
    ids=["rens", "dive", "relax-and-fix"],
)
def test_a_first_point_is_feasible_and_near_the_optimum(heuristic):
    with state_of(lots()) as state:
        point = list(heuristic(state))[-1].point
    assert certificate.is_feasible(state.problem, point)
    assert 1 - 1e-9 <= state.problem.objective(point) / highs_optimum(lots()) < 1.25


@pytest.mark.parametrize("source", neighbourhood_search.NEIGHBOURHOODS, ids=lambda source: source.__module__)
def test_each_neighbourhood_leads_from_a_poor_point_to_the_optimum(source, monkeypatch):
    monkeypatch.setattr(neighbourhood_search, "NEIGHBOURHOODS", [source])
    model, poor = (families.unit_commitment(np.random.default_rng(2)) for _ in range(2))
    poor.cost.sense = pyo.maximize
    pyo.SolverFactory("highs").solve(poor)
    optimum = highs_optimum(model)
    with state_of(model) as state:
        assert state.offer(read_pyomo(poor).values()) and state.incumbent.objective > 1.1 * optimum
        for _ in islice(neighbourhood_search.search_neighbourhoods(state), 80):
            if state.incumbent.objective <= 1.001 * optimum:
                break
    assert 1 - 1e-9 <= state.incumbent.objective / optimum <= 1.001


def test_indices_are_numbered_in_the_order_of_the_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], [30, 10, 20], bounds=(0, 1))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    assert sorted(each.tolist() for each in variable_indices(read_pyomo(m))) == [[0, 0, 0, 1, 1, 1], [0, 1, 2, 0, 1, 2]]


def test_a_start_that_sets_only_some_variables_is_completed():
    model = lots()
    model.setup[:, :] = 1
    first = solve(model, warmstart=True).history[0]
    assert first.phase == "resumed" and first.objective > highs_optimum(lots())
