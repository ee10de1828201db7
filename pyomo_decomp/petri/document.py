"""An XML tree from a file, whatever its encoding, with entities and oversized files refused."""

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.formats.text import decoded

#: The most bytes that a PNML file may hold once unpacked. Its tree takes about ten times as much memory.
LARGEST_FILE = 2**28
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*?encoding\s*=\s*[\"']([\w.:-]+)")
#: These are told by the bytes themselves. Windows programs that declare Latin-1 write its superset, code page 1252.
_DETECTED = ("utf-8", "utf-16", "utf-32", "iso8859-1", "ascii")


def read_tree(path: Path) -> Element:
    """The root element, with tags in lower case and without their namespaces."""
    text = _text(_content(path)).lstrip("\ufeff \t\r\n").rstrip("\x1a\0")
    if not text:
        raise InputError("The file is empty.")
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError("The file declares XML entities, which can expand without limit: write them out.") from None
    except ParseError as error:
        raise InputError(f"This is not well-formed XML ({error}).") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size <= LARGEST_FILE:
            with path.open("rb") as file:
                content = (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(LARGEST_FILE + 1)  # noqa: SIM115
            if len(content) <= LARGEST_FILE:
                return content
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"The compressed file is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}).") from None
    raise InputError(f"The file holds more than {LARGEST_FILE:,} bytes, which is the limit for PNML.")


def _text(content: bytes) -> str:
    # An editor that saves as UTF-8 leaves the old declaration in place, and other text is hardly ever valid UTF-8.
    if declared := _DECLARED_ENCODING.match(content):
        with suppress(UnicodeDecodeError):
            return content.decode("utf-8")
        encoding = declared[1].decode("ascii")
        try:
            if codecs.lookup(encoding).name not in _DETECTED:
                return content.decode(encoding)
        except (LookupError, UnicodeError):
            raise InputError(f"The file cannot be read as {encoding}, which it declares: save it as UTF-8.") from None
        if codecs.lookup(encoding).name == "utf-8":
            _refuse_damage(content)
    elif b"\0" not in content[:4]:  # Zeros there mean UTF-16 or UTF-32.
        _refuse_damage(content)
    return decoded(content)


def _refuse_damage(content: bytes) -> None:
    """UTF-8 with a stray byte would pass for a code page, and every accent in it would be garbled."""
    try:
        content.decode("utf-8")
    except UnicodeDecodeError as error:
        if not content.decode("utf-8", "ignore").isascii():
            line = content.count(b"\n", 0, error.start) + 1
            raise InputError(f"Line {line} has a byte that is not UTF-8, unlike the rest: retype it.") from None
