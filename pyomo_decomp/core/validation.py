"""Refuse numbers that no solver can use, naming where they are."""

from typing import NoReturn

import numpy as np

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import INFINITE, LabelledProblem, Vector, entry_rows

#: HiGHS refuses a matrix entry of this size.
LARGEST_COEFFICIENT = 1e15


def check_numbers(labelled: LabelledProblem) -> None:
    """Raise `InputError` at the first NaN, or the first coefficient that is infinite or as good as."""
    problem, constraints, variables = labelled.problem, labelled.constraints, labelled.variables
    matrix, unit = problem.matrix, problem.objective_unit
    if (entry := _first_beyond(matrix.data, LARGEST_COEFFICIENT)) is not None:
        where = f"{variables[matrix.indices[entry]]} in constraint {constraints[entry_rows(matrix)[entry]]}"
        _refuse(f"The coefficient of {where}", matrix.data[entry], LARGEST_COEFFICIENT)
    if (column := _first_beyond(problem.cost, INFINITE)) is not None:
        _refuse(f"The coefficient of {variables[column]} in the objective", unit * problem.cost[column], INFINITE)
    if (hessian := problem.hessian) is not None and (entry := _first_beyond(hessian.data, INFINITE)) is not None:
        term = f"{variables[entry_rows(hessian)[entry]]}*{variables[hessian.indices[entry]]}"
        _refuse(f"The coefficient of {term} in the objective", unit * hessian.data[entry], INFINITE)
    if not np.isfinite(problem.offset):
        _refuse("The constant in the objective", unit * problem.offset, INFINITE)
    for kind, labels, lower, upper in (
        ("constraint", constraints, problem.row_lower, problem.row_upper),
        ("variable", variables, problem.lower, problem.upper),
    ):
        for name, sides, usable in (("lower", lower, lower < np.inf), ("upper", upper, upper > -np.inf)):
            if not usable.all():
                position = int(np.argmin(usable))
                _refuse(f"The {name} bound of {kind} {labels[position]}", sides[position], INFINITE)


def _first_beyond(numbers: Vector, limit: float) -> int | None:
    usable = np.abs(numbers) < limit
    return None if usable.all() else int(np.argmin(usable))


def _refuse(what: str, number: float, limit: float) -> NoReturn:
    raise InputError(f"{what} is {number:g}. It must be a number below {limit:g} in size: check the data behind it.")
