"""A tree that was saved in a plainer formulation, as release 0.1.0 searched, goes on from its open nodes."""

import pytest

from pyomo_decomp import pipeline
from pyomo_decomp.core.settings import Formulation
from pyomo_decomp.search import aggregation
from pyomo_decomp.search.tree import Tree
from pyomo_decomp.strategies import integer
from tests.models import solve
from tests.random_milps import as_integer_model, oracle, random_milp
from tests.random_stages import network_scenarios, two_stage


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (network_scenarios(1), {"strategy": "resource"}),
        (two_stage(1, "general"), {"method": "dual_decomposition"}),
        (random_milp(12, "copies"), {"strategy": "price"}),
    ],
    ids=["count", "groups", "twins"],
)
def test_a_tree_resumes_in_the_formulation_that_it_was_saved_in(case, options, tmp_path, monkeypatch):
    monkeypatch.setattr(aggregation, "FEW_TWINS", 1.0)
    monkeypatch.setattr(integer, "LEAST_FOR_LAGRANGIAN_CUTS", 0)
    monkeypatch.setattr(integer, "FEW_SCENARIOS", 0)
    monkeypatch.setattr(integer, "boxed_tenders", lambda *_: None)
    monkeypatch.setattr("pyomo_decomp.reformulations.first_stage.LEAST_GROUPS", 2)
    options, plain = options | {"checkpoint": tmp_path / "saved"}, Formulation(False, False, False)
    with monkeypatch.context() as earlier:
        earlier.setattr(pipeline, "migrate", lambda archive, _: (archive, plain))
        solve(as_integer_model(case), **options)
    resumed, found = Tree._resumed, []
    monkeypatch.setattr(Tree, "_resumed", lambda *given: found.append(resumed(*given)) or found[-1])
    # The saved bound would end a finished solve before any tree is looked for.
    monkeypatch.setattr("pyomo_decomp.portfolio.solving._earlier_results", lambda *_: iter(()))
    report = solve(as_integer_model(case), **options)
    assert found[0] is not None
    assert report.objective == pytest.approx(oracle(case), rel=1e-4)
