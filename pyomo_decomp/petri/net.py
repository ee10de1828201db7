"""A marked place/transition net."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, partial
from numbers import Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_decomp.core.errors import InputError

if TYPE_CHECKING:
    import networkx as nx

Counts = NDArray[np.int64]
#: `(source, target)` or `(source, target, weight)`.
Arc = tuple[str, str] | tuple[str, str, int]

LARGEST_COUNT = 2**63 - 1
_MOST_SUGGESTIONS_TRIED = 20_000


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PetriNet:
    """A net that never changes. Its matrices have a row for each place and a column for each transition.

    A transition may fire when each place holds at least its `pre` and fewer than its nonzero `inhibitors`, and no
    place would end above its capacity. `names` gives nodes a caption other than their id.

    `durations` and `servers` give the time that a transition's firing takes, and how many of its firings may overlap.
    `omitted` names the conditions on firing that the net's file had and the net lacks, such as "guards".
    """

    places: tuple[str, ...]
    transitions: tuple[str, ...]
    pre: sparse.csr_array
    post: sparse.csr_array
    marking: Counts
    inhibitors: sparse.csr_array
    capacities: Mapping[str, int]
    names: Mapping[str, str]
    durations: Mapping[str, float]
    servers: Mapping[str, int]
    omitted: tuple[str, ...]

    def __init__(
        self,
        places: Iterable[str],
        transitions: Iterable[str],
        pre: Any,
        post: Any,
        marking: Mapping[str, int] | Sequence[int] | Counts,
        *,
        inhibitors: Any = None,
        capacities: Mapping[str, int] | None = None,
        names: Mapping[str, str] | None = None,
        durations: Mapping[str, float] | None = None,
        servers: Mapping[str, int] | None = None,
        omitted: Iterable[str] = (),
    ) -> None:
        assign = partial(object.__setattr__, self)
        assign("places", tuple(places))
        assign("transitions", tuple(transitions))
        _check_ids(self.places + self.transitions)
        shape = len(self.places), len(self.transitions)
        assign("pre", _weight_matrix(pre, shape, "pre"))
        assign("post", _weight_matrix(post, shape, "post"))
        assign("inhibitors", _weight_matrix(inhibitors, shape, "inhibitors"))
        assign("marking", tokens_of(self, marking))
        self.marking.flags.writeable = False
        limits = {place: whole(most, f"The capacity of {place!r}", 1) for place, most in (capacities or {}).items()}
        for place, most in limits.items():
            if (held := self.marking[row_of(self, place)]) > most:
                raise InputError(f"Place {place!r} starts with {held} tokens, but its capacity is {most}.")
        assign("capacities", MappingProxyType(limits))
        assign("names", MappingProxyType({node: str(name) for node, name in (names or {}).items()}))
        durations, servers = durations or {}, servers or {}
        for transition in (*durations, *servers):
            column_of(self, transition)
        times = {each: time_span(time, f"The duration of {each!r}") for each, time in durations.items()}
        assign("durations", MappingProxyType({each: time for each, time in times.items() if time}))
        counts = {each: whole(count, f"The number of servers of {each!r}", 1) for each, count in servers.items()}
        assign("servers", MappingProxyType(counts))
        assign("omitted", (omitted,) if isinstance(omitted, str) else tuple(omitted))

    @classmethod
    def from_arcs(
        cls,
        marking: Mapping[str, int],
        transitions: Iterable[str],
        arcs: Iterable[Arc],
        *,
        inhibitors: Iterable[Arc] = (),
        capacities: Mapping[str, int] | None = None,
        names: Mapping[str, str] | None = None,
        durations: Mapping[str, float] | None = None,
        servers: Mapping[str, int] | None = None,
        omitted: Iterable[str] = (),
    ) -> "PetriNet":
        """`marking` lists every place. An arc is `(source, target)` or `(source, target, weight)`."""
        places, transitions = tuple(marking), tuple(transitions)
        _check_ids(places + transitions)
        rows, columns = _positions(places), _positions(transitions)
        pre, post, thresholds = Counter[tuple[int, int]](), Counter[tuple[int, int]](), dict[tuple[int, int], int]()
        for source, target, weight in _weighted(arcs, least=0):
            if source in rows and target in columns:
                pre[rows[source], columns[target]] += weight
            elif source in columns and target in rows:
                post[rows[target], columns[source]] += weight
            else:
                strangers = [end for end in (source, target) if end not in rows and end not in columns]
                cause = (
                    f"the net has no node {strangers[0]!r}" if strangers else "it must join a place and a transition"
                )
                raise InputError(f"The arc from {source!r} to {target!r} is not valid: {cause}.")
        for source, target, weight in _weighted(inhibitors, least=1):
            if source not in rows or target not in columns:
                raise InputError(
                    f"The inhibitor arc from {source!r} to {target!r} must go from a place to a transition."
                )
            entry = rows[source], columns[target]
            thresholds[entry] = min(weight, thresholds.get(entry, weight))
        taken, given, blocking = (_from_entries(each, (len(rows), len(columns))) for each in (pre, post, thresholds))
        return cls(
            places,
            transitions,
            taken,
            given,
            marking,
            inhibitors=blocking,
            capacities=capacities,
            names=names,
            durations=durations,
            servers=servers,
            omitted=omitted,
        )

    @classmethod
    def from_networkx(cls, graph: "nx.DiGraph") -> "PetriNet":
        """From a directed graph with the attributes that `to_networkx` writes. Only `kind` is required."""
        if not graph.is_directed():
            raise InputError("The graph is undirected, but arcs have a direction: use a DiGraph or a MultiDiGraph.")
        nodes = [(str(node), data) for node, data in graph.nodes(data=True)]
        _check_ids([node for node, _ in nodes])
        for node, data in nodes:
            if data.get("kind") not in ("place", "transition"):
                raise InputError(f"Node {node!r} needs the attribute kind='place' or kind='transition'.")
        arcs: dict[bool, list[Arc]] = {False: [], True: []}
        for source, target, data in graph.edges(data=True):
            arcs[bool(data.get("inhibitor"))].append((str(source), str(target), data.get("weight", 1)))
        return cls.from_arcs(
            {node: data.get("tokens", 0) for node, data in nodes if data["kind"] == "place"},
            [node for node, data in nodes if data["kind"] == "transition"],
            arcs[False],
            inhibitors=arcs[True],
            capacities={node: data["capacity"] for node, data in nodes if data.get("capacity") is not None},
            names={node: data["name"] for node, data in nodes if "name" in data},
            durations={node: data["duration"] for node, data in nodes if data.get("duration") is not None},
            servers={node: data["servers"] for node, data in nodes if data.get("servers") is not None},
            omitted=graph.graph.get("omitted", ()),
        )

    def to_networkx(self) -> "nx.MultiDiGraph":
        """Return the net as a graph whose edges have the attributes `weight` and `inhibitor`.

        Nodes have `kind`, `tokens` and any `capacity`, `name`, `duration` or `servers`. The graph has any `omitted`.
        """
        import networkx as nx

        graph = nx.MultiDiGraph()
        for place, tokens in zip(self.places, self.marking.tolist(), strict=True):
            graph.add_node(place, kind="place", tokens=tokens)
        graph.add_nodes_from(self.transitions, kind="transition")
        nx.set_node_attributes(graph, dict(self.capacities), "capacity")
        nx.set_node_attributes(graph, dict(self.names), "name")
        nx.set_node_attributes(graph, dict(self.durations), "duration")
        nx.set_node_attributes(graph, dict(self.servers), "servers")
        if self.omitted:
            graph.graph["omitted"] = self.omitted
        for source, target, weight, inhibits in arcs_of(self):
            graph.add_edge(source, target, weight=weight, inhibitor=inhibits)
        return graph

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """`post - pre`: what a firing adds to each place."""
        return _frozen(self.post - self.pre)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return _positions(self.places)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return _positions(self.transitions)

    def __repr__(self) -> str:
        arcs = self.pre.nnz + self.post.nnz + self.inhibitors.nnz
        return f"<PetriNet: {len(self.places):,} places, {len(self.transitions):,} transitions, {arcs:,} arcs>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Read-only mappings cannot be pickled.
        mappings = {name: dict(getattr(self, name)) for name in ("capacities", "names", "durations", "servers")}
        build = partial(type(self), inhibitors=self.inhibitors, omitted=self.omitted, **mappings)
        return build, (self.places, self.transitions, self.pre, self.post, self.marking)


def row_of(net: PetriNet, place: str) -> int:
    return _find(net, net._rows, place, "place")


def column_of(net: PetriNet, transition: str) -> int:
    return _find(net, net._columns, transition, "transition")


def tokens_of(net: PetriNet, marking: Mapping[str, int] | Sequence[int] | Counts) -> Counts:
    """A marking in the order of the places. Those that a mapping leaves out are empty."""
    if not isinstance(marking, Mapping):
        if np.shape(marking) != (len(net.places),):
            raise InputError(f"A marking must map places to tokens, or list all {len(net.places):,} places' tokens.")
        marking = dict(zip(net.places, marking, strict=True))
    tokens = np.zeros(len(net.places), dtype=np.int64)
    for place, count in marking.items():
        tokens[row_of(net, place)] = whole(count, f"The marking of {place!r}")
    return tokens


def arcs_of(net: PetriNet) -> Iterator[tuple[str, str, int, bool]]:
    """Each arc's source, target and weight, and whether it inhibits."""
    for matrix, outward, inhibits in ((net.pre, False, False), (net.post, True, False), (net.inhibitors, False, True)):
        entries = matrix.tocoo()
        for row, column, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            place, transition = net.places[row], net.transitions[column]
            yield (transition, place, weight, inhibits) if outward else (place, transition, weight, inhibits)


