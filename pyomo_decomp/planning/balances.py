"""The result table `balances`: each item's demand, supply and stock, period by period."""

from collections import defaultdict
from collections.abc import Mapping

from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import Rows, tidy

#: The units that leave the stock besides the deliveries to customers, and those that enter it.
OUTFLOWS, INFLOWS = ("used", "shipped_out", "expired"), ("made", "bought", "open_orders", "shipped_in")


def balance_rows(plant: Plant, tables: Mapping[str, Rows]) -> Rows:
    """Return a row for each item and period, from the other result tables in the model's names."""
    flows: dict[tuple[str, str, str | None], float] = defaultdict(float)
    for order in tables["work_orders"]:
        name, steps = order["product"], plant.steps[order["product"]]
        step = (name, order["shop"]) if "shop" in order else (name,)
        if step == steps[-1].key:
            flows["made", name, order["due"]] += order["good"]
        if step == steps[0].key:
            flows["released", name, order["release"]] += order["quantity"]
            for component, units in plant.components[name].items():
                flows["used", component, order["release"]] += units * order["quantity"]
    for order in tables["purchase_orders"]:
        flows["bought", order["product"], order["due"]] += order["quantity"]
        flows["released", order["product"], order["release"]] += order["quantity"]
    targets = {(lane.source, plant.places[lane.target].site): lane.target for lane in plant.lanes}
    for order in tables["shipments"]:
        flows["shipped_out", order["product"], order["release"]] += order["quantity"]
        flows["shipped_in", targets[order["product"], order["to_site"]], order["due"]] += order["quantity"]
    flows.update({("open_orders", name, period): units for (name, period), units in plant.arriving.items()})

    rows, opening = [], {name: product.initial_stock for name, product in plant.products.items()}
    stocks = {(row["product"], row["period"]): row for row in tables["stocks"] if row.get("shop") is None}
    for shortage in tables["shortages"]:
        name, period = key = shortage["product"], shortage["period"]
        flows["expired", name, period] = stocks[key].get("expired", 0.0)
        rows.append(
            {"product": name, "period": period, "opening_stock": opening[name], "demand": shortage["demand"]}
            | {column: tidy(flows.get((column, *key), 0.0)) for column in (*OUTFLOWS, *INFLOWS)}
            | {"lost": shortage.get("lost", 0.0), "overdue": shortage["quantity"], "stock": stocks[key]["quantity"]}
            | {"released": tidy(flows.get(("released", *key), 0.0))}
        )
        opening[name] = stocks[key]["quantity"]
    return rows
