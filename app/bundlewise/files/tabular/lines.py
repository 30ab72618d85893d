"""A file's lines, decoded."""

import codecs
import io
from collections.abc import Iterator
from functools import partial
from typing import IO

import chardet

from bundlewise.errors import InvalidError, quoted

LONGEST_ROW = 1_000_000
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_CODE_PAGES = tuple(f"cp{each}" for each in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874, 932, 949, 950))


def checked_encoding(name: str) -> str:
    try:
        "a".encode(name).decode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise InvalidError(f"encoding: {quoted(name)} is unknown. Use a name such as utf-8 or cp1250.") from None


def encoding_of(file: IO[bytes], words: str) -> str:
    """A few accents cannot tell code pages apart, so the only one in question is the first that has these words."""
    page = next((each for each in _CODE_PAGES if words.encode(each, "ignore").decode(each) == words), _CODE_PAGES[0])
    file.seek(0)
    blocks = iter(lambda: file.read(1 << 16) + file.readline(1 << 16), b"")
    sample = next((each for each in blocks if not each.isascii() or b"\0" in each), b"")
    found = chardet.detect(sample, include_encodings=(*_UNICODE, page), no_match_encoding=page)["encoding"]
    return codecs.lookup(found or _UNICODE[0]).name


def lines_of(file: IO[bytes], encoding: str, start: int = 0, stop: int = 2**62) -> Iterator[str]:
    """Several may run at once on one file. A byte that cannot be decoded becomes U+FFFD."""
    text = io.TextIOWrapper(io.BufferedReader(_Part(file, start, stop)), encoding, "replace", newline="")
    return iter(partial(text.readline, LONGEST_ROW + 1), "")


class _Part(io.RawIOBase):
    """Reads a part of a file, at a position of its own."""

    def __init__(self, file: IO[bytes], start: int, stop: int) -> None:
        self._file, self._position, self._stop = file, start, stop

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._position)
        data = self._file.read(min(len(buffer), self._stop - self._position))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
