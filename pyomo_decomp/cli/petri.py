"""`pyomo-decomp petri`."""

import json
import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_decomp import petri
from pyomo_decomp.cli.overwriting import check_outputs, replacing
from pyomo_decomp.core.errors import InputError, SubsolverError
from pyomo_decomp.petri.all_bounds import Bound, all_bounds
from pyomo_decomp.petri.bounds import proven_bound
from pyomo_decomp.petri.drawing import check_drawable
from pyomo_decomp.petri.net import column_of, row_of, time_span, tokens_of, whole
from pyomo_decomp.petri.performance import check_timed
from pyomo_decomp.petri.search.question import DEFAULT_TIME_LIMIT, clock_for
from pyomo_decomp.petri.summary import report_lines

HELP = "analyse a Petri net"
_ANALYSES = ("boundedness", "bounds", "deadlock", "liveness", "implicit", "time")
#: One proof may bound every place, and written out for each it would grow as the square of the net.
_MOST_REPEATED_WEIGHTS = 250_000
_NO_SCHEDULE: dict[str, Any] = {"status": "infeasible", "time": None, "schedule": []}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="NET.pnml", help="A PNML file, gzipped or not.")
    add("--net", metavar="ID", help="The net to read, if the file has several.")
    add("--only", nargs="*", choices=_ANALYSES, default=_ANALYSES, help="Run these of the standard analyses, or none.")
    add("--sum", nargs="+", action="append", default=[], metavar="PLACE", help="Bound these places together too.")
    add("--firings", type=int, metavar="K", help="Give bounds for the first K firings.")
    add("--semiflow", action="append", default=[], metavar="PLACE", help="Find a semiflow through this place.")
    add("--invariants", action="store_true", help="List the minimal place and transition invariants.")
    add("--fire", nargs="*", metavar="TRANSITION", help="Fire these in order; show the marking and what is enabled.")
    add(
        "--marking", nargs="+", metavar="PLACE=N", help="Ask whether this marking is reachable; other places are empty."
    )
    add("--covering", action="store_true", help="Read --marking as 'at least these tokens'.")
    add("--durations", nargs="+", default=[], metavar="TRANSITION=TIME", help="Set or replace these durations.")
    add("--mix", nargs="+", metavar="TRANSITION=N", help="The firings in one cycle. The default is each at least once.")
    add("--makespan", action="store_true", help="Find the quickest schedule that reaches --marking.")
    add("--horizon", type=float, metavar="TIME", help="The latest time for that schedule to end.")
    add("--step", type=float, metavar="TIME", help="Round the durations in that schedule up to multiples of this.")
    add("--most-firings", type=int, metavar="N", help="Fire no transition more often in that schedule.")
    add(
        "--time-limit",
        type=float,
        default=DEFAULT_TIME_LIMIT,
        metavar="SECONDS",
        help="For each search (default: %(default)g).",
    )
    add("--reduce", type=Path, metavar="FILE", help="Write the net without its implicit places, as PNML.")
    add("--draw", type=Path, metavar="FILE", help="Draw the net: .png, .svg or .pdf.")


def run(arguments: Namespace) -> int:
    check_outputs({arguments.file: "net"}, {"reduced net": arguments.reduce, "drawing": arguments.draw})
    net = petri.read_pnml(arguments.file, arguments.net)
    if arguments.durations:
        net = replace(net, durations={**net.durations, **_by_transition(net, arguments.durations, "--durations")})
    marking = _checked_questions(net, arguments)
    if arguments.draw is not None:
        check_drawable(net, arguments.draw)
        petri.draw(net, arguments.draw)
    summary: dict[str, Any] = {
        "status": "analysed",
        "places": len(net.places),
        "transitions": len(net.transitions),
        "arcs": net.pre.nnz + net.post.nnz,
        "inhibitor_arcs": net.inhibitors.nnz,
        "capacities": len(net.capacities),
        "omitted": net.omitted,
        "firings": arguments.firings,
    }
    try:
        with replacing(arguments.reduce):
            for name, result in _analyses(net, marking, arguments):
                summary[name] = result
    except SubsolverError as error:
        print(f"error: {error}", file=sys.stderr)
        summary |= {"status": "incomplete", "message": str(error)}
    if arguments.json:
        print(json.dumps(summary, indent=2, default=vars))
    else:
        print("\n".join(f"{name:<13}{text}" for name, text in report_lines(net, summary)))
    return 0 if summary["status"] == "analysed" else 1


def _checked_questions(net: petri.PetriNet, arguments: Namespace) -> dict[str, int] | None:
    """Refuse a slip before any long analysis, and return the marking asked about."""
    for places in (*arguments.sum, arguments.semiflow):
        for place in places:
            row_of(net, place)
    whole(arguments.firings or 0, "--firings")
    clock_for(arguments.time_limit)
    petri.fire(net, arguments.fire or ())
    _by_transition(net, arguments.mix or [], "--mix")
    if arguments.mix or arguments.makespan or arguments.only == ["time"]:
        check_timed(net)
    for option in ("horizon", "step", "most_firings"):
        if getattr(arguments, option) is not None and not arguments.makespan:
            raise InputError(f"--{option.replace('_', '-')} needs --makespan.")
    if arguments.marking is None:
        if arguments.covering or arguments.makespan:
            raise InputError(f"--{'covering' if arguments.covering else 'makespan'} needs a --marking.")
        return None
    marking: dict[str, int] = {}
    for entry in arguments.marking:
        place, _, tokens = entry.rpartition("=")
        if not place or place in marking or not tokens.isdecimal() or len(tokens) > 30:
            raise InputError(f"--marking has {entry!r}: give each place once, as PLACE=N with a whole number.")
        marking[place] = int(tokens)
    tokens_of(net, marking)
    return marking


