"""Reads the workbooks that are not .xlsx, such as .xls and .ods, through `converter`."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from openpyxl.utils.datetime import WINDOWS_EPOCH

from bundlewise.errors import TooLargeError
from bundlewise.history.tabular.formats import Format, cell_text
from bundlewise.history.tabular.package import MIB, MOST_UNPACKED
from bundlewise.history.tabular.workbook import MOST_COLUMNS, Notes, Workbook

MOST_MEMORY, MOST_SECONDS, LONGEST_ROW = 256 * MIB, 60, 4 * MIB
_PAST_A_LIMIT = (b"memory allocation", b"MemoryError", b"File too large", b"capacity overflow")


class Converted(Workbook):
    epoch = WINDOWS_EPOCH
    caveat = (
        "Only the values of this kind of workbook are read: 85% is 0.85, a cell with an error is blank, and hidden "
        "rows count. If that matters, save it as .xlsx."
    )

    def __init__(self, file: IO[bytes], scratch: IO[bytes]) -> None:
        _convert(file, scratch)
        self._lines, self._starts, self.visible = scratch, dict[str, int](), []
        scratch.seek(0)
        while line := scratch.readline(LONGEST_ROW):
            if not line.endswith(b"\n"):
                raise _too_large()
            if line.startswith(b"{"):
                sheet = json.loads(line)
                self._starts[sheet["name"]] = scratch.tell()
                self.visible += [sheet["name"]] * sheet["visible"]
        self.sheets = list(self._starts)

    def rows(self, sheet: str, notes: Notes) -> Iterator[tuple[int, list[str]]]:
        self._lines.seek(self._starts[sheet])
        while (line := self._lines.readline()).startswith(b"["):
            number, cells = json.loads(line)
            yield number, [cell_text(cell, Format(), self.epoch) for cell in cells[:MOST_COLUMNS]]


def _convert(file: IO[bytes], target: IO[bytes]) -> None:
    program = [sys.executable, "-P", str(Path(__file__).with_name("converter.py"))]
    file.flush()
    try:
        ended = subprocess.run(
            [*program, str(MOST_MEMORY), str(MOST_UNPACKED)],
            stdin=file,
            stdout=target,
            stderr=subprocess.PIPE,
            timeout=MOST_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise _too_large() from None
    if ended.returncode:
        is_too_large = any(sign in ended.stderr for sign in _PAST_A_LIMIT)
        raise _too_large() if is_too_large else ValueError("the workbook cannot be read")


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"The workbook is too large: it cannot be read within {MOST_MEMORY // MIB} MiB and {MOST_SECONDS} seconds. "
        "Save it as .xlsx or CSV."
    )
