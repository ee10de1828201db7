"""The `lot_sizing` family with one more feature each, as real plants have them."""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo


def with_backlog(m: pyo.ConcreteModel, seed: int) -> None:
    """Demand may be met late at a price, but not after the last period."""
    last = max(t for _, t in m.make)
    m.late = pyo.Var(m.make.index_set(), bounds=lambda m, i, t: (0, 0 if t == last else None))
    price = np.random.default_rng([seed, 1]).uniform(5, 15, len(m.make) // (last + 1)).tolist()
    total = {i: sum(m.balance[i, t].ub for t in range(last + 1)) for i in range(len(price))}
    for i, t in m.make:
        row = m.balance[i, t]
        row.set_value(row.body + m.late[i, t] - (m.late[i, t - 1] if t else 0) == row.ub)
        m.needs_setup[i, t].set_value(m.make[i, t] <= total[i] * m.setup[i, t])
    m.cost.expr += sum(price[i] * m.late[i, t] for i, t in m.late)


def with_yield(m: pyo.ConcreteModel, seed: int) -> None:
    """Only a share of each item's lots is good."""
    periods = range(1 + max(t for _, t in m.make))
    for i, share in enumerate(np.random.default_rng([seed, 2]).uniform(0.9, 1, len(m.make) // len(periods)).tolist()):
        demand = [m.balance[i, t].ub for t in periods]
        for t in periods:
            before = m.stock[i, t - 1] if t else 0
            m.balance[i, t].set_value(before + share * m.make[i, t] - m.stock[i, t] == demand[t])
            m.needs_setup[i, t].set_value(share * m.make[i, t] <= sum(demand[t:]) * m.setup[i, t])


def with_few_setups(m: pyo.ConcreteModel, seed: int) -> None:
    """Each item is set up at most seven times."""
    m.few = pyo.Constraint(sorted({i for i, _ in m.make}), rule=lambda m, i: sum(m.setup[i, :]) <= 7)


VARIANTS: dict[str, Callable[[pyo.ConcreteModel, int], None]] = {
    "backlog": with_backlog,
    "yields": with_yield,
    "few set-ups": with_few_setups,
}
