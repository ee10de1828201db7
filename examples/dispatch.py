"""A power system in the manner of PyPSA: size plants, batteries and links, and dispatch them hour by hour."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_decomp  # noqa: F401  (registers "decomp")

BUSES = ["north", "east", "south", "west"]
#: Capital cost a MW and year, and marginal cost a MWh.
CARRIERS = {"wind": (105e3, 0.5), "solar": (48e3, 0.1), "gas": (52e3, 95.0)}
BATTERY_COST, LINK_COST, LOST_LOAD = 62e3, 14e3, 3000.0
STORED_HOURS, EFFICIENCY = 4, 0.95


def build(size: int, seed: int = 0, cycle_hours: int = 24) -> pyo.ConcreteModel:
    """`size` days. A battery ends each cycle as full as it began: `24 * size` hours make the days one chronology."""
    rng = np.random.default_rng(seed)
    snapshots = [datetime(2030, 1, 1) + timedelta(hours=hour) for hour in range(24 * size)]
    before = {t: snapshots[k - 1 if k % cycle_hours else k + cycle_hours - 1] for k, t in enumerate(snapshots)}
    daylight = np.tile(np.maximum(0, np.sin((np.arange(24) - 6) * np.pi / 12)), size)
    load, available = {}, {}
    for bus in BUSES:
        level = rng.uniform(600, 1400) * (0.8 + 0.3 * daylight) * rng.normal(1, 0.05, 24 * size)
        load |= {(bus, t): float(each) for t, each in zip(snapshots, level, strict=True)}
        profiles = {
            "wind": np.clip(rng.beta(2, 3, size).repeat(24) + rng.normal(0, 0.08, 24 * size), 0, 1),
            "solar": daylight * rng.uniform(0.3, 0.9, size).repeat(24),
            "gas": np.ones(24 * size),
        }
        for carrier, profile in profiles.items():
            available |= {(bus, carrier, t): round(float(each), 3) for t, each in zip(snapshots, profile, strict=True)}

    m = pyo.ConcreteModel("dispatch")
    m.snapshots, m.buses = pyo.Set(initialize=snapshots), pyo.Set(initialize=BUSES)
    m.generators = pyo.Set(initialize=[(bus, carrier) for bus in BUSES for carrier in CARRIERS])
    m.links = pyo.Set(initialize=list(zip(BUSES, BUSES[1:] + BUSES[:1], strict=True)))
    m.p_set = pyo.Param(m.buses, m.snapshots, initialize=load)
    m.p_max_pu = pyo.Param(m.generators, m.snapshots, initialize=available)
    m.weighting = pyo.Param(initialize=365 / size)

    m.generator_p_nom = pyo.Var(m.generators, domain=pyo.NonNegativeReals)
    m.storage_p_nom = pyo.Var(m.buses, domain=pyo.NonNegativeReals)
    m.link_p_nom = pyo.Var(m.links, domain=pyo.NonNegativeReals)
    m.generator_p = pyo.Var(m.generators, m.snapshots, domain=pyo.NonNegativeReals)
    m.link_p = pyo.Var(m.links, m.snapshots)
    m.store = pyo.Var(m.buses, m.snapshots, domain=pyo.NonNegativeReals)
    m.release = pyo.Var(m.buses, m.snapshots, domain=pyo.NonNegativeReals)
    m.state_of_charge = pyo.Var(m.buses, m.snapshots, domain=pyo.NonNegativeReals)
    m.shed = pyo.Var(m.buses, m.snapshots, domain=pyo.NonNegativeReals)

    @m.Constraint(m.generators, m.snapshots)
    def generator_upper(m: pyo.ConcreteModel, bus: str, carrier: str, t: datetime) -> Any:
        return m.generator_p[bus, carrier, t] <= m.p_max_pu[bus, carrier, t] * m.generator_p_nom[bus, carrier]

    m.link_upper = pyo.Constraint(m.links, m.snapshots, rule=lambda m, a, b, t: m.link_p[a, b, t] <= m.link_p_nom[a, b])
    m.link_lower = pyo.Constraint(
        m.links, m.snapshots, rule=lambda m, a, b, t: m.link_p[a, b, t] >= -m.link_p_nom[a, b]
    )
    m.store_upper = pyo.Constraint(m.buses, m.snapshots, rule=lambda m, b, t: m.store[b, t] <= m.storage_p_nom[b])
    m.release_upper = pyo.Constraint(m.buses, m.snapshots, rule=lambda m, b, t: m.release[b, t] <= m.storage_p_nom[b])
    m.charge_upper = pyo.Constraint(
        m.buses, m.snapshots, rule=lambda m, b, t: m.state_of_charge[b, t] <= STORED_HOURS * m.storage_p_nom[b]
    )

    @m.Constraint(m.buses, m.snapshots)
    def charge_balance(m: pyo.ConcreteModel, bus: str, t: datetime) -> Any:
        gained = EFFICIENCY * m.store[bus, t] - m.release[bus, t] / EFFICIENCY
        return m.state_of_charge[bus, t] == m.state_of_charge[bus, before[t]] + gained

    @m.Expression(m.buses, m.snapshots)
    def injection(m: pyo.ConcreteModel, bus: str, t: datetime) -> Any:
        imported = sum(m.link_p[a, b, t] * (1 if b == bus else -1) for a, b in m.links if bus in (a, b))
        return sum(m.generator_p[bus, c, t] for c in CARRIERS) + m.release[bus, t] - m.store[bus, t] + imported

    m.power_balance = pyo.Constraint(
        m.buses, m.snapshots, rule=lambda m, b, t: m.injection[b, t] + m.shed[b, t] == m.p_set[b, t]
    )
    m.capital = pyo.Expression(
        expr=sum(CARRIERS[carrier][0] * m.generator_p_nom[bus, carrier] for bus, carrier in m.generators)
        + BATTERY_COST * sum(m.storage_p_nom.values())
        + LINK_COST * sum(m.link_p_nom.values())
    )
    m.operation = pyo.Expression(
        expr=sum(CARRIERS[carrier][1] * power for (_, carrier, _), power in m.generator_p.items())
        + LOST_LOAD * sum(m.shed.values())
    )
    m.system_cost = pyo.Objective(expr=m.capital + m.weighting * m.operation)
    return m


if __name__ == "__main__":
    model, solver = build(2), pyo.SolverFactory("decomp")
    solver.solve(model, strategy="resource")
    print(solver.report)
    for carrier in CARRIERS:
        print(f"Build {sum(model.generator_p_nom[bus, carrier].value for bus in BUSES):,.0f} MW of {carrier}")
