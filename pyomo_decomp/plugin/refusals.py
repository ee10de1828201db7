"""Errors that name what in a Pyomo model cannot be read."""

from typing import Any, NoReturn

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import Vector
from pyomo_decomp.report.messages import shorten

EVALUATION_ERRORS = (ValueError, TypeError, ArithmeticError)


def fixed_values(variables: list[Any]) -> Vector:
    for variable in variables:
        if variable.value is None or not np.isfinite(variable.value):
            raise InputError(f"Variable {variable} is fixed at {variable.value}: give it a finite value, or unfix it.")
    return np.array([variable.value for variable in variables], dtype=float)


def refuse_unreadable(what: str, expressions: list[Any], error: Exception) -> NoReturn:
    for expression in expressions:
        for parameter in identify_mutable_parameters(expression):
            if pyo.value(parameter, exception=False) is None:
                raise InputError(f"{what} uses the parameter {parameter}, which has no value: give it one.") from None
        fixed_values([variable for variable in identify_variables(expression) if variable.fixed])
    raise InputError(f"{what} cannot be evaluated: {error}") from None


def refuse_nonsmooth(what: str, term: Any) -> NoReturn:
    raise InputError(
        f"{what} is not linear, because of {shorten(term)}, which is not a smooth function that decomp knows: "
        "linearise it with extra variables."
    ) from None
