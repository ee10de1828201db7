"""Why a plant has no plan, in the planner's words."""

from collections import defaultdict
from collections.abc import Callable

from pyomo_decomp.planning.elastic import Slack
from pyomo_decomp.planning.plant import Plant
from pyomo_decomp.planning.results import Rows, amount, busiest_products, listed, tidy, value

MOST_SENTENCES = 6


def obstacle_rows(plant: Plant, breaches: list[Slack], schedule: Rows, cause: Callable[[Slack], str]) -> Rows:
    """Return a row for each breach: by limit and by item or machine, the largest first, and within each by period."""
    position, groups = plant.position, defaultdict[tuple[str, str], list[Slack]](list)
    for breach in sorted(breaches, key=lambda breach: position[breach.key[-1]]):
        groups[breach.limit, breach.key[0]].append(breach)
    work = defaultdict(list)
    for row in schedule:
        work[row["machine"]].append(row)

    def detail(breach: Slack) -> str:
        if breach.limit == "capacity":
            return busiest_products(
                row for row in work[breach.key[0]] if position[row["period"]] <= position[breach.key[-1]]
            )
        return cause(breach)

    def rank(group: tuple[str, str]) -> tuple[bool, float]:
        return group[0] == "capacity", -sum(value(breach.variable) for breach in groups[group])

    return [
        {
            "limit": limit,
            "name": name,
            "period": breach.key[-1],
            "amount": tidy(value(breach.variable)),
            "detail": detail(breach) or None,
        }
        for limit, name in sorted(groups, key=rank)
        for breach in groups[limit, name]
    ]


def sentences(obstacles: Rows) -> list[str]:
    """Return a sentence for each limit of each item or machine."""
    groups = defaultdict(list)
    for row in obstacles:
        groups[row["limit"], row["name"]].append(row)
    return [_sentence(limit, name, rows) for (limit, name), rows in groups.items()]


def explanation(obstacles: Rows, is_relaxed: bool = False) -> str:
    """Return the report's message. `is_relaxed` says that the obstacles are those of the LP relaxation."""
    said = sentences(obstacles)
    more = [f"The obstacles table has {len(said) - MOST_SENTENCES:,} more."] * (len(said) > MOST_SENTENCES)
    opening = f"No plan keeps within all the limits{', even with fractions of lots and set-ups' * is_relaxed}."
    return " ".join([opening, *said[:MOST_SENTENCES], *more])


def _sentence(limit: str, name: str, rows: Rows) -> str:
    first, periods = rows[0], listed(list(dict.fromkeys(row["period"] for row in rows)))
    total, most = (amount(each(row["amount"] for row in rows)) for each in (sum, max))
    if limit == "capacity":
        worst = max(range(len(rows)), key=lambda at: rows[at]["amount"])
        so_far = amount(sum(row["amount"] for row in rows[: worst + 1]))
        later = f" and {total} by {rows[-1]['period']}" if worst + 1 < len(rows) else ""
        when = f" It lacks hours in {periods}." if len(rows) > 1 else ""
        products = f", for {rows[-1]['detail']}" if rows[-1]["detail"] else ""
        return f"{name} is {so_far} hours short by {rows[worst]['period']}{later}{products}.{when}"
    cause = f": {first['detail']}" if first["detail"] else ""
    if limit == "demand":
        return f"Of the demand for {name} in {periods}, {total} units cannot be met{cause}."
    if limit == "firm_orders":
        return f"Of the firm orders for {name} in {periods}, {total} units cannot be kept{cause}."
    if limit == "frozen":
        return f"The frozen orders for {name} in {periods} must change by {total} units{cause}."
    side = "above" if limit.startswith("max") else "below"
    return f"{name} is {'up to ' * (len(rows) > 1)}{most} units {side} its {limit} in {periods}{cause}."
