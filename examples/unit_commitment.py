"""Thermal unit commitment with three binaries a unit and hour, minimum up and down times, ramps and a reserve."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")

#: Typical MW, least share of that, cost a MWh, start-up cost a MW, hours up or down, and hourly ramp as a share.
FLEET = {"coal": (400, 0.4, 22, 60, 6, 0.3), "ccgt": (250, 0.35, 38, 35, 3, 0.5), "peaker": (80, 0.2, 75, 12, 1, 1.0)}
RESERVE, LOST_LOAD = 0.08, 2000


def build(size: int, seed: int = 0, hours: int = 24) -> pyo.ConcreteModel:
    """`size` units, from midnight on."""
    rng = np.random.default_rng(seed)
    kinds = list(FLEET)
    kind = {f"{kinds[k % 3]}_{k // 3 + 1}": kinds[k % 3] for k in range(size)}

    m = pyo.ConcreteModel("unit commitment")
    m.units, m.hours = pyo.Set(initialize=list(kind)), pyo.RangeSet(hours)
    m.p_max = pyo.Param(m.units, initialize=lambda m, g: round(FLEET[kind[g]][0] * rng.uniform(0.7, 1.3)))
    m.p_min = pyo.Param(m.units, initialize=lambda m, g: FLEET[kind[g]][1] * m.p_max[g])
    m.fuel_cost = pyo.Param(m.units, initialize=lambda m, g: FLEET[kind[g]][2] * rng.uniform(0.85, 1.15))
    m.no_load_cost = pyo.Param(m.units, initialize=lambda m, g: m.p_max[g] * rng.uniform(3, 6))
    m.start_cost = pyo.Param(m.units, initialize=lambda m, g: FLEET[kind[g]][3] * m.p_max[g])
    m.least_hours = pyo.Param(m.units, initialize=lambda m, g: FLEET[kind[g]][4])
    m.ramp = pyo.Param(m.units, initialize=lambda m, g: FLEET[kind[g]][5] * m.p_max[g])
    m.on_at_start = pyo.Param(m.units, initialize=lambda m, g: int(kind[g] == "coal"))
    shape = 0.62 - 0.24 * np.cos((np.arange(hours) - 3) * np.pi / 12) + rng.normal(0, 0.015, hours)
    m.demand = pyo.Param(m.hours, initialize=dict(enumerate((shape * sum(m.p_max.values())).tolist(), start=1)))

    m.on = pyo.Var(m.units, m.hours, domain=pyo.Binary)
    m.start = pyo.Var(m.units, m.hours, domain=pyo.Binary)
    m.stop = pyo.Var(m.units, m.hours, domain=pyo.Binary)
    m.power = pyo.Var(m.units, m.hours, domain=pyo.NonNegativeReals)
    m.reserve = pyo.Var(m.units, m.hours, bounds=lambda m, g, t: (0, m.ramp[g]))
    m.shed = pyo.Var(m.hours, domain=pyo.NonNegativeReals)

    def window(g: str, t: int) -> range:
        return range(max(1, t - m.least_hours[g] + 1), t + 1)

    @m.Constraint(m.units, m.hours)
    def logic(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.on[g, t] - (m.on[g, t - 1] if t > 1 else m.on_at_start[g]) == m.start[g, t] - m.stop[g, t]

    @m.Constraint(m.units, m.hours)
    def up_time(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return sum(m.start[g, k] for k in window(g, t)) <= m.on[g, t]

    @m.Constraint(m.units, m.hours)
    def down_time(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return sum(m.stop[g, k] for k in window(g, t)) <= 1 - m.on[g, t]

    @m.Constraint(m.units, m.hours)
    def least_power(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.power[g, t] >= m.p_min[g] * m.on[g, t]

    @m.Constraint(m.units, m.hours)
    def most_power(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.power[g, t] + m.reserve[g, t] <= m.p_max[g] * m.on[g, t]

    @m.Constraint(m.units, range(2, hours + 1))
    def ramp_up(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.power[g, t] - m.power[g, t - 1] <= m.ramp[g] * m.on[g, t] + m.p_min[g] * m.start[g, t]

    @m.Constraint(m.units, range(2, hours + 1))
    def ramp_down(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.power[g, t - 1] - m.power[g, t] <= m.ramp[g] * m.on[g, t - 1] + m.p_min[g] * m.stop[g, t]

    m.balance = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.power[:, t]) + m.shed[t] == m.demand[t])
    m.spinning = pyo.Constraint(m.hours, rule=lambda m, t: sum(m.reserve[:, t]) >= RESERVE * m.demand[t])

    @m.Expression(m.units, m.hours)
    def running_cost(m: pyo.ConcreteModel, g: str, t: int) -> Any:
        return m.fuel_cost[g] * m.power[g, t] + m.no_load_cost[g] * m.on[g, t] + m.start_cost[g] * m.start[g, t]

    m.cost = pyo.Objective(expr=sum(m.running_cost.values()) + LOST_LOAD * sum(m.shed.values()))
    return m


if __name__ == "__main__":
    model, solver = build(3), pyo.SolverFactory("decomp")
    solver.solve(model)
    print(solver.report)
    for unit in model.units:
        print(f"{unit:>9}", "".join(".#"[round(model.on[unit, hour].value)] for hour in model.hours))
