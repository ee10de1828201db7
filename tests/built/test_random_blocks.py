import numpy as np
import pytest

import pyomo_decomp as decomp
from pyomo_decomp.built import solving
from tests.built.cases import in_blocks
from tests.random_lps import bounds_with_fixings, oracle, random_lp

SEEDS = {"rows": (0, 1, 2, 5, 11), "columns": (0, 1, 3, 5, 6), "both": (0, 3, 4, 7, 9)}


def assert_solves(lp, strategy):
    arguments, expected = in_blocks(lp), oracle(lp)
    result = decomp.solve_blocks(**arguments, strategy=strategy, threads=1, iteration_limit=3000)
    if isinstance(expected, str):
        assert result.status == expected, result.message
        assert expected == "infeasible" or all(record.bound is None for record in result.history)
        return
    assert (result.status, result.strategy) == ("optimal", strategy), result.message
    point, duals = np.full(len(lp.cost), np.nan), np.full(len(lp.matrix), np.nan)
    for key in arguments["keys"]:
        block = result.block(key)
        point[list(block.x)] = [variable.value for variable in block.x.values()]
        duals[list(block.c)] = [block.dual[row] for row in block.c.values()]
    for found, numbers in ((point, result.linking.get("z", {})), (duals, result.prices.get("shared", {}))):
        found[list(numbers)] = list(numbers.values())
    noise = 1e-9 + 1e-10 * np.abs(lp.cost) @ (1 + np.abs(point))
    slack = 1.01e-6 * abs(expected) + noise
    assert result.objective == pytest.approx(lp.cost @ point + lp.constant, abs=noise)
    assert result.objective == pytest.approx(expected, abs=slack)
    dual_value = lp.constant
    for multipliers, values, low, high in (
        (duals, lp.matrix @ point, lp.row_lower, lp.row_upper),
        (lp.cost - duals @ lp.matrix, point, *bounds_with_fixings(lp)),
    ):
        assert values == pytest.approx(np.clip(values, low, high), rel=2e-6, abs=2e-6)
        leaned_on = np.where(lp.sign * multipliers > 0, low, high)
        dual_value += multipliers @ np.where(np.isinf(leaned_on), values, leaned_on)
    assert dual_value == pytest.approx(expected, abs=slack)
    for record in result.history:
        assert record.bound is None or lp.sign * (record.bound - expected) <= noise + 1e-9 * abs(expected)


@pytest.mark.parametrize("strategy", ["price", "resource", "proximal"])
@pytest.mark.parametrize(("border", "seed"), [(border, seed) for border, seeds in SEEDS.items() for seed in seeds])
def test_agrees_with_highs(seed, border, strategy, monkeypatch):
    if seed % 2:
        # So few blocks would each have a shard to themselves.
        monkeypatch.setattr(solving, "deal", lambda keys, _: [keys[::2], keys[1::2]])
    assert_solves(random_lp(seed, border), strategy)


@pytest.mark.parametrize("border", SEEDS)
def test_the_seeds_cover_every_outcome(border):
    outcomes = [oracle(random_lp(seed, border)) for seed in SEEDS[border]]
    assert {each if isinstance(each, str) else "optimal" for each in outcomes} == {"optimal", "infeasible", "unbounded"}
