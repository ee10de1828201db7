"""Ways in which modellers write the same model differently. Each mutation changes a Pyomo model in place.

The model's variables hold an optimal point. Every mutation but `binding_side_row` leaves that point optimal, and gives
the variables that it adds their values there.
"""

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.repn import generate_standard_repn


def _add(model, name, component):
    model.add_component(unique_component_name(model, name), component)
    return component


def _some_rows(model, rng, suits=lambda _: True):
    """Return the suitable rows of one constraint: all of them, as a modeller's rule would, or now and then a few."""
    components = (
        [row for row in each.values() if row.active and suits(row)] for each in model.component_objects(pyo.Constraint)
    )
    families = [rows for rows in components if rows]
    rows = families[rng.integers(len(families))] if families else []
    return rows if rng.random() < 0.7 else [row for row in rows if rng.random() < 0.3]


def _terms(row):
    """Return the coefficients, the variables and the sides of a row, with its constant moved to the sides."""
    body = generate_standard_repn(row.body)
    lower, upper = (None if side is None else side - body.constant for side in (row.lb, row.ub))
    return list(body.linear_coefs), list(body.linear_vars), lower, upper


def _sum(coefficients, variables):
    return sum(coefficient * variable for coefficient, variable in zip(coefficients, variables, strict=True))


def _relation(lower, body, upper):
    return body == upper if lower == upper else (lower, body, upper)


def _like(model, rows, name, component_type, **keywords):
    """Add a component with the same indices as the rows."""
    return _add(model, name, component_type([0 if row.index() is None else row.index() for row in rows], **keywords))


def _some_variables(model, rng, count, suits=lambda _: True):
    variables = [each for each in model.component_data_objects(pyo.Var) if each.value is not None and not each.fixed]
    variables = list(filter(suits, variables))
    return [variables[place] for place in rng.permutation(len(variables))[:count]]


def redundant_rows(model, rng):
    """Repeat some rows with looser sides, or add up the rows of one constraint."""
    rows = [_terms(row) for row in _some_rows(model, rng, lambda row: row.ub is not None and _terms(row)[1])]
    added = _add(model, "redundant", pyo.ConstraintList())
    if rows and rng.random() < 0.5:
        added.add(sum(_sum(*row[:2]) - row[3] for row in rows) <= 0)
        return
    for coefficients, variables, _, upper in rows:
        added.add(_sum(coefficients, variables) <= upper + int(rng.integers(3)))


def disaggregated_rows(model, rng):
    """Add `x <= bound * y` for each term of a capacity row that is switched on by the binary `y`."""

    def is_switched(row):
        coefficients, variables, lower, upper = _terms(row)
        negative = [variable for coefficient, variable in zip(coefficients, variables, strict=True) if coefficient < 0]
        is_plain = len(variables) > 2 and all(variable.lb == 0 for variable in variables)
        return is_plain and (lower, upper) == (None, 0) and len(negative) == 1 and negative[0].is_binary()

    added = _add(model, "disaggregated", pyo.ConstraintList())
    for coefficients, variables, *_ in map(_terms, _some_rows(model, rng, is_switched)):
        room, switch = -min(coefficients), variables[coefficients.index(min(coefficients))]
        for coefficient, variable in zip(coefficients, variables, strict=True):
            if variable is not switch:
                added.add(variable <= (room / coefficient if variable.ub is None else variable.ub) * switch)


def flipped_signs(model, rng):
    """Multiply some rows by a factor, which is negative more often than not."""
    factor = float(rng.choice([-1, -1, -2, -0.5, 10, 0.1]))
    for row in _some_rows(model, rng, lambda row: _terms(row)[1]):
        coefficients, variables, *sides = _terms(row)
        lower, upper = (None if side is None else factor * side for side in sides[:: 1 if factor > 0 else -1])
        row.set_value(_relation(lower, _sum([factor * each for each in coefficients], variables), upper))


def flipped_objective(model, rng):
    """Maximise the negated objective, with a constant."""
    model.cost.set_value(int(rng.integers(-50, 50)) - model.cost.expr)
    model.cost.sense = -model.cost.sense


def substituted_definitions(model, rng):
    """Give a name to the sum of a row's positive terms, as in `load == sum(...)` and `load <= capacity`."""
    rows = _some_rows(model, rng, lambda row: sum(each > 0 for each in _terms(row)[0]) > 1)
    totals, definitions = _like(model, rows, "total", pyo.Var), _like(model, rows, "defined", pyo.Constraint)
    for row, (index, total) in zip(rows, totals.items(), strict=True):
        coefficients, variables, lower, upper = _terms(row)
        positive, negative = (_sum([part(each, 0) for each in coefficients], variables) for part in (max, min))
        definitions[index], total.value = total == positive, pyo.value(positive)
        row.set_value(_relation(lower, total + negative, upper))


def slack_variables(model, rng):
    """Turn inequalities into equations."""
    rows = _some_rows(model, rng, lambda row: (row.lb is None) != (row.ub is None))
    for row, slack in zip(rows, _like(model, rows, "slack", pyo.Var, bounds=(0, None)).values(), strict=True):
        sign, side = (1, row.ub) if row.lb is None else (-1, row.lb)
        slack.value = max(0.0, sign * (side - pyo.value(row.body)))
        row.set_value(row.body + sign * slack == side)


def fixed_variables(model, rng):
    """Fix some integers at their optimal values: by `fix`, by bounds or by rows."""
    way, added = rng.integers(3), _add(model, "decided", pyo.ConstraintList())
    for variable in _some_variables(model, rng, rng.integers(1, 6), lambda each: each.is_integer()):
        if way == 0:
            variable.fix()
        elif way == 1:
            variable.bounds = variable.value, variable.value
        else:
            added.add(variable == variable.value)


def side_row(model, rng, margin=None):
    """Limit a weighted sum of some variables to its optimal value plus the margin."""
    variables = _some_variables(model, rng, rng.integers(2, 7))
    variables += _some_variables(model, rng, 2, lambda each: each.is_integer() and each.value > 0)
    total = _sum(rng.integers(1, 4, len(variables)).tolist(), variables)
    margin = int(rng.integers(3)) if margin is None else margin
    _add(model, "side", pyo.Constraint(expr=total <= pyo.value(total) + margin))


def binding_side_row(model, rng):
    """Add a side row that cuts off the optimal point."""
    side_row(model, rng, margin=-1)


KEEPING_THE_OPTIMUM = [
    redundant_rows,
    disaggregated_rows,
    flipped_signs,
    flipped_objective,
    substituted_definitions,
    slack_variables,
    fixed_variables,
    side_row,
]
