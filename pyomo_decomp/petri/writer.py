"""Write a net as PNML."""

import gzip
import os
import re
from itertools import count
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.document import OWN_TOOL
from pyomo_decomp.petri.net import PetriNet, arcs_of

_GRAMMAR = "http://www.pnml.org/version-2009/grammar"
NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_pnml(net: PetriNet, path: str | os.PathLike[str]) -> None:
    """Write UTF-8, gzipped if the name ends in `.gz`.

    The standard has no capacities or inhibitor arcs: they get the labels that PIPE and pm4py use. Durations,
    servers and the names of omitted conditions go in tool-specific elements.
    """
    nodes = {*net.places, *net.transitions}
    for text in (*net.places, *net.transitions, *net.names.values(), *net.omitted):
        if NOT_IN_XML.search(text):
            raise InputError(f"{text!r} holds a control character, which XML cannot store: rename it.")
    fresh_ids = (name for number in count() if (name := f"id{number}") not in nodes)
    root = Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    top = SubElement(root, "net", id=next(fresh_ids), type=f"{_GRAMMAR}/ptnet")
    _add_own_labels(top, [("omitted", condition) for condition in net.omitted])
    page = SubElement(top, "page", id=next(fresh_ids))
    for place, tokens in zip(net.places, net.marking.tolist(), strict=True):
        element = SubElement(page, "place", id=place)
        _add_label(element, "name", net.names.get(place))
        _add_label(element, "initialMarking", tokens)
        _add_label(element, "capacity", net.capacities.get(place), holder="value")
    for transition in net.transitions:
        element = SubElement(page, "transition", id=transition)
        _add_label(element, "name", net.names.get(transition))
        times = ("duration", net.durations), ("servers", net.servers)
        _add_own_labels(element, [(tag, values[transition]) for tag, values in times if transition in values])
    for source, target, weight, inhibits in arcs_of(net):
        element = SubElement(page, "arc", id=next(fresh_ids), source=source, target=target)
        _add_label(element, "inscription", weight if weight > 1 else None)
        if inhibits:
            SubElement(element, "type", value="inhibitor")
            _add_label(element, "arctype", "inhibitor")
    indent(root)
    content = tostring(root, encoding="UTF-8", xml_declaration=True) + b"\n"
    try:
        Path(path).write_bytes(gzip.compress(content, mtime=0) if Path(path).suffix.lower() == ".gz" else content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def _add_own_labels(element: Element, labels: list[tuple[str, object]]) -> None:
    if labels:
        holder = SubElement(element, "toolspecific", tool=OWN_TOOL, version="1")
        for tag, value in labels:
            SubElement(holder, tag).text = str(value)


def _add_label(element: Element, tag: str, value: str | int | None, holder: str = "text") -> None:
    if value:
        SubElement(SubElement(element, tag), holder).text = str(value)