def whole(number: Any, what: str, least: int = 0) -> int:
    try:
        if least <= (count := int(number)) <= LARGEST_COUNT and count == number:
            return count
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} is {number!r}; it must be a whole number from {least} to 2^63 - 1.")


def time_span(number: Any, what: str) -> float:
    if isinstance(number, Real) and 0 <= float(number) < math.inf:
        return float(number)
    raise InputError(f"{what} is {number!r}; it must be a finite number that is not negative.")


def _find(net: PetriNet, positions: dict[str, int], node: str, kind: str) -> int:
    if isinstance(node, str) and node in positions:
        return positions[node]
    named = [each for each, name in net.names.items() if name == node and each in positions]
    close = named or get_close_matches(str(node), list(positions)[:_MOST_SUGGESTIONS_TRIED], n=1)
    raise InputError(f"The net has no {kind} with the id {node!r}." + (f" Did you mean {close[0]!r}?" if close else ""))


def _positions(nodes: Sequence[str]) -> dict[str, int]:
    return {node: position for position, node in enumerate(nodes)}


def _check_ids(nodes: Sequence[str]) -> None:
    for node in nodes:
        if not isinstance(node, str) or not node or node != node.strip():
            raise InputError(f"{node!r} cannot be an id: use a string that is not empty or padded with spaces.")
    if len(set(nodes)) < len(nodes):
        raise InputError(f"The id {Counter(nodes).most_common(1)[0][0]!r} is given to more than one node.")


