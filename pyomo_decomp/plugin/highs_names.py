"""Options under HiGHS's names, as frameworks keep them in their settings."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from pyomo_decomp.backends import highs_options
from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.problem import LabelledProblem
from pyomo_decomp.core.settings import Settings

Labelled = TypeVar("Labelled", bound=LabelledProblem)

#: As in HiGHS, these gaps are for integer models, and an LP is solved to its optimum whatever they say.
INTEGER_GAPS = {"mip_rel_gap": "rel_gap", "mip_abs_gap": "abs_gap"}
_TAKEN_OVER = (*INTEGER_GAPS, "solve_relaxation", "output_flag", "log_to_console", "log_file")


def checked_highs_option(name: str, setting: Any) -> Any:
    """Return the value in the option's own type, or `None` to drop it. Refuse an option that cannot be followed."""
    try:
        value = highs_options.checked(name, setting)
    except ValueError as error:
        if setting != "hipo":
            raise InputError(f"{setting!r} is not a valid {name}. {error}") from None
        warnings.warn(f"{name}='hipo' has no effect: this HiGHS lacks HiPO.", stacklevel=2)
        return None
    if name in _TAKEN_OVER or (reason := highs_options.why_refused(name)) is None:
        return value
    if highs_options.asks_for_nothing(name, value):
        return None
    raise InputError(f"HiGHS's option {name} cannot be followed, because {reason}. Leave it out.")


def is_silenced(given: Mapping[str, Any]) -> bool:
    return not (given.get("output_flag", True) and given.get("log_to_console", True))


def applied(given: Mapping[str, Any], labelled: Labelled, settings: Settings) -> tuple[Labelled, Settings]:
    """The problem and the settings as HiGHS's options would have them."""
    if given.get("solve_relaxation"):
        as_written = labelled.as_written and labelled.as_written.relaxed()
        labelled = replace(labelled, problem=labelled.problem.relaxed(), as_written=as_written)
    if labelled.problem.integer.any():
        settings = replace(settings, **{own: given[name] for name, own in INTEGER_GAPS.items() if name in given})
    passed_on = tuple((name, setting) for name, setting in given.items() if name not in _TAKEN_OVER)
    if not BACKENDS[settings.backend].READS_HIGHS_OPTIONS:
        for name, setting in passed_on:
            if not highs_options.asks_for_nothing(name, setting):
                raise InputError(f"The backend {settings.backend!r} does not read HiGHS's option {name}. Leave it out.")
    return labelled, replace(settings, highs_options=passed_on)
