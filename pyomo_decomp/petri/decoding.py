"""The text of an XML file a piece at a time, whatever its encoding, with oversized files refused."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Generator, Iterator
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.formats.encoding import encoding_of

_CHUNK = 2**16
#: A declared code page. Windows programs that declare Latin-1 or ASCII write their superset, code page 1252.
_CODE_PAGE = re.compile(
    rb"(?i)\s*<\?xml[^>]*?encoding\s*=\s*[\"'](?!utf|iso.?8859.1\b|latin.?1\b|(?:us-)?ascii)([\w.:-]+)"
)


def text_pieces(path: Path, largest: int) -> Generator[str, None, None]:
    """The first piece comes only once the whole file is known to hold at most `largest` bytes, unpacked."""
    try:
        with path.open("rb") as opened:
            # The file is read more than once, which a pipe does not allow.
            file = opened if opened.seekable() else io.BytesIO(opened.read(largest + 1))
            unpacked_sizes = accumulate(map(len, _chunks(file)))
            if file.seek(0, io.SEEK_END) > largest or any(size > largest for size in unpacked_sizes):
                raise InputError(f"The file holds more than {largest:,} bytes, which is the limit for PNML.")
            yield from codecs.iterdecode(_chunks(file), _encoding(file))
    except UnicodeError as error:
        raise InputError(f"The text is truncated or damaged ({error}): save it as UTF-8.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"The compressed file is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"The file cannot be read ({error.strerror}).") from None


def _chunks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    source = gzip.GzipFile(fileobj=file) if file.read(2) == b"\x1f\x8b" else file
    file.seek(0)
    while chunk := source.read(_CHUNK):
        yield chunk


def _encoding(file: BinaryIO) -> str:
    """An editor that saves as UTF-8 leaves the old declaration in place, so Unicode outranks a declared code page."""
    declared = _CODE_PAGE.match(next(_chunks(file), b""))
    code_page = declared[1].decode("ascii") if declared else "cp1252"
    try:
        encoding = encoding_of(_chunks(file), code_page)
    except ValueError:
        raise InputError(f"The file cannot be read as {code_page}, which it declares: save it as UTF-8.") from None
    if not declared and not encoding.startswith("utf"):
        _refuse_damage(file)
    return encoding


def _refuse_damage(file: BinaryIO) -> None:
    """UTF-8 with a stray byte would pass for a code page, and every accent in it would be garbled."""
    if all(piece.isascii() for piece in codecs.iterdecode(_chunks(file), "utf-8", "ignore")):
        return
    line = 1
    for piece in codecs.iterdecode(_chunks(file), "utf-8", "surrogateescape"):
        stray = re.search("[\udc80-\udcff]", piece)
        line += piece.count("\n", 0, stray.start() if stray else None)
        if stray:
            raise InputError(f"Line {line} has a byte that is not UTF-8, unlike the rest: retype it.")