def _weighted(arcs: Iterable[Arc], least: int) -> Iterator[tuple[str, str, int]]:
    for arc in arcs:
        if not isinstance(arc, tuple | list) or len(arc) not in (2, 3):
            raise InputError(f"{arc!r} is not an arc: give (source, target) or (source, target, weight).")
        source, target, weight = arc[0], arc[1], arc[2] if len(arc) == 3 else 1
        yield source, target, whole(weight, f"The weight of the arc from {source!r} to {target!r}", least)


def _from_entries(entries: Mapping[tuple[int, int], int], shape: tuple[int, int]) -> sparse.csr_array:
    whole(max(entries.values(), default=0), "The total weight of some parallel arcs")
    rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
    return sparse.csr_array((np.array(list(entries.values()), dtype=np.int64), (rows, columns)), shape=shape)


def _weight_matrix(given: Any, shape: tuple[int, int], what: str) -> sparse.csr_array:
    try:
        matrix = sparse.csr_array(shape if given is None else given if sparse.issparse(given) else np.array(given))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix of whole numbers from 0 to 2^63 - 1.") from None
    if matrix.shape != shape:
        raise InputError(f"{what} has the shape {matrix.shape}; with a row for each place it would be {shape}.")
    for weight in np.unique(matrix.data).tolist():
        whole(weight, f"An entry of {what}")
    return _frozen(matrix.astype(np.int64))


def _frozen(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.data.flags.writeable = False
    return matrix
