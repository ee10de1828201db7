"""Text from a file, however it was compressed, encoded or ended."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from pyomo_decomp.core.errors import InputError

#: The most bytes that a file may hold once unpacked.
LARGEST_FILE = 2**31
_CHUNK = 2**24
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: str | os.PathLike[str]) -> str:
    """The file's text, with `\\n` for every kind of line end, or an `InputError` that says what is wrong with it."""
    try:
        content = _read_bytes(Path(path))
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed file is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    text = decoded(content).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{path}, line {line}: this is binary data, not text.")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty.")
    return text


def _read_bytes(path: Path) -> bytes:
    too_large = InputError(f"{path}: the file holds more than {LARGEST_FILE:,} bytes, which is the limit.")
    if path.stat().st_size > LARGEST_FILE:
        raise too_large
    chunks, size = [], 0
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        while chunk := source.read(_CHUNK):
            chunks.append(chunk)
            size += len(chunk)
            if size > LARGEST_FILE:
                raise too_large
    return b"".join(chunks)


def decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(content) >= 4:
        # UTF-16 without a mark: every other byte of the first characters is zero.
        zeros = bytes(byte > 0 for byte in content[:4])
        encoding = {b"\1\0\1\0": "utf-16-le", b"\0\1\0\1": "utf-16-be"}.get(zeros, encoding)
    for attempt in (encoding, "cp1252"):
        try:
            return content.decode(attempt)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")
