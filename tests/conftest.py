"""The tests' oracle is `SolverFactory("highs")`. Older releases of Pyomo have HiGHS under another name."""

import signal

import pyomo.environ as pyo
import pytest

if "highs" not in pyo.SolverFactory:
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))

# A shell starts a background job with SIGINT ignored, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def dense_factors(monkeypatch):
    """As if presolve and an interior point method were of no use, so that `auto` turns to the blocks."""
    monkeypatch.setattr("pyomo_decomp.strategies.choice.continuous.suits_barrier", lambda _: False)
    monkeypatch.setattr("pyomo_decomp.strategies.analysis.Analysis.reduction", None)
