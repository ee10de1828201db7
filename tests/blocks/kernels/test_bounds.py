import numpy as np

from pyomo_decomp.blocks.kernels.protocol import DECLINED, INFEASIBLE, SOLVED
from tests.blocks.kernels.blocks import INF, Block, Case


def box(rng):
    block = Block()
    for _ in range(rng.integers(1, 6)):
        lower = rng.integers(-2, 2)
        column = block.column(rng.normal(), lower, lower + rng.choice([0, 1, 1, 4]), rng.random() < 0.6)
        if rng.random() < 0.3:
            block.row({column: 2.0}, 2 * lower + rng.uniform(-1, 0.5), 2 * lower + rng.uniform(0.5, 3))
    return block.bounds_as_rows(rng)


def test_agrees_with_highs():
    rng = np.random.default_rng(0)
    Case.of([box(rng) for _ in range(40)]).check_usual("bounds", rng)


def test_forcing_costs_are_exact():
    rng = np.random.default_rng(1)
    case = Case.of([box(rng) for _ in range(30)])
    case.check_forcing_costs(case.kernel("bounds"))


def test_unbounded_free_and_empty_columns():
    unbounded, free, empty = Block(), Block(), Block()
    unbounded.column(-1.0)
    free.column(0.0, -INF, INF)
    empty.row({empty.column(1.0, integer=True): 1.0}, 0.2, 0.8)
    case = Case.of([unbounded, free, empty])
    assert case.check_solutions(case.kernel("bounds")).tolist() == [DECLINED, SOLVED, INFEASIBLE]


def test_rows_that_cannot_bind_are_ignored_and_an_empty_row_that_fails_is_not():
    slack, failing = Block(), Block()
    slack.row({slack.binary(-1.0): 1.0, slack.binary(-1.0): 1.0}, 0, 2)
    slack.row({}, -1, 1)
    failing.binary()
    failing.row({}, lower=1)
    assert Case.of([slack, failing]).kinds() == ["bounds", None]