def _by_transition(net: petri.PetriNet, entries: list[str], flag: str) -> dict[str, float]:
    numbers: dict[str, float] = {}
    for entry in entries:
        transition, _, text = entry.rpartition("=")
        try:
            number = time_span(float(text), flag)
        except ValueError:
            transition = ""
        if not transition or transition in numbers:
            raise InputError(
                f"{flag} has {entry!r}: give each transition once, with a number from 0 up, as in cut=2.5."
            )
        column_of(net, transition)
        numbers[transition] = number
    return numbers


def _analyses(net: petri.PetriNet, marking: dict[str, int] | None, arguments: Namespace) -> Iterator[tuple[str, Any]]:
    seconds = arguments.time_limit
    if arguments.fire is not None:
        tokens = petri.fire(net, arguments.fire)
        yield "fired", {"transitions": arguments.fire, "marking": tokens, "enabled": petri.enabled(net, tokens)}
    if "boundedness" in arguments.only:
        yield "boundedness", petri.check_boundedness(net)
    if "bounds" in arguments.only:
        yield "bounds", _bound_entries(all_bounds(net, arguments.firings, certified=arguments.json))
    if arguments.sum:
        sums = ((places, proven_bound(net, places, arguments.firings)) for places in arguments.sum)
        yield "sums", [{"places": places, **_bound_entry(*bound)} for places, bound in sums]
    if "deadlock" in arguments.only:
        yield "deadlock", petri.check_deadlock(net, time_limit=seconds)
    if "liveness" in arguments.only:
        yield "liveness", petri.check_liveness(net, time_limit=seconds)
    if "implicit" in arguments.only:
        yield "implicit_places", petri.implicit_places(net)
    if arguments.semiflow:
        yield "semiflows", {place: petri.semiflow(net, place) for place in arguments.semiflow}
    if marking is not None:
        yield (
            "reachability",
            (finding := petri.check_reachability(net, marking, covering=arguments.covering, time_limit=seconds)),
        )
        if arguments.makespan:
            is_unreachable = finding.verdict == "unreachable"
            yield "makespan", _NO_SCHEDULE if is_unreachable else _quickest_schedule(net, marking, arguments)
    if arguments.reduce is not None:
        reduced, removed = petri.remove_implicit_places(net)
        petri.write_pnml(reduced, arguments.reduce)
        yield "removed_places", removed
    if arguments.mix or ("time" in arguments.only and net.durations):
        mix = _by_transition(net, arguments.mix, "--mix") if arguments.mix else None
        cycle = petri.cycle_time(net, mix, time_limit=seconds)
        yield "cycle_time", vars(cycle) | {"time": _finite(cycle.time), "summary": str(cycle)}
        bounds = petri.throughput_bounds(net, time_limit=seconds)
        yield "throughput_bounds", {transition: _finite(most) for transition, most in bounds.items()}
    if arguments.invariants:
        yield "place_invariants", petri.place_invariants(net, time_limit=seconds)
        yield "transition_invariants", petri.transition_invariants(net, time_limit=seconds)


def _quickest_schedule(net: petri.PetriNet, marking: dict[str, int], arguments: Namespace) -> dict[str, Any]:
    clock = clock_for(arguments.time_limit)
    options = {name: getattr(arguments, name) for name in ("covering", "horizon", "step", "most_firings", "time_limit")}
    model, solver = petri.makespan_plan(net, marking, **options), pyo.SolverFactory("decomp")
    results = solver.solve(model, load_solutions=False, time_limit=_finite(clock.remaining))
    if not len(results.solution):
        if solver.report.status == "infeasible":
            return _NO_SCHEDULE
        raise SubsolverError("No schedule was found: give a longer --time-limit or --step.")
    model.solutions.load_from(results)
    status = "optimal" if solver.report.status == "optimal" else "feasible"
    for running in model.running.values():
        running.fix(round(running.value))
    time = round(pyo.value(model.makespan) / pyo.value(model.step)) * pyo.value(model.step)
    # Many schedules end at that time, and some have needless firings.
    model.makespan.deactivate()
    model.firings = pyo.Objective(expr=sum(model.fire.values()))
    results = solver.solve(model, load_solutions=False, time_limit=_finite(clock.remaining))
    if solver.report.status == "optimal":
        model.solutions.load_from(results)
    starts = petri.firing_schedule(model)
    schedule = [{"start": start, "transition": transition, "count": count} for start, transition, count in starts]
    return {"status": status, "time": time, "schedule": schedule}


def _finite(number: float) -> float | None:
    """JSON has no infinity."""
    return None if number == math.inf else number


def _bound_entry(most: int | float, certificate: petri.Certificate | None) -> dict[str, Any]:
    return {"bound": _finite(most), "certificate": certificate}


def _bound_entries(bounds: dict[str, Bound]) -> dict[str, dict[str, Any]]:
    entries = {place: _bound_entry(*bound) for place, bound in bounds.items()}
    first_users: dict[int, str] = {}
    references, repeated = {}, 0
    for place, (_, proof) in bounds.items():
        if proof is not None and (first := first_users.setdefault(id(proof.weights), place)) != place:
            references[place] = {"same_as": first, "scale": proof.scale}
            repeated += len(proof.weights) + len(proof.room)
    if repeated > _MOST_REPEATED_WEIGHTS:
        for place, reference in references.items():
            entries[place]["certificate"] = reference
    return entries
