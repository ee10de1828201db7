"""Text from a file, however it was compressed, encoded or ended."""

import codecs
import gzip
import io
import os
import re
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

from pyomo_decomp.core.errors import InputError
from pyomo_decomp.formats.encoding import encoding_of

#: The most bytes that a file may hold once unpacked.
LARGEST_FILE = 2**31
#: The most characters in a line of a file that is read line by line.
LONGEST_LINE = 2**27
_CHUNK = 2**20
#: Packed data look like this by chance less than once in 100 GB.
_GZIP_HEADER = re.compile(rb"(?s)\x1f\x8b\x08[\x00-\x1f].{4}[\x00\x02\x04][\x00-\x13\xff]")
#: A byte that the encoding lacks becomes the Latin-1 character, so that different names stay different.
_STRAY_BYTES = {0xDC00 + byte: byte for byte in range(256)}
_CONTROL_CHARACTERS = [chr(code) for code in (*range(9), *range(14, 32))]
_CONTROL_CHARACTER = re.compile(f"[{''.join(_CONTROL_CHARACTERS)}]")


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the file's text, with `\\n` for every kind of line end, or raise an `InputError` that names the fault."""
    with open_text(path) as file:
        return file.read()


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator["TextFile"]:
    try:
        with ExitStack() as stack:
            stored: IO[bytes] = stack.enter_context(Path(path).open("rb"))
            if not stored.seekable():
                pipe, stored = stored, stack.enter_context(tempfile.TemporaryFile())
                stored.writelines(_limited_chunks(pipe, path))
            yield TextFile(path, stored)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed file is truncated or damaged ({error}).") from None
    except UnicodeError as error:
        raise InputError(f"{path}: the text is truncated or damaged ({error}).") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read the file.") from None


class TextFile:
    """Text that can be gone through again and again, one pass at a time, and is never in memory whole."""

    def __init__(self, path: str | os.PathLike[str], stored: IO[bytes]) -> None:
        self.path = path
        self._stored = stored
        _check_size(stored.seek(0, os.SEEK_END), path)
        stored.seek(0)
        self._is_packed = stored.read(2) == b"\x1f\x8b"
        self._check_unpacked_size()
        self.encoding = encoding_of(self._chunks())

    def read(self) -> str:
        return "".join(piece for _, piece in self.pieces())

    def pieces(self) -> Iterator[tuple[int, str]]:
        """The text, cut anywhere, with the line on which each piece begins."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)("surrogateescape"), translate=True
        )
        line, is_empty = 1, True
        for chunk, is_last in _marking_last(self._chunks()):
            piece = decoder.decode(chunk, is_last).replace("\xa0", " ").rstrip("\x1a" if is_last else "")
            if not piece.isascii():
                piece = piece.translate(_STRAY_BYTES)
            # Thirty searches for one character each are far faster than one for any of them.
            if any(map(piece.__contains__, _CONTROL_CHARACTERS)) and (found := _CONTROL_CHARACTER.search(piece)):
                line += piece.count("\n", 0, found.start())
                raise InputError(f"{self.path}, line {line}: this is binary data, not text.")
            yield line, piece
            line += piece.count("\n")
            is_empty = is_empty and not piece.strip()
        if is_empty:
            raise InputError(f"{self.path}: the file is empty.")

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, without the last line end, each with its first line's number. Blanks may be left out."""
        begun: list[str] = []
        line, piece = 1, ""
        for line, piece in self.pieces():
            if len(piece) > _CHUNK // 8 and piece.isspace():
                piece = "\n" if "\n" in piece else " "
            ended, line_end, rest = piece.rpartition("\n")
            if line_end:
                yield line, "".join([*begun, ended])
                begun = []
            begun.append(rest)
            if sum(map(len, begun)) > LONGEST_LINE:
                raise InputError(f"{self.path}, line {line}: the line is longer than {LONGEST_LINE:,} characters.")
        yield line + piece.count("\n"), "".join(begun)

    def lines(self) -> Iterator[tuple[int, str]]:
        """With their numbers."""
        return chain.from_iterable(enumerate(block.split("\n"), first) for first, block in self.blocks())

    def _check_unpacked_size(self) -> None:
        """Refuse a packed file that is past the limit, before it takes any memory."""
        size, stated = 0, None
        for chunk in self._chunks() if self._is_packed else ():
            size += len(chunk)
            # Merely to unpack up to the limit takes many seconds, so a large file is asked for its size.
            if size > LARGEST_FILE // 16:
                stated = _stated_size(self._stored) if stated is None else stated
                # The format counts modulo 4 GiB, so a file that outgrows its own figure is larger than that.
                if not size <= stated <= LARGEST_FILE:
                    raise InputError(
                        f"{self.path}: the file holds more than {LARGEST_FILE:,} bytes, which is the limit, "
                        "unless it is truncated or damaged."
                    )

    def _chunks(self) -> Iterator[bytes]:
        self._stored.seek(0)
        source = gzip.GzipFile(fileobj=self._stored, mode="rb") if self._is_packed else self._stored
        return _limited_chunks(source, self.path)


def _stated_size(packed: IO[bytes]) -> int:
    """The sum of the sizes that end each member of a gzip file, or the limit if padding hides the last."""
    position, total, tail = packed.tell(), 0, b""
    packed.seek(0)
    while chunk := packed.read(_CHUNK):
        window = tail + chunk
        for header in _GZIP_HEADER.finditer(window, 4):
            total += int.from_bytes(window[header.start() - 4 : header.start()], "little")
        # One byte short of a size and a header, so that none is counted twice.
        tail = window[-13:]
    is_padded = packed.tell() % 512 == 0 and tail.endswith(b"\0")
    packed.seek(position)
    return LARGEST_FILE if is_padded else total + int.from_bytes(tail[-4:], "little")


def _limited_chunks(source: IO[bytes] | gzip.GzipFile, path: str | os.PathLike[str]) -> Iterator[bytes]:
    size = 0
    while chunk := source.read(_CHUNK):
        size += len(chunk)
        _check_size(size, path)
        yield chunk


def _check_size(size: int, path: str | os.PathLike[str]) -> None:
    if size > LARGEST_FILE:
        raise InputError(f"{path}: the file holds more than {LARGEST_FILE:,} bytes, which is the limit.")


def _marking_last(chunks: Iterable[bytes]) -> Iterator[tuple[bytes, bool]]:
    remaining = iter(chunks)
    held = next(remaining, b"")
    for chunk in remaining:
        yield held, False
        held = chunk
    yield held, True
