"""Opens a file as a table, whether it is text or a sheet of a workbook."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import IO, NamedTuple

from bundlewise.errors import InvalidError, TooLargeError, quoted, suggestion
from bundlewise.files.tabular import converter
from bundlewise.files.tabular.header import ENOUGH_NAMES, Options, Wanted
from bundlewise.files.tabular.lines import checked_encoding, encoding_of, lines_of
from bundlewise.files.tabular.table import Table

MIB = 1 << 20
MOST_MEMORY, MOST_TEXT, MOST_SECONDS = 320 * MIB, 256 * MIB, 60
LONGER_THAN_A_SUMMARY = 30
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PAST_A_LIMIT = (b"memory allocation", b"MemoryError", b"File too large", b"capacity overflow")


class Sheet(NamedTuple):
    name: str
    is_visible: bool
    start: int  # of its text
    stop: int
    merged: list[tuple[int, int]]  # the row and the column of cells that span rows


@contextmanager
def open_table(file: IO[bytes], wanted: Wanted, options: Options, *, only_look: bool = False) -> Iterator[Table]:
    """`only_look` accepts a mapping that does not fit the header."""
    file.seek(0)
    if file.read(4) not in (_ZIP, _OLD_OFFICE):
        encoding = checked_encoding(options.encoding) if options.encoding else encoding_of(file, wanted.words)
        yield Table(partial(lines_of, file, encoding), wanted, options, encoding=encoding, only_look=only_look)
        return
    with tempfile.TemporaryFile() as text:

        def table_of(sheet: Sheet, *, only_look: bool = True) -> Table:
            lines = partial(lines_of, text, "utf-8", sheet.start, sheet.stop)
            return Table(lines, wanted, options, sheet=sheet.name, only_look=only_look)

        sheets = _convert(file, text)
        sheet, *others = [_named(sheets, options.sheet)] if options.sheet else _candidates(sheets, table_of)
        table = table_of(sheet, only_look=only_look)
        table.sheets = [each.name for each in sheets]
        if others:
            table.findings.warn(
                "other_sheets",
                f"Only the sheet {quoted(sheet.name)} was read. These have columns of the offer too: "
                f"{', '.join(quoted(a.name) for a in others[:20])}. To import one, send the file again with `sheet`.",
            )
        for name, index in table.columns.items():
            for row in (row for row, column in sheet.merged if column == index and row > table.header_line):
                detail = "it has cells that are merged across rows. Only the first row of each has the value."
                table.findings.warn(
                    "merged_cells", f"{detail} If it holds for all, fill it down.", row=row, column=name
                )
        yield table


def _named(sheets: Sequence[Sheet], asked: str) -> Sheet:
    for sheet in sorted(sheets, key=lambda each: each.name != asked):
        if sheet.name.strip().casefold() == asked.strip().casefold():
            return sheet
    raise InvalidError(f"sheet: the workbook has no {quoted(asked)}. {suggestion(asked, [a.name for a in sheets])}")


def _candidates(sheets: Sequence[Sheet], table_of: Callable[[Sheet], Table]) -> list[Sheet]:
    """Ranks the visible sheets by how many of our columns they have. If none has any, returns the largest."""
    if not (visible := [each for each in sheets if each.is_visible]):
        raise InvalidError("The workbook has no visible sheet. Name one with `sheet`.")
    scores = {}
    for sheet in visible:
        with suppress(InvalidError):
            table = table_of(sheet)
            if len(table.columns) >= ENOUGH_NAMES and (rows := len(list(islice(table.rows(), LONGER_THAN_A_SUMMARY)))):
                scores[sheet.name] = len(table.columns), rows == LONGER_THAN_A_SUMMARY
    fitting = sorted((each for each in visible if each.name in scores), key=lambda a: scores[a.name], reverse=True)
    return fitting or [max(visible, key=lambda each: each.stop - each.start)]


def _convert(file: IO[bytes], target: IO[bytes]) -> list[Sheet]:
    program = [sys.executable, "-P", converter.__file__, *map(str, (target.fileno(), MOST_MEMORY, MOST_TEXT))]
    with tempfile.TemporaryFile() as copy, suppress(subprocess.TimeoutExpired):  # the program needs a real file
        file.seek(0)
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        ended = subprocess.run(
            program, stdin=copy, capture_output=True, pass_fds=[target.fileno()], timeout=MOST_SECONDS
        )
        if not ended.returncode:
            return [Sheet(*each) for each in json.loads(ended.stdout)]
        if not any(sign in ended.stderr for sign in _PAST_A_LIMIT):
            detail = "The file is a damaged workbook, has a password, or is none. Save it again, as .xlsx or CSV."
            raise InvalidError(detail, code="damaged_workbook")
    raise TooLargeError(
        f"The workbook is too large: it cannot be read within {MOST_MEMORY // MIB} MiB and {MOST_SECONDS} seconds. "
        "Split it, or save it as CSV."
    )
