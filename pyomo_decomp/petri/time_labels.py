"""Read a transition's duration and priority from PNML. The standard has no time, so each editor has its own labels."""

import math
from contextlib import suppress
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.document import OWN_TOOL, STOCHASTIC, WOPED, read_label

TIME_TAGS = ("duration", "delay", "rate", "timed", "infiniteserver", "priority")
#: The seconds in WoPeD's units from seconds to weeks, by their codes. Times are read in minutes.
_WOPED_UNITS = {"0": 1, "1": 60, "2": 3600, "3": 86_400, "4": 604_800}


@dataclass
class Timing:
    duration: float = 0.0
    servers: float | None = None
    #: The priority, and whether the transition is timed, since an immediate transition goes before a timed one.
    rank: tuple[str | None, bool] = (None, False)
    #: Whether the labels force the transition to fire at certain times, which can keep others from firing.
    is_constraint: bool = False
    #: Why the duration is unknown, if it is. It may be an editor's formula, and the untimed analyses do without it.
    problem: str | None = None


def read_timing(transition: Element) -> Timing:
    """Return what the labels of a `<transition>` say about time. A random duration is read as its mean."""
    tools = {child.get("tool", ""): child for child in transition.findall("toolspecific")}
    timing = Timing(rank=(read_label(transition, "priority"), _is_true(transition, "timed")))
    try:
        _read_editors_labels(transition, tools, timing)
    except InputError as error:
        timing.problem = str(error)
    if OWN_TOOL in tools:
        if text := read_label(tools[OWN_TOOL], "duration"):
            timing.duration = _number(text, "duration", transition)
        if text := read_label(tools[OWN_TOOL], "servers"):
            timing.servers = int(text) if text.isdecimal() and len(text) < 30 else _number(text, "servers", transition)
    return timing


def _read_editors_labels(transition: Element, tools: dict[str, Element], timing: Timing) -> None:
    if STOCHASTIC in tools:
        _read_distribution(transition, tools[STOCHASTIC], timing)
    if _is_true(transition, "timed"):
        timing.servers = None if _is_true(transition, "infiniteServer") else 1
        timing.duration = _mean_of_rate(read_label(transition, "rate") or "1", transition)
    if WOPED in tools and (time := _number(read_label(tools[WOPED], "time") or "0", "time", transition)):
        if (unit := read_label(tools[WOPED], "timeUnit") or "1") not in _WOPED_UNITS:
            raise InputError(f"The time of {transition.get('id')!r} is not in a unit from seconds to weeks.")
        timing.duration = time * _WOPED_UNITS[unit] / 60
    if (delay := transition.find("delay")) is not None:
        ends = [end.text or "0" for end in delay.iterfind("interval/cn")]
        timing.duration = _number(ends[0] if ends else read_label(transition, "delay") or "0", "delay", transition)
        # TINA's interval from 0 to infinity has one number, and restricts nothing.
        timing.is_constraint = timing.duration > 0 or len(ends) != 1
    if text := read_label(transition, "duration"):
        timing.duration = _number(text, "duration", transition)


def _read_distribution(transition: Element, label: Element, timing: Timing) -> None:
    """Read the label that ProM and pm4py write for stochastic nets."""
    properties = {each.get("key"): (each.text or "").strip() for each in label}
    kind = properties.get("distributionType", "IMMEDIATE")
    first = properties.get("distributionParameters", "").partition(";")[0]
    timing.rank = properties.get("priority"), kind != "IMMEDIATE"
    if kind == "EXPONENTIAL":
        timing.duration = _mean_of_rate(first, transition)
    elif kind in ("DETERMINISTIC", "NORMAL"):
        # Of two transitions that race for a token with fixed times, the slower one never fires.
        timing.duration, timing.is_constraint = _number(first, "mean time", transition), kind == "DETERMINISTIC"
    elif kind != "IMMEDIATE":
        raise InputError(f"The time of {transition.get('id')!r} has the distribution {kind[:60]!r}, which is not read.")


def _is_true(transition: Element, name: str) -> bool:
    return (read_label(transition, name) or "").lower() in ("true", "1")


def _mean_of_rate(text: str, transition: Element) -> float:
    if (rate := _number(text, "rate", transition)) and 1 / rate < math.inf:
        return 1 / rate
    raise InputError(f"The rate of {transition.get('id')!r} is 0.")


def _number(text: str, label: str, transition: Element) -> float:
    with suppress(ValueError):
        if 0 <= (number := float(text)) < math.inf:
            return number
    owner = transition.get("id")
    raise InputError(f"The {label} of {owner!r} is {text[:60]!r}; it must be a number from 0 up, written as in 2.5.")
