import pyomo.environ as pyo
import pytest

import pyomo_decomp as decomp
from tests.instances import FOLDER, known_optima, needs_instances
from tests.models import solve

pytestmark = needs_instances


def assert_known_answer(file, optimum, tolerance, **options):
    model = decomp.read_model(FOLDER / file)
    report = solve(model, **options)
    if optimum == "infeasible":
        assert report.status == "infeasible"
    else:
        assert report.status == "optimal"
        assert pyo.value(model.objective) == pytest.approx(optimum, rel=tolerance)
    return report


@pytest.mark.parametrize(("file", "optimum"), known_optima("lp").items())
def test_lp_by_auto(file, optimum):
    assert_known_answer(file, optimum, 1e-6)


@pytest.mark.parametrize(("file", "optimum"), [each for each in known_optima("lp").items() if "ken-18" not in each[0]])
def test_lp_by_prices(file, optimum):
    assert assert_known_answer(file, optimum, 1e-6, strategy="price").strategy == "price"


@pytest.mark.parametrize("name", ["afiro", "bgprtr", "boeing2", "forest6", "ken-07", "pds-02", "ship04l", "sierra"])
@pytest.mark.parametrize("method", ["dantzig_wolfe", "benders"])
def test_lp_by_other_methods(method, name):
    file = f"lp/{name}.mps.gz"
    assert_known_answer(file, known_optima("lp")[file], 1e-6, method=method)


@pytest.mark.parametrize("file", ["milp/p0033.mps.gz", "milp/block_milp.lp.gz", "milp/gap1.lp.gz", "milp/vrp1.lp.gz"])
def test_milp(file):
    assert_known_answer(file, known_optima("milp")[file], 1e-4)


@pytest.mark.parametrize(("file", "optimum"), known_optima("qp").items())
@pytest.mark.parametrize("strategy", ["auto", "proximal"])
def test_qp(strategy, file, optimum):
    report = assert_known_answer(file, optimum, 1e-5, strategy=strategy)
    assert strategy == "auto" or report.method == "admm"
