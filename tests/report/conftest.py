import pyomo.environ as pyo
import pytest

from tests.models import annotate, solve

#: Markup, a broken formula, and letters that the font lacks.
NAMES = ["<script>document.title='x'</script>", "<img src=x>&amp;", "$x^{$", "炉"]


@pytest.fixture(scope="session")
def odd_names():
    """The report of a model whose coupling rows have those names, and the prices 1, 2, 3 and 4."""
    m = pyo.ConcreteModel("</title><b>plant")
    m.x = pyo.Var([0, 1], NAMES, bounds=(0, 10))
    m.own = pyo.Constraint([0, 1], rule=lambda m, k: sum(m.x[k, name] for name in NAMES) <= 100)
    m.shared = pyo.Constraint(NAMES, rule=lambda m, name: m.x[0, name] + m.x[1, name] <= 5)
    m.gain = pyo.Objective(expr=sum((NAMES.index(name) + 1) * m.x[k, name] for k, name in m.x), sense=pyo.maximize)
    return solve(annotate(m, (m.own[0], "<i>"), (m.own[1], "$")), method="dantzig_wolfe")
