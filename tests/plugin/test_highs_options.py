import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_decomp import InputError
from pyomo_decomp.backends.highs import Highs
from tests.models import highs_optimum, lasdon, solve


def knapsacks():
    """HiGHS has to branch on it."""
    rng, m = np.random.default_rng(1), pyo.ConcreteModel()
    weights = rng.integers(20, 99, (4, 22))
    m.x = pyo.Var(range(22), domain=pyo.Binary)
    m.room = pyo.Constraint(range(4), rule=lambda m, r: sum(int(weights[r, j]) * m.x[j] for j in m.x) <= 610)
    m.gain = pyo.Objective(expr=sum(int(weights[:, j].sum() + j % 5) * m.x[j] for j in m.x), sense=pyo.maximize)
    return m


@pytest.fixture
def runs(monkeypatch):
    """A function that gives an option's value in each run of HiGHS."""
    seen, prepared = [], Highs._prepared_run

    def spy(self, *args):
        seen.append(self._highs.getOptions())
        return prepared(self, *args)

    monkeypatch.setattr(Highs, "_prepared_run", spy)
    return lambda name: {getattr(options, name) for options in seen}


def test_the_mip_gap_is_for_integer_models_alone(runs):
    lp = solve(lasdon(), method="dantzig_wolfe", options={"mip_rel_gap": 0.9, "mip_abs_gap": 100})
    assert lp.objective == pytest.approx(110 / 3) == lp.bound
    loose = solve(knapsacks(), options={"mip_rel_gap": "0.25", "random_seed": 7})
    assert loose.status == "optimal" and 1e-4 < loose.bound / loose.objective - 1 <= 0.25
    assert 7 in runs("random_seed")


def test_a_keyword_beats_the_same_option_under_its_other_name():
    report = solve(knapsacks(), options={"mip_rel_gap": 0.25}, rel_gap=0)
    assert report.bound == pytest.approx(report.objective)


def test_a_node_limit_returns_the_best_point_and_bound():
    m = knapsacks()
    report = solve(m, mip_max_nodes=1)
    assert report.status == "iteration_limit"
    assert pyo.value(m.gain) == report.objective <= highs_optimum(m) < report.bound


def test_an_algorithm_is_for_the_whole_solve_and_tuning_for_every_run(runs):
    options = {"solver": "ipm", "simplex_update_limit": "77"}
    assert solve(lasdon(), strategy="resource", options=options).status == "optimal"
    assert "ipm" not in runs("solver") and 77 in runs("simplex_update_limit")
    assert solve(lasdon(), strategy="direct", options=options).status == "optimal"
    assert "ipm" in runs("solver")


def test_a_rough_algorithm_does_not_cost_the_proof():
    report = solve(lasdon(), options={"solver": "pdlp", "kkt_tolerance": 0.1, "presolve": False})
    assert (report.status, report.objective) == ("optimal", pytest.approx(110 / 3))


def test_solve_relaxation():
    m = knapsacks()
    relaxed = solve(m, solve_relaxation="true").objective
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    assert relaxed == pytest.approx(highs_optimum(m))


def test_the_log_options(tmp_path, capsys):
    solve(lasdon(), tee=True, options={"log_to_console": False, "log_file": str(tmp_path / "log")})
    assert capsys.readouterr().out == "" and "optimal" in (tmp_path / "log").read_text()


def test_the_log_file_keeps_earlier_runs(tmp_path):
    (log := tmp_path / "log").write_text("an earlier run\n")
    solve(lasdon(), log_file=log)
    solve(lasdon(), logfile=log)
    assert log.read_text().startswith("an earlier run\n") and log.read_text().count("optimal:") == 2
    with pytest.raises(InputError, match="cannot be written"):
        solve(lasdon(), log_file=tmp_path / "missing" / "log")


@pytest.mark.parametrize(
    "option",
    [{"objective_bound": 3}, {"write_model_file": "m.lp"}, {"user_objective_scale": -4}, {"user_bound_scale": 2}],
)
def test_one_that_cannot_be_followed_is_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} cannot be followed"):
        solve(lasdon(), options=option)


def test_one_that_cannot_be_followed_may_have_its_default():
    assert solve(lasdon(), options={"user_bound_scale": 0, "write_solution_to_file": False}).status == "optimal"


def test_a_limit_reaches_highs_where_our_own_interior_point_method_would_run(monkeypatch):
    monkeypatch.setattr("pyomo_decomp.strategies.direct.suits_barrier", lambda _: True)
    assert solve(lasdon(), simplex_iteration_limit=0, presolve="off").status == "iteration_limit"


def test_the_integers_values_are_completed_to_a_first_solution():
    m = lasdon()
    m.x[1].domain = m.y[2].domain = pyo.NonNegativeIntegers
    m.x[1] = 2
    first = solve(m, warmstart_discrete_vars=True).history[0]
    m.x[1].fix(2)
    del m.dual, m.rc
    assert (first.phase, first.objective) == ("resumed", pytest.approx(highs_optimum(m)))
