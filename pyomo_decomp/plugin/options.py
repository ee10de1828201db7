"""The options: declared once, and gathered afresh for each solve."""

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches
from typing import Any, TextIO

from pyomo.common.config import Bool, ConfigValue

from pyomo_decomp.ascent.directions import DIRECTIONS
from pyomo_decomp.ascent.steps import STEPS
from pyomo_decomp.backends import highs_options
from pyomo_decomp.backends.catalogue import BACKENDS
from pyomo_decomp.core.errors import InputError
from pyomo_decomp.core.settings import Settings
from pyomo_decomp.masters.regularization import REGULARIZATIONS
from pyomo_decomp.masters.stabilization import STABILIZATIONS
from pyomo_decomp.plugin.compatibility import PersistentBranchAndBoundConfig
from pyomo_decomp.plugin.highs_names import INTEGER_GAPS, checked_highs_option, is_silenced
from pyomo_decomp.report.structure import Structure
from pyomo_decomp.strategies.catalogue import STRATEGIES, method_names
from pyomo_decomp.strategies.mixed.exchange import SWEEPS
from pyomo_decomp.strategies.resource.primal_dual import SCHEDULES

Check = Callable[[Any], Any]


def _one_of(choices: Collection[str]) -> Check:
    def check(setting: Any) -> str:
        if not (isinstance(setting, str) and setting in choices):
            raise ValueError(f"{_nearest(setting, choices)} The choices are {', '.join(choices)}.")
        return setting

    return check


def _method(setting: Any) -> str:
    return str(_one_of(method_names())(setting))


def _nearest(word: Any, choices: Collection[str]) -> str:
    return f"Did you mean {get_close_matches(str(word).lower(), list(choices), n=1, cutoff=0)[0]!r}?"


def _amount(setting: Any) -> float:
    try:
        if not isinstance(setting, bool) and float(setting) >= 0:
            return float(setting)
    except (TypeError, ValueError):
        pass
    raise ValueError("It must be a number, zero or more.")


def _count(setting: Any) -> int:
    try:
        if math.isfinite(amount := _amount(setting)) and amount.is_integer():
            return int(amount)
    except ValueError:
        pass
    raise ValueError("It must be a whole number, zero or more.")


def _function(setting: Any) -> Any:
    if not callable(setting):
        raise ValueError("It must be a function that takes one iteration's record.")
    return setting


def _solver(setting: Any) -> Any:
    if not (isinstance(setting, str) or hasattr(setting, "solve") or callable(setting)):
        raise ValueError("It must be a Pyomo solver, its name, or a function that prices one block.")
    return setting


def _pair(setting: Any) -> tuple[Any, Any]:
    if not isinstance(setting, tuple | list) or len(setting) != 2:
        raise ValueError("It must be a pair (g, h) of convex expressions whose difference is the objective.")
    return setting[0], setting[1]


def _client(setting: Any) -> Any:
    if not (hasattr(setting, "submit") and hasattr(setting, "nthreads")) or getattr(setting, "asynchronous", False):
        raise ValueError("It must be a dask.distributed.Client, and not an asynchronous one.")
    return setting


def _path(setting: Any) -> Any:
    if not isinstance(setting, str | os.PathLike) or not os.fspath(setting):
        raise ValueError("It must be the path of a file.")
    return setting


def _structure(setting: Any) -> Any:
    if not isinstance(setting, Structure | str | os.PathLike):
        raise ValueError("It must be a Structure, or the path of a .dec file.")
    return setting


#: Name: the check that converts a value or says what is wrong with it, and the description.
OPTIONS: dict[str, tuple[Check, str]] = {
    "strategy": (_one_of(STRATEGIES), "How to solve. By default 'auto', which decomposes only where that should pay."),
    "method": (_method, "The strategy's method."),
    "backend": (_one_of(BACKENDS), "The solver of masters, blocks and 'direct'. By default 'highs'."),
    "stabilization": (_one_of(STABILIZATIONS), "How 'dantzig_wolfe' steadies its prices."),
    "regularization": (_one_of(REGULARIZATIONS), "How 'benders' steadies its first stage."),
    "step": (_one_of(STEPS), "The step rule of the methods that follow subgradients."),
    "direction": (_one_of(DIRECTIONS), "What those methods make of a subgradient."),
    "schedule": (_one_of(SCHEDULES), "How 'primal_dual' shares its rounds between prices and quotas."),
    "sweep": (_one_of(SWEEPS), "Whether the blocks of 'mixed' and 'block_descent' answer in turn or all at once."),
    "rel_gap": (_amount, "The relative gap to prove. By default 1e-6, or 1e-4 with integers."),
    "abs_gap": (_amount, "An absolute gap that is small enough too. By default 1e-9."),
    "time_limit": (_amount, "Seconds for the whole call."),
    "iteration_limit": (_count, "The most records in the history."),
    "threads": (_count, "Threads that solve blocks. By default one for each core."),
    "seed": (_count, "The seed of all random choices. By default 0."),
    "structure": (_structure, "A Structure or the path of a .dec file, in place of annotations and detection."),
    "finish": (Bool, "Whether a method that only converges in the limit ends with an exact finish."),
    "block_solver": (_solver, "The Pyomo solver for the blocks, by name or as an object, or a pricing function."),
    "dc_parts": (_pair, "For 'dc': convex expressions (g, h) such that the objective is g - h."),
    "executor": (_client, "A Dask client, whose workers then solve the blocks."),
    "checkpoint": (_path, "A file to save progress to, and to resume from if it exists."),
    "warmstart": (Bool, "Whether to start from this solver's last solve, and from the variables' values."),
    "callback": (_function, "Called with each iteration's record. Returning True stops the solve."),
}
#: `pyomo solve` passes the first among the options, and mpi-sppy passes the last to any solver that it does not know.
_OTHER_NAMES = {"timelimit": "time_limit", "random_seed": "seed", "mipgap": "mip_rel_gap"}


