"""Make every option reach a method that reads it: select such a method, or refuse the option."""

from collections.abc import Iterable
from dataclasses import replace

from pyomo_decomp.backends.highs_options import needing_full_solve
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import Problem
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.strategies.catalogue import INTEGER_METHODS, METHOD_OPTIONS, METHODS, WITHOUT_BLOCK_SOLVER


def fit_to_options(settings: Settings, problem: Problem) -> tuple[Settings, str]:
    """Return the settings with the strategy and method that the options imply, and a sentence for the report.

    Raise `InputError` if no method that the user allows reads all the options.
    """
    settings = replace(settings, crossover=_wants_vertex(settings, problem))
    if for_highs := needing_full_solve(settings.highs_options, problem):
        return _for_highs(settings, problem, for_highs)
    if settings.strategy == "direct":
        if unread := _unread_by_direct(settings, problem):
            raise InputError(f"The strategy 'direct' does not read {_named(unread)}. {_advice(unread)}")
        return settings, ""
    if settings.block_solver is not None and settings.method in WITHOUT_BLOCK_SOLVER:
        raise InputError(f"The method {settings.method} solves its blocks itself: leave out the option block_solver.")
    given = _method_options(settings)
    if settings.method is None and not given:
        return settings, ""
    allowed = _allowed_methods(settings, problem)
    for strategy, method in allowed:
        if all(method in METHOD_OPTIONS[name] for name in given):
            note = "" if settings.method else f" The method was selected by {_named(given)}."
            return replace(settings, strategy=strategy, method=method), note
    unread = [name for name in given if not any(method in METHOD_OPTIONS[name] for _, method in allowed)]
    if settings.method is not None:
        raise InputError(f"The method {settings.method} does not read {_named(unread)}. {_advice(unread)}")
    scope = "" if settings.strategy == "auto" else f" of the strategy {settings.strategy!r}"
    scope += " for integer models" if problem.integer.any() else ""
    what = _named(unread) if unread else f"{_named(given)} together"
    raise InputError(f"No method{scope} reads {what}. {_advice(unread or given)}")


def _wants_vertex(settings: Settings, problem: Problem) -> bool:
    """Return whether an LP's optimum is to be moved to a vertex.

    A named coordination that is stopped early or denied its finish keeps its own answer, unless the user asks for
    the crossover: from so rough a point, that would be a solve of the full model.
    """
    asked = dict(settings.highs_options).get("run_crossover")
    is_coordination = settings.method != "schur" and (settings.method or settings.strategy not in ("auto", "direct"))
    is_rough = not settings.finish or settings.relative_gap(False) > Settings().relative_gap(False)
    return problem.is_lp and asked != "off" and (asked == "on" or not (is_coordination and is_rough))


def _for_highs(settings: Settings, problem: Problem, names: list[str]) -> tuple[Settings, str]:
    """Select `direct` for options that only HiGHS's solve of the full model can follow."""
    if problem.curves is not None:
        obstacle = "the model's nonlinear terms rule that out"
    elif settings.method is not None:
        obstacle = f"method={settings.method!r} rules that out"
    elif settings.strategy not in ("auto", "direct"):
        obstacle = f"strategy={settings.strategy!r} rules that out"
    elif others := _unread_by_direct(settings, problem):
        obstacle = f"a decomposition is needed for {_named(others)}"
    else:
        note = f" HiGHS solved the full model to follow {_named(names)}." if settings.strategy == "auto" else ""
        return replace(settings, strategy="direct"), note
    raise InputError(
        f"HiGHS reads {_named(names)} only when it solves the full model, and {obstacle}. "
        "Use rel_gap, time_limit or iteration_limit instead."
    )


def _allowed_methods(settings: Settings, problem: Problem) -> list[tuple[str, str]]:
    """Return each strategy and method that suits the model's variables and that the user's choice leaves open."""
    has_integers, asked = bool(problem.integer.any()), settings.method
    allowed = [
        (strategy, method)
        for strategy, methods in (INTEGER_METHODS if has_integers else METHODS).items()
        for method in methods
        if settings.strategy in ("auto", strategy) and asked in (None, method)
    ]
    if allowed or asked is None:
        return allowed
    if not has_integers:
        raise InputError(f"The method {asked} is for integer models, and this one has no integers: leave it out.")
    under = "" if settings.strategy == "auto" else f" of the strategy {settings.strategy!r}"
    raise InputError(
        f"The method {asked}{under} needs continuous variables, and the model has integer ones: leave the method out, "
        "or relax them with TransformationFactory('core.relax_integer_vars')."
    )


def _method_options(settings: Settings) -> list[str]:
    return [name for name in METHOD_OPTIONS if name in settings.given]


def _unread_by_direct(settings: Settings, problem: Problem) -> list[str]:
    """Return the options that need a decomposition. A `block_solver` also solves a nonlinear model in full."""
    needs_blocks = settings.block_solver is not None and problem.curves is None
    return _method_options(settings) + ["block_solver"] * needs_blocks


def _named(names: list[str]) -> str:
    return f"the option {names[0]}" if len(names) == 1 else f"the options {_listed(names, 'and')}"


def _listed(words: Iterable[str], conjunction: str) -> str:
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def _advice(names: list[str]) -> str:
    readers = {name: _listed(METHOD_OPTIONS.get(name, ["a decomposition"]), "or") for name in names}
    return " ".join(f"Leave out {name}, or use it with {methods}." for name, methods in readers.items())
