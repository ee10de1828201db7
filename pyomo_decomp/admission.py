"""Refuse what no method here can solve, naming the term, and put the rest into the form that the methods need."""

from dataclasses import replace

import numpy as np

from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.backends.external import ExternalSolver
from pyomo_decomp.core.convex_form import convex_form
from pyomo_decomp.core.convexity import nonconvex_column
from pyomo_decomp.core.curves import OBJECTIVE
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import LabelledProblem, Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.report.messages import shorten, some_names
from pyomo_decomp.search.user_pricing import PricingFunction
from pyomo_decomp.strategies.proximal.difference import Difference, split_objective

_USE_DC = "use method='dc' for a local optimum, or a global solver"


def admit(labelled: LabelledProblem, settings: Settings) -> tuple[Problem, Settings, str]:
    """Return the problem to solve, its settings, and a sentence for the report if its convexity is not proven."""
    problem = labelled.problem
    BACKENDS[settings.backend].check_available()
    if problem.integer.any() and problem.is_curved:
        integer = labelled.variables[int(problem.integer.argmax())]
        raise InputError(
            f"The model is quadratic or nonlinear, and variable {integer} is integer. "
            "decomp cannot solve both at once: linearise the model, or use an MIQP or MINLP solver."
        )
    if isinstance(settings.block_solver, str):
        ExternalSolver(settings.block_solver)
    elif callable(settings.block_solver) and not hasattr(settings.block_solver, "solve"):
        if not problem.integer.any() or settings.strategy not in ("auto", "price"):
            raise InputError(
                "A function as block_solver prices the blocks of an integer model, under strategy='price'. "
                "Elsewhere the blocks' duals are needed too: name a Pyomo solver instead."
            )
        pricing = PricingFunction(settings.block_solver, labelled, None)
        settings = replace(settings, block_solver=None, pricing_function=pricing)
    if settings.method == "dc":
        difference, unproven = _difference(labelled, settings)
        settings, solved = replace(settings, dc_parts=difference), difference.convex
    else:
        solved, unproven = _convex(labelled, f"objective {getattr(labelled, 'objective', '')}".strip(), _USE_DC)
        problem = solved.well_scaled()
    if solved.curves is not None and settings.block_solver is None:
        ExternalSolver.for_nonlinear_terms()
    if not unproven:
        return problem, settings, ""
    has_convex_rows = all(row == OBJECTIVE for row in unproven.values())
    caveat = f" Convexity could not be proven for {some_names(list(unproven))}, so there is no bound."
    return problem, replace(settings, is_convex=False, has_convex_rows=has_convex_rows), caveat


def _convex(labelled: LabelledProblem, objective: str, remedy: str) -> tuple[Problem, dict[str, int]]:
    """Return the problem with each term convex by itself, and the text and row of each term not proven to be so."""
    problem, variables = labelled.problem, labelled.variables
    shape = "convex" if problem.objective_unit > 0 else "concave"
    if problem.hessian is not None and (column := nonconvex_column(problem.hessian)) is not None:
        row = problem.hessian[[column]]
        other = column if problem.hessian[column, column] < 0 else int(row.indices[np.abs(row.data).argmax()])
        term = f"{variables[column]}**2" if other == column else f"{variables[column]}*{variables[other]}"
        raise InputError(
            f"The quadratic {objective} is not {shape} in {variables[column]}, as in its term {term}, so no optimum "
            f"could be proven: {remedy}."
        )
    form = convex_form(problem)
    if form.nonconvex is not None and problem.curves is not None:
        term, row = shorten(labelled.terms[form.nonconvex]), problem.curves.rows[form.nonconvex]
        if row == OBJECTIVE:
            raise InputError(
                f"The {objective} is not {shape} within the variables' bounds, because of {term}, so no optimum could "
                f"be proven: {remedy}."
            )
        raise InputError(
            f"Constraint {labelled.constraints[row]} is not linear, because of {term}, and not convex within the "
            "variables' bounds: only `convex <= constant` and `concave >= constant` are. Method 'dc' takes a nonconvex "
            "objective but no such constraint: linearise it, or use a global solver."
        )
    # A term in a constraint comes last, so that it wins over one with the same text in the objective.
    rows = {term: int(problem.curves.rows[term]) for term in form.unproven if problem.curves is not None}
    return form.problem, {shorten(labelled.terms[term]): rows[term] for term in sorted(rows, key=rows.__getitem__)}


def _difference(labelled: LabelledProblem, settings: Settings) -> tuple[Difference, dict[str, int]]:
    problem = labelled.problem
    start = np.array([getattr(variable, "value", None) for variable in labelled.variables], dtype=float)
    if settings.dc_parts is None:
        convex, concave, kept = split_objective(problem)
        remedy = "write it as a difference of convex expressions, and pass them as dc_parts=(g, h)"
        part = replace(labelled, problem=convex, terms=[labelled.terms[term] for term in kept])
        convex, unproven = _convex(part, "objective", remedy)
        return Difference(convex, concave, start), unproven
    parts, unproven = [], dict[str, int]()
    for name, expression in zip("gh", settings.dc_parts, strict=True):
        reading = labelled.with_objective(expression)
        if len(reading.variables) > len(labelled.variables):
            raise InputError(f"{name} of dc_parts holds {reading.variables[-1]}, which the model does not use.")
        convex, doubts = _convex(reading, f"part {name} of dc_parts", "add the same convex terms to both parts")
        parts.append(convex)
        unproven = doubts | unproven
    added, subtracted = parts if problem.objective_unit > 0 else parts[::-1]
    difference = Difference(added, subtracted, start)
    if not difference.adds_up_to(problem):
        raise InputError("With dc_parts=(g, h), the objective must equal g - h, and it does not.")
    return difference, unproven
