"""The tests' oracle is `SolverFactory("highs")`. Older releases of Pyomo have HiGHS under another name."""

import signal
from dataclasses import replace

import pyomo.environ as pyo
import pytest

from pyomo_decomp.plugin.solver import Decomp
from pyomo_decomp.portfolio.parameters import Shares

if "highs" not in pyo.SolverFactory:
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))

# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def dense_factors(monkeypatch):
    """As if presolve and an interior point method were of no use, so that `auto` turns to the blocks."""
    monkeypatch.setattr("pyomo_decomp.portfolio.continuous.suits_barrier", lambda _: False)
    monkeypatch.setattr("pyomo_decomp.strategies.analysis.Analysis.reduction", None)


@pytest.fixture
def tune(monkeypatch):
    """Return a function that changes fields of the portfolio's parameters for the rest of the test."""
    return lambda **fields: monkeypatch.setattr(Decomp, "_parameters", replace(Decomp._parameters, **fields))


@pytest.fixture
def favourites_win(tune):
    """A favourite then starts on a model of any size, and ends the solve before HiGHS's first report counts."""
    tune(
        min_nonzeros=0,
        min_routing_nonzeros=0,
        heuristics_wait=1e9,
        others_wait=1e9,
        shares=Shares(favourite=1e15, patience=1e9),
    )
