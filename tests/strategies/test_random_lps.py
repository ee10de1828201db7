import pytest

from tests.models import PRICE_METHODS, option_id
from tests.random_lps import assert_solves, oracle, random_lp

pytestmark = pytest.mark.filterwarnings("ignore:decomp is solving the model directly")
BORDERS = ("rows", "columns", "both")


@pytest.mark.parametrize(
    "options",
    [*PRICE_METHODS, {"strategy": "resource", "finish": False}, {"strategy": "proximal"}, {"strategy": "direct"}],
    ids=option_id,
)
@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("batch", range(4))
def test_agrees_with_highs(batch, border, options):
    reports = [assert_solves(random_lp(seed, border), **options) for seed in range(15 * batch, 15 * batch + 15)]
    # A model whose blocks all but vanish, once its fixed variables are taken out, is solved directly.
    assert sum(report.strategy == "direct" for report in reports) <= (15 if options == {"strategy": "direct"} else 2)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("strategy", ["price", "resource"])
def test_agrees_with_highs_on_detected_blocks(strategy, border):
    for seed in range(100, 125):
        assert_solves(random_lp(seed, border), annotate=False, strategy=strategy)


@pytest.mark.parametrize("border", BORDERS)
def test_the_models_cover_every_outcome(border):
    outcomes = [oracle(random_lp(seed, border)) for seed in range(60)]
    assert outcomes.count("infeasible") >= 4
    assert outcomes.count("unbounded") >= 3
    assert sum(isinstance(outcome, float) for outcome in outcomes) >= 30


@pytest.mark.parametrize(
    ("seed", "border", "options"),
    [
        (497, "both", {"method": "dantzig_wolfe"}),
        (45, "rows", {"strategy": "mixed"}),
        (15, "both", {"strategy": "mixed"}),
        (45, "rows", {"strategy": "price", "method": "subgradient"}),
        (4, "rows", {"method": "primal_dual"}),
        (32, "both", {"method": "primal_dual"}),
    ],
)
def test_models_with_colliding_columns_or_runaway_prices(seed, border, options):
    assert_solves(random_lp(seed, border), **options)
