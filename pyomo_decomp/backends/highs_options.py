"""HiGHS's own options: which exist, and which of a solve's many HiGHS runs each concerns."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import highspy

from pyomo_decomp.core.problem import Problem

#: Checked names and values.
HighsOptions = Iterable[tuple[str, Any]]

#: These steer a search but leave its answer as it is, so every master and block takes them.
_SEARCH_PREFIXES = (
    "mip_allow_",
    "mip_detect_",
    "mip_find_",
    "mip_heuristic_",
    "mip_lifting_",
    "mip_lp_age_",
    "mip_min_cliquetable_",
    "mip_pool_",
    "mip_pscost_",
    "mip_root_presolve_",
    "simplex_price_",
    "simplex_scale_",
    "simplex_update_",
)
#: These concern only HiGHS's own log and threads, or features that decomp never calls, so they change no result.
_HARMLESS_PREFIXES = (
    "allow_unbounded_or_infeasible",
    "blend_multi_objectives",
    "glpsol_",
    "highs_",
    "hipo_parallel_",
    "iis_",
    "log_",
    "mip_min_logging_",
    "mip_report_",
    "parallel",
    "simplex_max_concurrency",
    "simplex_min_concurrency",
    "timeless_log",
    "write_solution_style",
)
_OWN_SCALING = "decomp scales the model itself"
_OWN_LIMITS = "decomp has its own limits on the size of numbers"
_OWN_STOP = "HiGHS sees only scaled parts of the objective; a callback can stop the solve at a value"
#: The options that cannot be followed, and why. Those that name files cannot either.
_REFUSED = {
    "infinite_bound": _OWN_LIMITS,
    "infinite_cost": _OWN_LIMITS,
    "large_matrix_value": _OWN_LIMITS,
    "small_matrix_value": _OWN_LIMITS,
    "objective_bound": _OWN_STOP,
    "objective_target": _OWN_STOP,
    "ranging": "decomp computes no ranges",
    "user_bound_scale": _OWN_SCALING,
    "user_objective_scale": _OWN_SCALING,
}
_WORK_LIMITS = ("mip_max_nodes", "mip_max_leaves", "mip_max_stall_nodes", "mip_max_improving_sols")
_TRUTHS = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}


def _spend_banner() -> None:
    """HiGHS 1.16.0 prints one when its first object is made, before any option can stop it. It would spoil JSON."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        standard_output = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            highspy.Highs()
        finally:
            os.dup2(standard_output, 1)
            os.close(standard_output)


if (highspy.HIGHS_VERSION_MAJOR, highspy.HIGHS_VERSION_MINOR, highspy.HIGHS_VERSION_PATCH) == (1, 16, 0):
    _spend_banner()


def silent_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


@cache
def usual_names() -> tuple[str, ...]:
    """For suggestions. HiGHS has a few more, which `is_known` knows."""
    return tuple(name for name in dir(highspy.HighsOptions) if not name.startswith("_"))


@cache
def has_hipo() -> bool:
    """It comes with `highspy[extras]`, which not every release can load."""
    return bool(silent_highs().setOptionValue("solver", "hipo") == highspy.HighsStatus.kOk)


def is_known(name: Any) -> bool:
    return isinstance(name, str) and silent_highs().getOptionType(name)[0] == highspy.HighsStatus.kOk


def checked(name: str, setting: Any) -> Any:
    """In the option's own type, since frameworks pass the text of their settings files. Or a `ValueError`."""
    if name == "log_file":
        # HiGHS would open the file as soon as the option is set.
        return str(setting)
    highs = silent_highs()
    kind = highs.getOptionType(name)[1].name
    try:
        if kind == "kBool":
            setting = _TRUTHS[str(setting).lower()]
        elif kind == "kString":
            # YAML reads a bare on or off as a truth value.
            setting = ("off", "on")[setting] if isinstance(setting, bool) else str(setting)
        elif kind == "kDouble" or not float(setting).is_integer():
            setting = float(setting)
        else:
            setting = int(float(setting))
        is_valid = setting == setting and highs.setOptionValue(name, setting) != highspy.HighsStatus.kError
    except (KeyError, TypeError, ValueError):
        is_valid = False
    if not is_valid:
        raise ValueError(f"HiGHS {highs.version()} does not take it. The default is {highs.getOptionValue(name)[1]!r}.")
    return setting


def asks_for_nothing(name: str, setting: Any) -> bool:
    """Return whether every solve follows this checked option: it is harmless, a default, or a looser tolerance."""
    default = silent_highs().getOptionValue(name)[1]
    if name.endswith("_tolerance"):
        return bool(setting >= default)
    return name.startswith(_HARMLESS_PREFIXES) or setting == default or (name, setting) == ("presolve", "on")


def why_refused(name: str) -> str | None:
    """Return why no solve can follow the option, or `None` if one can."""
    return "HiGHS never sees the model as you wrote it" if name.endswith("_file") else _REFUSED.get(name)


def needing_full_solve(options: HighsOptions, problem: Problem) -> list[str]:
    """Return the names of the options that only HiGHS's solve of the full problem can follow.

    They choose an algorithm, a tolerance or a limit, which a decomposition must choose for its own subproblems.
    """
    return [
        name
        for name, setting in options
        if _concerns(name, problem)
        and not (_suits_any_method(name, setting, problem) or asks_for_nothing(name, setting))
    ]


def _suits_any_method(name: str, setting: Any, problem: Problem) -> bool:
    """Return whether a decomposition can follow the option. Our interior point methods stand in for `solver="ipm"`."""
    if name == "solver":
        return setting == "ipm" or not problem.is_lp
    return name == "run_crossover" or name.startswith(_SEARCH_PREFIXES)


def ends_at_basis(options: HighsOptions) -> bool:
    """Return whether HiGHS's optimum of an LP is sure to be basic under these options."""
    given = dict(options)
    solver, has_crossover = given.get("solver", "choose"), given.get("run_crossover", "on") == "on"
    return solver == "simplex" or (has_crossover and "pdlp" not in solver)


def _concerns(name: str, problem: Problem) -> bool:
    """Return whether HiGHS itself would read the option on a problem of this kind."""
    if problem.is_curved or name.startswith("qp_"):
        return problem.is_curved and name.startswith("qp_")
    return not name.startswith(("hipo_", "ipm_", "ipx_", "pdlp_") if problem.integer.any() else "mip_")


def is_work_limit(name: str) -> bool:
    return name in _WORK_LIMITS or name.endswith("_iteration_limit")


def for_every_run(options: HighsOptions) -> HighsOptions:
    return [(name, setting) for name, setting in options if name.startswith(_SEARCH_PREFIXES)]
