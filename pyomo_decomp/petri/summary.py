"""The results of `pyomo-decomp petri` as lines of text."""

from collections.abc import Iterator
from typing import Any

from pyomo_decomp.petri.net import PetriNet, row_of
from pyomo_decomp.report.messages import some_names

_MOST_SHOWN = 60


def report_lines(net: PetriNet, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each line's heading and text, from the summary that `--json` prints."""
    sizes = ("places", "transitions", "arcs", "inhibitor_arcs", "capacities")
    yield "net", ", ".join(f"{summary[size]:,} {size.replace('_', ' ')}" for size in sizes if summary[size])
    if "fired" in summary:
        marked = [f"{place}={tokens}" for place, tokens in summary["fired"]["marking"].items() if tokens]
        yield "marking", _joined(marked) or "empty"
        yield "enabled", _joined(summary["fired"]["enabled"]) or "none"
    for name in ("boundedness", "deadlock", "liveness", "reachability"):
        if name in summary:
            yield name, str(finding := summary[name])
            if finding.witness and ", ".join(finding.witness[:_MOST_SHOWN]) not in finding.reason:
                yield "", f"witness: {_joined(finding.witness)}"
    for name in ("implicit", "removed"):
        if f"{name}_places" in summary:
            yield name, some_names(list(summary[f"{name}_places"])) or "none found"
    for place, weights in summary.get("semiflows", {}).items():
        yield "semiflow", f"none found through {place}" if weights is None else _invariant(net, weights)
    if "place_invariants" in summary:
        sums = [_invariant(net, weights) for weights in summary["place_invariants"]]
        yield from _listed("P-invariants", sums or ["none"], "invariants")
    if "transition_invariants" in summary:
        cycles = [_weighted_sum(counts) for counts in summary["transition_invariants"]]
        yield from _listed("T-invariants", cycles or ["none"], "invariants")
    yield from _time_lines(summary)
    for entry in summary.get("sums", ()):
        yield "sum", f"{' + '.join(entry['places'])}: {_bound_text(entry, summary['firings'])}"
    bounds = summary.get("bounds", {}).items()
    texts = [f"{_caption(net, place)}: {_bound_text(entry, summary['firings'])}" for place, entry in bounds]
    yield from _listed("bounds", texts, "places")


def _time_lines(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if "cycle_time" in summary:
        yield "cycle time", summary["cycle_time"]["summary"]
    bounds = summary.get("throughput_bounds", {}).items()
    texts = [f"{each}: " + ("no bound found" if most is None else f"at most {most:.6g}") for each, most in bounds]
    yield from _listed("throughput", texts, "transitions")
    if (plan := summary.get("makespan")) is None:
        return
    if plan["time"] is None:
        yield "makespan", "no schedule reaches the marking within the limits given"
        return
    yield "makespan", f"{plan['time']:.10g}, {'optimal' if plan['status'] == 'optimal' else 'not proven optimal'}"
    starts = [
        f"at {each['start']:.10g}: {_weighted_sum({each['transition']: each['count']})}" for each in plan["schedule"]
    ]
    yield from _listed("schedule", starts, "starts")


def _listed(heading: str, texts: list[str], things: str) -> Iterator[tuple[str, str]]:
    for position, text in enumerate(texts[:_MOST_SHOWN]):
        yield "" if position else heading, text
    if len(texts) > _MOST_SHOWN:
        yield "", f"and {len(texts) - _MOST_SHOWN:,} more {things}, which --json lists"


def _joined(texts: list[str]) -> str:
    rest = len(texts) - _MOST_SHOWN
    return ", ".join(texts[:_MOST_SHOWN]) + (f" and {rest:,} more, which --json lists" if rest > 0 else "")


def _caption(net: PetriNet, place: str) -> str:
    return f"{place} ({' '.join(net.names[place].split())})" if place in net.names else place


def _bound_text(entry: dict[str, Any], firings: int | None) -> str:
    if entry["bound"] is None:
        return "no bound found"
    return f"at most {entry['bound']:,}" + ("" if firings is None else f" within {firings:,} firings")


def _invariant(net: PetriNet, weights: dict[str, int]) -> str:
    total = sum(weight * int(net.marking[row_of(net, place)]) for place, weight in weights.items())
    return f"{_weighted_sum(weights)} = {total:,}"


def _weighted_sum(weights: dict[str, int]) -> str:
    return " + ".join(node if weight == 1 else f"{weight} {node}" for node, weight in weights.items())
