"""A file's lines, decoded and checked."""

import io
import re
from collections.abc import Iterator
from itertools import chain, count
from typing import IO

from bundlewise.history.tabular.findings import Findings

LONGEST_LINE = 1_000_000
_BLOCK = 1 << 16
_SURROGATE = re.compile(r"[\ud800-\udfff]")  # what stands in for a byte that cannot be decoded
_REMEDY = "save the file as UTF-8, or set `encoding`."


def lines_of(file: IO[bytes], encoding: str, findings: Findings) -> Iterator[str]:
    """Several may run at once on one file."""

    def blocks() -> Iterator[list[str]]:
        text, number = io.TextIOWrapper(io.BufferedReader(_View(file)), encoding, "surrogateescape", newline=""), 0
        try:
            while block := text.read(_BLOCK) + text.readline(LONGEST_LINE + 1):
                lines = io.StringIO(block, newline="").readlines()
                if len(block) > LONGEST_LINE or '" ' in block or (not block.isascii() and _SURROGATE.search(block)):
                    lines = list(map(checked, count(number + 1), lines))
                yield lines
                number += len(lines)
        except UnicodeError:
            detail = f"Somewhere after line {number} the file is not {encoding}. Correct it, {_REMEDY}"
            raise findings.refusal("wrong_encoding", detail) from None

    def checked(number: int, line: str) -> str:
        if len(line) > LONGEST_LINE:
            raise findings.refusal("long_line", f"it is past the limit of {LONGEST_LINE} characters.", row=number)
        if stray := _SURROGATE.search(line):
            detail = f"it has a stray byte, {ord(stray[0]) & 0xFF:#04x}, which is not {encoding}. Remove it, {_REMEDY}"
            raise findings.refusal("wrong_encoding", detail, row=number)
        # Spaces after a closing quote are harmless, but the strict reader would refuse them.
        return re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', line)

    return chain.from_iterable(blocks())


class _View(io.RawIOBase):
    """Reads a file from its start, at a position of its own."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position = file, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        self._file.seek(self._position)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
