"""A Petri net of three production lines that share a robot: prove what it cannot do, then plan its firings."""

import pyomo.environ as pyo

from pyomo_decomp import petri

ORDERS = {"gear": 2, "shaft": 1, "case": 2}

marking, transitions, arcs = {"robot": 1}, [], []
for part in ORDERS:
    blanks, held, done, load, unload = (f"{part} {word}" for word in ("blanks", "held", "done", "load", "unload"))
    marking |= {blanks: 4, held: 0, done: 0}
    transitions += [load, unload]
    arcs += [(blanks, load, 2), ("robot", load), (load, held), (held, unload), (unload, "robot"), (unload, done)]
net = petri.PetriNet.from_arcs(marking, transitions, arcs)

# A part costs 1, 2 or 3 for each period that it waits once it is done, so the dearest is made last.
model = petri.firing_plan(
    net,
    horizon=10,
    holding_costs={"gear done": 1, "shaft done": 2, "case done": 3},
    target={f"{part} done": count for part, count in ORDERS.items()},
    covering=True,
)

if __name__ == "__main__":
    print(petri.check_boundedness(net))
    print(petri.check_liveness(net))
    print("Parts held at once: at most", petri.place_bound(net, [f"{part} held" for part in ORDERS]))
    print("Three gears are", petri.check_reachability(net, {"gear done": 3}, covering=True))
    pyo.SolverFactory("decomp").solve(model)
    print(f"The cheapest plan costs {pyo.value(model.cost):.0f}:")
    for period in model.periods:
        print(f"{period:>4}", *(each for each in net.transitions if model.fire[each, period].value > 0.5))
