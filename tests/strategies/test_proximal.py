import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from benchmarks.families import charging, two_stage
from examples.inventory import inventory
from tests.models import highs_optimum, lasdon, option_id, solve, two_blocks, with_suffixes
from tests.random_lps import assert_solves, random_lp
from tests.random_qps import assert_solves_qp, random_qp, verdict

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
BORDERS = ("rows", "columns", "both")
FAMILY = ("projected", "projected_dual", "projected_saddle", "block_splitting", "price_schedule")


@pytest.mark.parametrize("strategy", ["proximal", "price", "resource", "direct"])
@pytest.mark.parametrize("border", BORDERS)
def test_random_qps(border, strategy):
    for seed in range(20):
        assert_solves_qp(*random_qp(seed, border), strategy=strategy)


def test_the_random_qps_cover_every_outcome():
    outcomes = [verdict(*random_qp(seed, border)) for seed in range(20) for border in BORDERS]
    assert set(outcomes) == {"optimal", "infeasible", "unbounded"}


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in (*FAMILY, "block_descent", "dantzig_wolfe", "bundle", "fixed_point")),
        {"method": "block_descent", "sweep": "jacobi"},
    ],
    ids=option_id,
)
def test_other_methods_on_random_models(options):
    for border in BORDERS:
        for seed in range(2):
            assert_solves_qp(*random_qp(seed, border), **options)
            assert_solves(random_lp(seed, border), **options)


@pytest.mark.parametrize(("method", "distance"), [("admm", 1e-4), *((name, 1e-2) for name in FAMILY)])
@pytest.mark.parametrize(("seed", "coupling"), [(0, "weak"), (1, "medium"), (2, "strong")])
def test_pure_methods_close_in_on_inventory_models(seed, coupling, method, distance):
    model = inventory(seed, coupling)
    optimum = highs_optimum(model)
    report = solve(model, method=method, finish=False, iteration_limit=5000, rel_gap=distance)
    assert (report.status, report.method) == ("optimal", method)
    assert report.bound <= optimum * (1 + 1e-9) and report.objective == pytest.approx(optimum, rel=distance)
    assert "finish" not in {record.phase for record in report.history}


@pytest.mark.parametrize("method", ["admm", *(name for name in FAMILY if name != "block_splitting")])
def test_pure_methods_on_linking_variables(method):
    model = two_stage(3)
    report = solve(model, method=method, finish=False, iteration_limit=5000, rel_gap=1e-2)
    assert report.status == "optimal" and report.structure.kind == "linked"
    assert report.objective == pytest.approx(highs_optimum(model), rel=1e-2)


def test_admm_gives_the_worked_example_and_its_price():
    model = lasdon()
    assert solve(model, strategy="proximal", finish=False).status == "optimal"
    assert pyo.value(model.profit) == pytest.approx(110 / 3)
    assert model.dual[model.shared] == pytest.approx(1 / 3, abs=1e-5)


def test_admm_alone_proves_infeasibility_and_unboundedness():
    model = two_blocks()
    model.shared = pyo.Constraint(expr=model.x[0] + model.x[1] >= 21)
    report = solve(model, strategy="proximal", finish=False)
    assert report.status == "infeasible" and "shared" in report.message
    model = two_blocks(cost=(1, -2), upper=None)
    model.shared = pyo.Constraint(expr=model.x[0] - model.x[1] >= 1)
    assert solve(model, strategy="proximal", finish=False).status == "unbounded"


@pytest.mark.parametrize("options", [{"method": "admm", "finish": False}, {"strategy": "price"}], ids=option_id)
def test_charging_agrees_with_the_whole_qp(options):
    whole, model = with_suffixes(charging(40)), with_suffixes(charging(40))
    expected, report = solve(whole, strategy="direct"), solve(model, **options)
    assert report.status == "optimal" and report.objective == pytest.approx(expected.objective, rel=1e-6)
    prices, known = ([each.dual[row] for row in each.feeder.values()] for each in (model, whole))
    assert prices == pytest.approx(known, abs=1e-3)


def test_the_result_does_not_depend_on_threads():
    first, second = (solve(charging(450), strategy="proximal", threads=count, rel_gap=1e-4) for count in (1, 2))
    assert (first.objective, first.bound) == (second.objective, second.bound)


def test_han_and_lou_need_no_shrinking_parameter():
    model = two_blocks(cost=(-8, -12))
    model.objective.expr += model.x[0] ** 2 + 2 * model.x[1] ** 2
    model.shared = pyo.Constraint(expr=model.x[0] + model.x[1] <= 4)
    report = solve(model, method="projected_dual", finish=False)
    assert report.status == "optimal" and model.dual[model.shared] == pytest.approx(-4, abs=1e-2)
    assert report.objective == pytest.approx(-28)


def tracking(blocks=4):
    """Each block splits one unit among three periods, and only the squares of the periods' totals tie them."""
    rng = np.random.default_rng(1)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(blocks), range(3), bounds=(0, 1))
    m.whole = pyo.Constraint(range(blocks), rule=lambda m, k: sum(m.x[k, :]) == 1)
    totals = sum(sum(m.x[:, t]) ** 2 for t in range(3))
    m.objective = pyo.Objective(expr=totals + sum(rng.uniform(0, 2) * x + 0.3 * x**2 for x in m.x.values()))
    return m


@pytest.mark.parametrize(
    "options",
    [
        {"method": "block_descent", "finish": False},
        {"method": "block_descent", "sweep": "jacobi", "finish": False},
        {"strategy": "proximal", "finish": False},
        {"strategy": "price"},
        {"strategy": "resource"},
    ],
    ids=option_id,
)
def test_the_objective_can_be_the_coupling(options):
    report = solve(tracking(), **options)
    assert (report.status, report.structure.kind, len(report.structure.blocks)) == ("optimal", "objective", 4)
    assert report.objective == pytest.approx(highs_optimum(tracking()), rel=2e-6)


def test_cross_terms_join_blocks_where_a_split_remains():
    model = tracking(6)
    model.objective.expr = sum((model.x[k, 0] - model.x[k + 1, 1]) ** 2 for k in (0, 2, 4))
    structure = decomp.detect(model)
    assert structure.kind == "independent" and [len(block.variables) for block in structure.blocks] == [6, 6, 6]


@pytest.mark.parametrize("strategy", ["price", "resource", "proximal"])
def test_scenarios_that_track_a_first_stage_variable_stay_apart(strategy):
    m = pyo.ConcreteModel()
    m.level, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(range(3))
    m.need = pyo.Constraint(range(3), rule=lambda m, s: m.y[s] + 0.5 * m.level >= 3 * s + 1)
    m.objective = pyo.Objective(expr=m.level + sum((m.y[s] - m.level) ** 2 + m.y[s] for s in range(3)))
    report = solve(m, strategy=strategy)
    assert len(report.structure.blocks) == 3 and report.objective == pytest.approx(highs_optimum(m), rel=2e-6)
