"""A few hundred models of the mutation campaign, and proof that the reference check notices faults."""

from dataclasses import replace

import numpy as np
import pytest

from pyomo_decomp.blocks.integer import IntegerStack
from pyomo_decomp.blocks.small.milps import _Rest
from pyomo_decomp.masters.cuts import Cutter
from pyomo_decomp.search.pricing import Pricer
from tests.mutation import families
from tests.mutation.campaign import FAMILIES, PRICE, RESOURCE, Tally, faults_of, mutants, run
from tests.mutation.oracle import load_optimum

#: With this seed, the server location model has a closed site at its optimum, and needs a search of its scenarios.
SERVER_SEED = 3


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_no_mutant_gets_a_wrong_status_optimum_or_bound(family):
    tally = Tally()
    for seed in (0, 1):
        run(family, seed, tally)
    assert not tally.faults and tally.statuses["optimal"] >= 4 and tally.checks


def faults(family, seed, options):
    model = family(np.random.default_rng(seed))
    assert load_optimum(model)
    return faults_of(model, True, options, Tally())


def test_server_location_with_disaggregated_rows_is_solved_right():
    assert not faults(families.large_server_location, SERVER_SEED, RESOURCE)


def test_an_ascent_cannot_lift_the_bound_by_the_tolerance_on_an_unbounded_slack():
    """The bound once came out 3e-6 above the optimum 220, and was then rounded up to 221."""
    model, _, is_feasible = list(mutants(families.unsplittable_flow, 1012, 3))[2]
    assert is_feasible and not faults_of(model, True, PRICE, Tally())


def test_the_check_names_a_fixing_at_the_wrong_bounds(monkeypatch):
    """The reduced costs belong to bounds that rows such as `x <= open` have tightened, and not to the problem's."""
    start, relax = _Rest.__init__, _Rest.relax

    def remember_problem(self, problem, *arguments):
        self.problem = problem
        start(self, problem, *arguments)

    def with_the_problems_bounds(self):
        values, reduced, _ = relax(self)
        return values, reduced, np.where(reduced > 0, self.problem.lower, self.problem.upper)

    monkeypatch.setattr(_Rest, "__init__", remember_problem)
    monkeypatch.setattr(_Rest, "relax", with_the_problems_bounds)
    assert faults(families.large_server_location, SERVER_SEED, RESOURCE)[0].startswith(
        "Reduced-cost fixing in MilpStack"
    )


def test_the_check_names_a_cut_that_is_too_deep(monkeypatch):
    cuts = Cutter.cuts
    monkeypatch.setattr(Cutter, "cuts", lambda *given: replace(own := cuts(*given), constants=own.constants + 1))
    assert faults(families.expansion, 0, RESOURCE)[0].startswith("A Benders optimality cut")


def test_the_check_names_pricing_that_overstates_its_bound(monkeypatch):
    solve = IntegerStack.solve
    monkeypatch.setattr(IntegerStack, "solve", lambda *given: replace(own := solve(*given), bounds=own.bounds + 1))
    assert faults(families.assignment, 0, PRICE)[0].startswith("Pricing in IntegerGroup")


def test_the_check_names_a_fixing_by_overstated_rises(monkeypatch):
    rises = Pricer.rises
    monkeypatch.setattr(Pricer, "rises", lambda *given: 1e3 * rises(*given))
    monkeypatch.setattr("pyomo_decomp.search.branch_and_price.HEURISTICS_BEFORE_LISTS", [])
    found = [fault for seed in range(8) for fault in faults(families.assignment, seed, PRICE)[:1]]
    assert any(fault.startswith("Reduced-cost fixing in BranchAndPrice") for fault in found)
