"""Read a Pyomo model into arrays, leaving the model as it is."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pyomo_decomp.core.clock import Clock
from pyomo_decomp.core.curves import OBJECTIVE, Curves
from pyomo_decomp.core.garbage import paused_garbage_collector
from pyomo_decomp.core.problem import Indices, LabelledProblem, Mask, Problem, Vector, widen_infinite
from pyomo_decomp.core.validation import check_numbers
from pyomo_decomp.plugin.fixings import least_fixed_terms, without_solver_noise
from pyomo_decomp.plugin.kernel import is_kernel, without_components
from pyomo_decomp.plugin.parts import Parts, Selection, parts_of
from pyomo_decomp.plugin.refusals import EVALUATION_ERRORS, fixed_values, refuse_nonsmooth, refuse_unreadable
from pyomo_decomp.plugin.rows import LOOK_EVERY, Rows, read_rows
from pyomo_decomp.plugin.special_sets import semicontinuous_range, with_binaries
from pyomo_decomp.plugin.terms import NonlinearTerm, Terms
from pyomo_decomp.plugin.trees import NonsmoothTermError
from pyomo_decomp.report.messages import shorten

_DOMAIN_SLOTS = ("_lb", "_ub", "_domain")
_NUMBERS = {float, np.float64}
#: Each with its bounds, and whether it is integer.
_COMMON_DOMAINS = (
    (pyo.Reals, -np.inf, np.inf, False),
    (pyo.NonNegativeReals, 0.0, np.inf, False),
    (pyo.Binary, 0.0, 1.0, True),
    (pyo.Integers, -np.inf, np.inf, True),
    (pyo.NonNegativeIntegers, 0.0, np.inf, True),
)
#: With fewer distinct bounds, asking Pyomo for each is as quick.
MANY_BOUNDS = 1000
_KERNEL_DOMAIN_SLOTS = ("lower", "upper", "domain_type")


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelReading(LabelledProblem):
    """The active part of a model. Fixed variables are constants, not columns."""

    objective: Any | None
    fixed_variables: list[Any]
    rows: Rows
    #: What was read. `model` is `None` if this is of `pyomo.kernel`, whose objects have no indices to search.
    source: Any
    selection: Selection
    #: A point to start from, in place of the variables' values.
    start: Vector | None = None

    def values(self) -> Vector | None:
        return super().values() if self.start is None else self.start

    def with_objective(self, expression: Any) -> "ModelReading":
        return read_pyomo(self.source, expression, self.variables, selection=self.selection)


def read_pyomo(
    model: Any,
    instead: Any = None,
    also: Sequence[Any] = (),
    clock: Clock | None = None,
    earlier: Rows | None = None,
    selection: Selection | None = None,
) -> ModelReading:
    """The model as arrays, or an `InputError` that names what stands in the way.

    `instead` is an expression to minimise in place of the objective. The variables `also` come first in the columns.
    """
    clock = clock or Clock()
    with paused_garbage_collector(), _silenced_pyomo_log(), np.errstate(all="ignore"):
        parts = parts_of(model, selection or Selection())
        reading = _read(model, parts, instead, [*also, *parts.set_members], clock, earlier)
    check_numbers(reading)
    reading = with_binaries(reading, parts.sets, clock)
    return without_components(reading) if is_kernel(model) else reading


def _read(
    model: Any, parts: Parts, instead: Any, also: Sequence[Any], clock: Clock, earlier: Rows | None
) -> ModelReading:
    constraints, objective = parts.constraints, parts.objective
    terms = Terms()
    rows = read_rows(parts.readable_constraints, terms, clock, earlier)
    row_lower, row_upper = rows.lower, rows.upper
    goal = objective if instead is None else instead
    offset = 0.0 if goal is None else _read_objective(goal, terms, len(constraints))

    if len(terms.variables) > LOOK_EVERY:
        clock.check()

    # The objective is one more row, and the variables of products and nonlinear terms come last.
    starts = np.append(rows.starts, len(terms.variables))
    factors = [factor for term in terms.products for factor in term[:2]]
    arguments = [variable for term in terms.nonlinear for variable in term.variables]
    mentioned, columns = _number(also, terms.variables, factors, arguments)
    columns, factor_columns, argument_columns = np.split(columns[len(also) :], starts[-1] + np.array([0, len(factors)]))
    entries = np.array(terms.coefficients, dtype=float), columns, np.array(starts, dtype=np.int32)
    table = sparse.csr_array(entries, shape=(len(constraints) + 1, len(mentioned)))
    table.sum_duplicates()
    table.eliminate_zeros()
    hessian = _hessian(terms, factor_columns, len(mentioned))

    fixed = np.fromiter(map(attrgetter("fixed"), mentioned), dtype=bool, count=len(mentioned))
    fixed_variables = mentioned[fixed].tolist()
    if fixed_variables:
        fixed_table, table = table[:, fixed], table[:, ~fixed]
        constants = fixed_table @ fixed_values(fixed_variables)
        row_lower, row_upper, offset = row_lower - constants[:-1], row_upper - constants[:-1], offset + constants[-1]
        hessian = None if hessian is None else hessian[~fixed][:, ~fixed]

    variables = mentioned[~fixed].tolist()
    problem = Problem(
        table[-1:].toarray().ravel(),
        table[:-1],
        widen_infinite(row_lower),
        widen_infinite(row_upper),
        *_domains(variables, _KERNEL_DOMAIN_SLOTS if is_kernel(model) else _DOMAIN_SLOTS),
        float(offset),
        hessian,
        curves=_curves(terms.nonlinear, (np.cumsum(~fixed) - 1)[argument_columns], len(constraints)),
    )
    as_written, least_fixed = problem, None
    if fixed_variables:
        least_fixed = least_fixed_terms(fixed_variables, fixed_table)
        problem = without_solver_noise(problem, fixed_variables, fixed_table)
    if instead is None and objective is not None and objective.sense == pyo.maximize:
        problem, as_written = problem.in_units_of(-1.0), as_written.in_units_of(-1.0)
    labels = constraints, variables, model, None, [term.expression for term in terms.nonlinear], as_written
    return ModelReading(
        problem,
        *labels,
        least_fixed_terms=least_fixed,
        objective=objective,
        fixed_variables=fixed_variables,
        rows=rows,
        source=model,
        selection=parts.selection,
    )


def _read_objective(objective: Any, terms: Terms, row: int) -> float:
    try:
        return terms.add(objective, row, quadratic=True)
    except NonsmoothTermError as error:
        refuse_nonsmooth(f"Objective {shorten(objective)}", error.args[0])
    except EVALUATION_ERRORS as error:
        refuse_unreadable(f"Objective {shorten(objective)}", [getattr(objective, "expr", objective)], error)


def _number(*lists: Sequence[Any]) -> tuple[Any, Indices]:
    """The distinct variables in order of first mention, and the position among them of each mention."""
    mentions = np.fromiter(chain(*lists), dtype=object, count=sum(map(len, lists)))
    first, kind = _kinds(np.frombuffer(mentions, np.uintp)[None])
    order = np.argsort(first, kind="stable")
    position = np.empty(len(order), dtype=np.int32)
    position[order] = np.arange(len(order), dtype=np.int32)
    return mentions[first[order]], position[kind]


def _kinds(addresses: Any) -> tuple[Indices, Indices]:
    """Where each distinct column first comes, and which of them each is. Leaner than `np.unique`.

    An array of objects holds their addresses, and reading those is several times quicker than calling `id`.
    """
    order = np.lexsort(addresses)
    is_first = np.ones(len(order), dtype=bool)
    ordered = addresses[:, order]
    is_first[1:] = (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)
    kind = np.empty(len(order), dtype=np.int32)
    kind[order] = np.cumsum(is_first, dtype=np.int32) - 1
    return order[is_first], kind


def _hessian(terms: Terms, factors: Indices, size: int) -> sparse.csr_array | None:
    weights = np.array([term[2] for term in terms.products], dtype=float)
    half = sparse.csr_array((weights, (factors[0::2], factors[1::2])), shape=(size, size))
    hessian = half + half.T
    hessian.eliminate_zeros()
    return hessian if hessian.nnz else None


def _curves(terms: list[NonlinearTerm], columns: Indices, row_count: int) -> Curves | None:
    if not terms:
        return None
    rows = np.array([term.row if term.row < row_count else OBJECTIVE for term in terms])
    starts = np.cumsum([0, *(len(term.variables) for term in terms)])
    trees, factors = [term.tree for term in terms], np.array([term.factor for term in terms])
    hints = np.array([variable.value for term in terms for variable in term.variables], dtype=float)
    return Curves(trees, factors, rows, starts, columns, hints)


def _domains(variables: list[Any], names: tuple[str, ...]) -> tuple[Vector, Vector, Mask]:
    """Lower bounds, upper bounds and integrality.

    Pyomo is slow to work these out, so it is asked once for all variables that store the very same three objects.
    """
    slots = chain.from_iterable(map(attrgetter(*names), variables))
    stored = np.fromiter(slots, dtype=object, count=3 * len(variables))
    first, kind = _kinds(np.frombuffer(stored, np.uintp).reshape(-1, 3).T)
    answers, is_open = np.empty((len(first), 3)), np.ones(len(first), dtype=bool)
    if len(first) > MANY_BOUNDS and names is _DOMAIN_SLOTS:
        is_open = ~_take_plain_bounds(stored.reshape(-1, 3)[first], answers)
    answers[is_open] = np.reshape([_domain(variables[position]) for position in first[is_open].tolist()], (-1, 3))
    lower, upper, integer = answers.T
    return widen_infinite(lower)[kind], widen_infinite(upper)[kind], integer[kind] > 0


def _take_plain_bounds(stored: Any, answers: Vector) -> Mask:
    """Answer for the variables whose bounds are plain numbers and whose domain is a common one. Return which."""
    is_taken = np.zeros(len(stored), dtype=bool)
    addresses = np.frombuffer(stored, np.uintp).reshape(-1, 3)
    is_none = addresses[:, :2] == id(None)
    is_number = np.fromiter(map(_NUMBERS.__contains__, map(type, stored[:, :2].ravel())), bool).reshape(-1, 2)
    for domain, least, most, is_integer in _COMMON_DOMAINS:
        own = np.flatnonzero((addresses[:, 2] == id(domain)) & (is_none | is_number).all(axis=1))
        lower, upper = np.where(is_none[own], [-np.inf, np.inf], stored[own, :2].astype(float)).T
        answers[own] = np.column_stack(
            [np.maximum(lower, least), np.minimum(upper, most), np.full(len(own), is_integer)]
        )
        # Pyomo has its own complaints about the others.
        is_taken[own] = (lower < np.inf) & (upper > -np.inf)
    return is_taken


def _domain(variable: Any) -> tuple[float, float, bool]:
    is_continuous = variable.is_continuous()
    if not (is_continuous or variable.is_integer()):
        is_continuous = not semicontinuous_range(variable).step
    try:
        lower, upper = variable.bounds
    except EVALUATION_ERRORS as error:
        refuse_unreadable(f"A bound of variable {variable}", [variable.lower, variable.upper], error)
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, not is_continuous


@contextmanager
def _silenced_pyomo_log() -> Iterator[None]:
    """Pyomo logs an expression that it fails to evaluate before it raises; one message is enough."""

    def below_error(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    loggers = [logging.getLogger(name) for name in ("pyomo.core", "pyomo.common.numeric_types")]
    for logger in loggers:
        logger.addFilter(below_error)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(below_error)
