"""Say which block each part of a model is in, solve by prices, and read the shared resource's price."""

import pyomo.environ as pyo

import pyomo_decomp as decomp

MARGIN = {"north": {"chairs": 4, "tables": 9}, "south": {"chairs": 5, "tables": 7}}
TIMBER = {"chairs": 1, "tables": 3}

model = pyo.ConcreteModel()


@model.Block(list(MARGIN))
def plant(plant: pyo.Block, name: str) -> None:
    plant.make = pyo.Var(list(TIMBER), bounds=(0, None))
    plant.labour = pyo.Constraint(expr=2 * plant.make["chairs"] + 3 * plant.make["tables"] <= 60)
    plant.margin = pyo.Expression(expr=sum(MARGIN[name][item] * plant.make[item] for item in TIMBER))


model.timber = pyo.Constraint(
    expr=sum(TIMBER[item] * plant.make[item] for plant in model.plant.values() for item in TIMBER) <= 80
)
model.margin = pyo.Objective(expr=sum(plant.margin for plant in model.plant.values()), sense=pyo.maximize)

model.decomp_block = pyo.Suffix()
model.decomp_block[model.timber] = decomp.COUPLING
for name in MARGIN:
    model.decomp_block[model.plant[name]] = name

if __name__ == "__main__":
    solver = pyo.SolverFactory("decomp")
    solver.solve(model, strategy="price")
    print(solver.report)
    print(f"One more unit of timber is worth {solver.report.prices[model.timber]:g}.")
