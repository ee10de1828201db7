import gc

import pyomo.environ as pyo
import pytest

import pyomo_decomp  # noqa: F401


def test_a_solve_leaves_the_collector_as_it_was_even_when_it_fails():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x)
    before, during = gc.get_threshold(), []

    def fail(_):
        during.append(gc.get_threshold())
        raise KeyError

    with pytest.raises(KeyError):
        pyo.SolverFactory("decomp").solve(model, callback=fail)
    assert during[0][2] > before[2]
    assert gc.get_threshold() == before
    assert gc.isenabled()
