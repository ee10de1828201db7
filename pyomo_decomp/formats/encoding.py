"""The encoding of a file's bytes."""

from collections.abc import Iterable

import chardet

_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
#: The most bytes that are examined, not counting chunks of plain ASCII.
_SAMPLE = 2**22


def encoding_of(chunks: Iterable[bytes], code_page: str = "cp1252") -> str:
    """Return the codec for a file that is in Unicode or else in `code_page`.

    Other code pages are not considered, because a few names are too little text to tell them apart.
    """
    sample = bytearray()
    for chunk in chunks:
        # Plain ASCII is the same in all the candidates, and a large model may have its only accent near its end.
        if not chunk.isascii() or b"\0" in chunk:
            sample += chunk
        if len(sample) > _SAMPLE:
            break
    candidates = (*_UNICODE, code_page)
    found = chardet.detect(sample, max_bytes=_SAMPLE, include_encodings=candidates, no_match_encoding=code_page)
    return (found["encoding"] or code_page).lower()
