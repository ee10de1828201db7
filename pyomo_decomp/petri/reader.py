"""Read a place/transition net from PNML, as the standard and the common editors write it."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.document import OWN_TOOL, read_label, read_tree
from pyomo_decomp.petri.net import Arc, PetriNet, whole
from pyomo_decomp.petri.time_labels import TIME_TAGS, read_timing
from pyomo_decomp.report.messages import some_names

_ARC_TAGS = ("arc", "inputarc", "outputarc", "inhibitorarc", "transportarc")
_ORDINARY_ARCS = ("normal", "regular", "timed", "transport")
_INHIBITOR_ARCS = ("inhibitor", "inhibition", "tapninhibitor")
_COLOURED_TYPE = re.compile(r"symmetric|highlevel|hlpn|colou?red", re.IGNORECASE)
_COLOURED_LABELS = ("hlinitialmarking", "hlinscription")
_REFERENCE_TAGS = ("referenceplace", "referencetransition")
_SHARED_TAGS = ("shared-place", "shared-transition")
#: The tree holds no other elements than these.
_NODE_TAGS = {"place", "transition", *_ARC_TAGS, *_REFERENCE_TAGS, *_SHARED_TAGS}
_LABEL_TAGS = {
    *("name", "initialmarking", "capacity", "guard", "urgent", *TIME_TAGS),
    *("type", "arctype", "inscription", "weight", *_COLOURED_LABELS),
}
_NUMBER = re.compile(r"\+?0*([0-9]{1,30})(?:\.00?)?")
_COLOUR = re.compile(r"[^\W\d].*")
_INTERVAL = re.compile(r"[\[(][^,]*,[^,]*[\])]")
_UNFOLD = "Only place/transition nets are read: unfold it first."


def read_pnml(path: str | os.PathLike[str], net_id: str | None = None) -> PetriNet:
    """The net in a PNML file, which may be gzipped. `net_id` picks one from a file that has several."""
    try:
        reading = _Reading(_chosen_net(read_tree(Path(path), _NODE_TAGS, _LABEL_TAGS), net_id))
        net = reading.net()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if net.omitted:
        message = f"{path}: the net is read without its {' and '.join(net.omitted)}."
        warnings.warn(" ".join([message, *reading.time_problems[:1]]), stacklevel=2)
    return net


def _chosen_net(root: Element, net_id: str | None) -> Element:
    nets = [root] if root.tag == "net" else root.findall("net")
    if not nets:
        raise InputError(f"This is not PNML: <{root.tag}> holds no <net>.")
    if len(nets) > 1 and any(child.tag in _SHARED_TAGS for child in root):
        raise InputError("The file's nets share places or transitions: export them as one composed net.")
    chosen = [net for net in nets if net_id in (None, net.get("id"))]
    if len(chosen) != 1:
        ids = some_names([repr(net.get("id")) for net in nets])
        raise InputError(f"Pick one of the file's nets with net_id, or --net on the command line: {ids}.")
    if _COLOURED_TYPE.search(kind := chosen[0].get("type", "")):
        raise InputError(f"This is a coloured net ({kind.rpartition('/')[2]}). {_UNFOLD}")
    return chosen[0]


class _Reading:
    def __init__(self, net: Element) -> None:
        self._marking: dict[str, int] = {}
        self._transitions: list[str] = []
        self._capacities: dict[str, int] = {}
        self._names: dict[str, str] = {}
        self._references: dict[str, str] = {}
        self._arcs: list[tuple[str, str, int, bool]] = []
        self._colours: set[str] = set()
        self._durations: dict[str, float] = {}
        self._servers: dict[str, int] = {}
        #: Why durations could not be read.
        self.time_problems: list[str] = []
        self._ranks: set[tuple[str | None, bool]] = set()
        #: What the file uses to forbid firings, and a `PetriNet` cannot hold.
        self._left_out = {
            each.text.strip() for each in net.iterfind(f"toolspecific[@tool='{OWN_TOOL}']/omitted") if each.text
        }
        #: WoPeD refines a transition by a net, on a page that has the transition's id.
        self._refined = {page.get("id") for page in net.iter("page") if page.find("net/transition") is not None}
        for element, in_refinement in _elements(net):
            if any(child.tag in _COLOURED_LABELS for child in element):
                raise InputError(f"This is a coloured net (see {element.tag} {element.get('id')!r}). {_UNFOLD}")
            if element.tag == "place":
                self._add_place(element, in_refinement)
            elif element.tag == "transition":
                self._add_transition(element)
            elif element.tag in _REFERENCE_TAGS:
                self._add_reference(element)
            elif element.tag in _ARC_TAGS or {"source", "target"} <= element.attrib.keys():
                self._add_arc(element)

    def net(self) -> PetriNet:
        if not self._marking and not self._transitions:
            raise InputError("The net has no places and no transitions.")
        if clashes := self._references.keys() & {*self._marking, *self._transitions}:
            raise InputError(f"The id {min(clashes)!r} is given to more than one node.")
        replaced = self._refined.intersection(self._transitions)
        arcs: dict[bool, list[Arc]] = {False: [], True: []}
        for source, target, weight, inhibits in self._arcs:
            if source not in replaced and target not in replaced:
                arcs[inhibits].append((self._resolved(source), self._resolved(target), weight))
        return PetriNet.from_arcs(
            self._marking,
            [transition for transition in self._transitions if transition not in replaced],
            arcs[False],
            inhibitors=arcs[True],
            capacities=self._capacities,
            names={node: name for node, name in self._names.items() if node not in replaced},
            durations={node: time for node, time in self._durations.items() if node not in replaced},
            servers={node: count for node, count in self._servers.items() if node not in replaced},
            omitted=sorted(self._left_out | ({"priorities"} if len(self._ranks) > 1 else set())),
        )

    def _add_place(self, element: Element, in_refinement: bool) -> None:
        place = _attribute(element, "id")
        if place in self._marking:
            # A refinement repeats the places at which it joins its parent.
            if in_refinement:
                return
            raise InputError(f"The id {place!r} is given to more than one node.")
        self._marking[place] = self._count(read_label(element, "initialMarking"), 0, f"The marking of {place!r}")
        # PIPE writes a capacity of zero for "no limit".
        if capacity := self._count(read_label(element, "capacity"), 0, f"The capacity of {place!r}"):
            self._capacities[place] = capacity
        if "inf" not in element.get("invariant", "inf"):
            self._left_out.add("time constraints")
        self._add_name(place, element)

    def _add_transition(self, element: Element) -> None:
        self._transitions.append(transition := _attribute(element, "id"))
        if (read_label(element, "guard") or "true").lower() != "true":
            self._left_out.add("guards")
        timing = read_timing(element)
        self._durations[transition] = timing.duration
        if timing.servers is not None:
            self._servers[transition] = whole(timing.servers, f"The number of servers of {transition!r}", least=1)
        if timing.problem is not None:
            self.time_problems.append(timing.problem)
        if read_label(element, "urgent") == "true" or timing.is_constraint or timing.problem:
            self._left_out.add("time constraints")
        self._ranks.add(timing.rank)
        self._add_name(transition, element)

    def _add_name(self, node: str, element: Element) -> None:
        if (name := read_label(element, "name")) and name != node:
            self._names[node] = name

    def _add_reference(self, element: Element) -> None:
        if (node := _attribute(element, "id")) in self._references:
            raise InputError(f"The id {node!r} is given to more than one node.")
        self._references[node] = _attribute(element, "ref")

    def _add_arc(self, element: Element) -> None:
        source, target = _attribute(element, "source"), _attribute(element, "target")
        arc = f"arc from {source!r} to {target!r}"
        by_tag = element.tag.removesuffix("arc") if element.tag not in ("inputarc", "outputarc") else ""
        kind = (read_label(element, "type") or read_label(element, "arctype") or by_tag or "normal").lower()
        if kind not in _ORDINARY_ARCS + _INHIBITOR_ARCS:
            raise InputError(f"The {arc} is a {kind} arc. Only ordinary and inhibitor arcs are read.")
        inscription = read_label(element, "inscription")
        # TAPAAL's inscription may be an interval of token ages, with the weight beside it.
        if inscription and (interval := _INTERVAL.match(inscription)):
            inscription = None
            if interval[0].replace(" ", "") != "[0,inf)":
                self._left_out.add("time constraints")
        weight = self._count(read_label(element, "weight") or inscription, 1, f"The weight of the {arc}")
        if element.tag == "transportarc":
            through = _attribute(element, "transition")
            self._arcs += [(source, through, weight, False), (through, target, weight, False)]
        else:
            self._arcs.append((source, target, weight, kind in _INHIBITOR_ARCS))

    def _count(self, text: str | None, default: int, what: str) -> int:
        """A number, or PIPE's list of colours and numbers, as in `Default,1`."""
        if not text:
            return default
        if plain := _NUMBER.fullmatch(text):
            return int(plain[1])
        fields = [field.strip() for field in text.split(",")]
        colours, numbers = fields[::2], [found for field in fields[1::2] if (found := _NUMBER.fullmatch(field))]
        if len(fields) != 2 * len(numbers) or not all(map(_COLOUR.fullmatch, colours)):
            raise InputError(f"{what} is {text[:60]!r}; it must be a whole number from 0 to 2^63 - 1, in plain digits.")
        counts = [int(number[1]) for number in numbers]
        self._colours.update(colour for colour, count in zip(colours, counts, strict=True) if count)
        if len(self._colours) > 1:
            raise InputError(f"This is a coloured net (tokens {some_names(sorted(self._colours))}). {_UNFOLD}")
        return sum(counts)

    def _resolved(self, node: str) -> str:
        passed = set()
        while node in self._references:
            if node in passed:
                raise InputError(f"The reference node {node!r} leads back to itself.")
            passed.add(node)
            node = self._references[node]
        # Each chain is walked once, however many arcs use it.
        self._references.update(dict.fromkeys(passed, node))
        return node


def _elements(net: Element) -> Iterator[tuple[Element, bool]]:
    """What the net and its pages hold, parents first, and whether it is in a nested net.

    Nothing else is entered: final markings and tool-specific parts have a `<place>` of their own.
    """
    pending = [(net, False)]
    while pending:
        container, nested = pending.pop()
        yield from ((child, nested) for child in container if child.tag not in ("page", "net"))
        inner = [(child, nested or child.tag == "net") for child in container if child.tag in ("page", "net")]
        pending += reversed(inner)


def _attribute(element: Element, name: str) -> str:
    if value := element.get(name, "").strip():
        return value
    raise InputError(f"A <{element.tag}> has no {name}; its attributes are {element.attrib}.")