class DecompConfig(PersistentBranchAndBoundConfig):
    """Pyomo's common options, and ours."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, (check, description) in OPTIONS.items():
            if name not in self:
                self.declare(name, ConfigValue(domain=check, description=description))
        description = "Whether to start from the integer variables' values, and find the others' first."
        self.declare("warmstart_discrete_vars", ConfigValue(False, domain=Bool, description=description))


def checked_option(name: str, setting: Any, others: Collection[str] = ()) -> Any:
    """The value to use. `others` are names that are valid too, and whose values are someone else's to check."""
    if name in OPTIONS and setting is not None:
        try:
            return OPTIONS[name][0](setting)
        except ValueError as error:
            raise InputError(f"{setting!r} is not a valid {name}. {error}") from None
    if name not in OPTIONS and name not in others:
        raise InputError(f"decomp has no option {name!r}. {_nearest(name, [*OPTIONS, *others])}")
    return setting


def gather(defaults: DecompConfig, keywords: Mapping[str, Any]) -> DecompConfig:
    """A copy of the solver's options, overridden by those of the call; a keyword beats a key of the same name.

    Its `solver_options` are those under HiGHS's names, checked.
    """
    keywords = dict(keywords)
    passed = keywords.pop("solver_options", None) or {}
    if not hasattr(passed, "items"):
        raise InputError(f"The options must be a dictionary, not {type(passed).__name__}.")
    config, of_highs = defaults(preserve_implicit=True), dict[str, Any]()
    for layer in (defaults.solver_options, passed, keywords):
        for name, setting in layer.items():
            name = _OTHER_NAMES.get(name, name)
            if name in config:
                if (setting := checked_option(name, setting, [name])) is not None:
                    config[name] = setting
                    of_highs = {other: own for other, own in of_highs.items() if INTEGER_GAPS.get(other) != name}
            elif not highs_options.is_known(name):
                checked_option(name, setting, [*config, *highs_options.usual_names()])
            elif setting is not None and (setting := checked_highs_option(name, setting)) is not None:
                of_highs[name] = setting
    # `set_value` would keep the keys that the copy was made with.
    for name in list(config.solver_options):
        del config.solver_options[name]
    for name, setting in of_highs.items():
        config.solver_options[name] = setting
    return config


@contextmanager
def log_streams(config: DecompConfig) -> Iterator[list[TextIO]]:
    """Where progress goes, for gathered options."""
    streams = [] if is_silenced(config.solver_options.value()) else list(config.tee)
    if path := config.solver_options.value().get("log_file"):
        with _opened_log(path) as file:
            yield [*streams, file]
    else:
        yield streams


def _opened_log(path: str) -> TextIO:
    """Open the log for appending, as HiGHS does, so that earlier runs stay in it."""
    try:
        return open(path, "a", encoding="utf-8")
    except OSError as error:
        raise InputError(f"The log file {path} cannot be written: {error.strerror}.") from None


def settings_from(options: Mapping[str, Any]) -> Settings:
    given = {field.name: options[field.name] for field in fields(Settings) if field.name in options}
    given = {name: setting for name, setting in given.items() if setting is not None}
    settings = Settings(**given, given=frozenset(given))
    strategy, method = settings.strategy, settings.method
    if method is not None and method not in (offered := method_names(strategy)):
        offer = _nearest(method, offered) if offered else "It takes no method."
        raise InputError(f"The strategy {strategy!r} has no method {method!r}. {offer}")
    if settings.dc_parts is not None and method != "dc":
        raise InputError("dc_parts is for method='dc': pass that too.")
    return settings
