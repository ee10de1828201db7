"""The part of a PNML file's XML tree that describes its nets. The rest is never held in memory."""

from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import NoReturn
from xml.etree.ElementTree import Element
from xml.parsers import expat

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.petri.decoding import text_pieces

#: The most bytes that a PNML file may hold once unpacked.
LARGEST_FILE = 2**28
#: The elements and attributes that any file may have, and how many more for each distinct node or arc before them.
FREE_MARKUP, MARKUP_PER_NODE = 1_000_000, 200
#: The most characters in one tag or comment, which the parser has to hold whole, or in one label.
LONGEST_TOKEN = 2**23
DEEPEST_NESTING = 100_000
#: A page or a repeated node is kept in memory though it adds nothing to the net, so it counts as so many elements.
_KEPT_IN_VAIN = 10
_CONTAINERS = ("net", "page")
_LABEL_PARTS = ("text", "value", "graphics", "toolspecific")
#: The labels that hold times in elements of their own, with the tags of those elements.
_TIME_PARTS = {
    "toolspecific": ("duration", "servers", "omitted", "time", "timeunit", "property"),
    "delay": ("interval",),
    "interval": ("cn", "ci"),
}
#: The tools whose `<toolspecific>` elements are read.
OWN_TOOL, WOPED, STOCHASTIC = _TOOLS = "pyomo-decomp", "WoPeD", "StochasticPetriNet"
_MOST_TIME_PARTS = 16
_PADDING = "\x1a\0"


def read_tree(path: Path, nodes: Collection[str], labels: Collection[str]) -> Element:
    """The root element, with tags in lower case and without their namespaces.

    It holds nets and pages, their `nodes` and whatever has a source and a target, and the first of those elements'
    `labels` of each kind. Of tool-specific elements, it holds the parts that give times.
    """
    builder, parser = _Builder(nodes, labels), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler = builder.add_text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = _refuse_entities
    is_empty, padding = True, ""
    try:
        with closing(text_pieces(path, LARGEST_FILE)) as pieces:
            for piece in pieces:
                text = piece.lstrip("\ufeff \t\r\n") if is_empty else piece
                if content := text.rstrip(_PADDING):
                    builder.unparsed += len(content)
                    parser.Parse(padding + content)
                    is_empty, padding = False, ""
                padding = padding or text[len(content) :][:1]
                if builder.unparsed > LONGEST_TOKEN:
                    _refuse_length(f"Line {parser.CurrentLineNumber} has a tag or comment")
        if is_empty:
            raise InputError("The file is empty.")
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise InputError(f"This is not well-formed XML ({error}).") from None
    return builder.document[0]


def read_label(element: Element, name: str) -> str | None:
    """A label's text, whether it is an attribute, or a child that holds it directly, in `<text>` or in `<value>`."""
    label = element.find(name.lower())
    if label is None:
        return element.get(name, "").strip() or None
    texts = label.findtext("text"), label.findtext("value"), label.get("value"), label.text
    text = next((text.strip() for text in texts if text and not text.isspace()), None)
    unknown = [child.tag for child in label if child.tag not in ("text", "value")]
    if text is None and unknown and name in ("initialMarking", "inscription", "capacity"):
        owner = element.get("id")
        raise InputError(f"The {name} of {owner!r} is in a <{unknown[0]}>: give it as a number in a <text>.")
    return text


class _Builder:
    def __init__(self, nodes: Collection[str], labels: Collection[str]) -> None:
        self._nodes, self._labels = nodes, labels
        self.document = Element("")
        #: The characters fed to the parser since it last reported anything.
        self.unparsed = 0
        #: The open elements that are kept, each with its depth below the nearest net or page.
        self._open = [(self.document, -1)]
        #: How many more are open inside the last of those.
        self._skipped = 0
        self._markup_left = FREE_MARKUP
        self._seen: set[tuple[str | None, ...]] = set()

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.unparsed = 0
        self._markup_left -= 1 + len(attributes)
        if self._markup_left < 0:
            raise InputError(
                f"The file has more than {FREE_MARKUP:,} elements and attributes besides {MARKUP_PER_NODE} for each "
                f"place, transition and arc, which is the limit: remove what is no part of the net, such as <{name}>."
            )
        if len(self._open) + self._skipped > DEEPEST_NESTING:
            raise InputError(f"The file's elements are nested more than {DEEPEST_NESTING:,} deep, which is the limit.")
        tag, (parent, depth) = name.rpartition(":")[2].lower(), self._open[-1]
        if self._skipped or not self._keeps(parent, depth, tag, attributes):
            self._skipped += 1
            return
        parent.append(element := Element(tag, attributes))
        self._open.append((element, 0 if depth <= 0 and tag in _CONTAINERS else depth + 1))

    def end(self, _: str) -> None:
        self.unparsed = 0
        if self._skipped:
            self._skipped -= 1
        else:
            self._open.pop()

    def add_text(self, text: str) -> None:
        self.unparsed = 0
        element, depth = self._open[-1]
        if depth > 1 and not self._skipped and not len(element) and (element.text or not text.isspace()):
            element.text = (element.text or "") + text
            if len(element.text) > LONGEST_TOKEN:
                _refuse_length(f"A <{element.tag}> has a text")

    def _keeps(self, parent: Element, depth: int, tag: str, attributes: dict[str, str]) -> bool:
        if tag == "toolspecific" and attributes.get("tool") in _TOOLS and parent.tag in ("transition", "net"):
            tool = attributes["tool"]
            if depth == 0:
                self._markup_left -= _KEPT_IN_VAIN
                return tool == OWN_TOOL
            return all(child.get("tool") != tool for child in parent)
        if tag in _TIME_PARTS.get(parent.tag, ()):
            return len(parent) < _MOST_TIME_PARTS
        if depth == 0:
            ends = attributes.get("source"), attributes.get("target")
            if tag not in self._nodes and tag not in _CONTAINERS and None in ends:
                return False
            node = (attributes.get("id"),) if None in ends else ends
            if tag in _CONTAINERS or node in self._seen:
                self._markup_left -= _KEPT_IN_VAIN
            else:
                self._seen.add(node)
                self._markup_left += MARKUP_PER_NODE
            return True
        if parent.tag == "toolspecific":
            return False
        if depth == 1:
            return tag in self._labels and parent.find(tag) is None
        if depth == 2 and tag in _LABEL_PARTS:
            return tag in ("text", "value") and parent.find(tag) is None
        # One unknown part is enough for a message to name.
        return depth < 0 or (depth == 2 and all(part.tag in _LABEL_PARTS for part in parent))


def _refuse_entities(*_: object) -> NoReturn:
    raise InputError("The file has XML entities, which can expand without limit: write them out.")


def _refuse_length(what: str) -> NoReturn:
    raise InputError(f"{what} of more than {LONGEST_TOKEN:,} characters, which is the limit.")
