"""HiGHS's own options: which exist, and which of a solve's many HiGHS runs each concerns."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any

import highspy

#: Checked names and values.
HighsOptions = Iterable[tuple[str, Any]]

#: These steer a search but leave its answer as it is, so every master and block takes them. The others choose an
#: algorithm, a tolerance or a limit, which a decomposition must choose for its own subproblems.
_SEARCH_PREFIXES = (
    "mip_allow_",
    "mip_detect_",
    "mip_heuristic_",
    "mip_lifting_",
    "mip_lp_age_",
    "mip_pool_",
    "mip_pscost_",
    "mip_root_presolve_",
    "simplex_price_",
    "simplex_scale_",
    "simplex_update_",
)
#: These speak of the model as the user wrote it, which HiGHS never sees: its files, and its numbers before scaling.
_OF_THE_MODEL = (
    "infinite_bound",
    "infinite_cost",
    "large_matrix_value",
    "objective_bound",
    "objective_target",
    "ranging",
    "small_matrix_value",
)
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


def is_of_the_model(name: str) -> bool:
    return name in _OF_THE_MODEL or name.endswith("_file")


def is_work_limit(name: str) -> bool:
    return name in _WORK_LIMITS or name.endswith("_iteration_limit")


def for_every_run(options: HighsOptions) -> HighsOptions:
    return [(name, setting) for name, setting in options if name.startswith(_SEARCH_PREFIXES)]
