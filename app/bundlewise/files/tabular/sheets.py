"""Opens a file as a table, whether it is text or a sheet of a workbook.

Libraries either hold a whole sheet in memory, or drop what says how a cell is meant: its format, an error in it, or
that its formula has no value.
"""

import io
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any
from zipfile import is_zipfile

from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601

from bundlewise.errors import InvalidError, TooLargeError, quoted, suggestion
from bundlewise.files.tabular.header import ENOUGH_NAMES, HEADER_WITHIN_LINES, Options
from bundlewise.files.tabular.table import Table, Wanted
from bundlewise.files.tabular.workbook import (
    MIB,
    MOST_COLUMNS,
    MOST_UNPACKED,
    Format,
    Notes,
    Package,
    Workbook,
    cell_text,
    read_formats,
    readable,
    too_large,
)

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

TOP_ROWS = 2 * HEADER_WITHIN_LINES
LONGER_THAN_A_SUMMARY = 30

MOST_TEXT = 32 * MIB  # the distinct texts of all sheets, which are held in memory
_YES, _PLAIN = ("1", "true"), Format()

MOST_MEMORY, MOST_SECONDS, LONGEST_ROW = 256 * MIB, 60, 4 * MIB
_PAST_A_LIMIT = (b"memory allocation", b"MemoryError", b"File too large", b"capacity overflow")


def open_table(
    file: IO[bytes], names: Sequence[str], words: Collection[str], options: Options, wanted: Wanted, *, only_look: bool
) -> AbstractContextManager[Table]:
    """`only_look` reads just a workbook's first rows, and accepts a mapping that does not fit the header."""
    file.seek(0)
    if file.read(4) in (_ZIP, _OLD_OFFICE):
        return open_sheet(file, names, options, wanted, only_look=only_look)
    return nullcontext(Table(file, names, words, options, wanted, only_look=only_look))


@contextmanager
def open_sheet(
    file: IO[bytes], names: Sequence[str], options: Options, wanted: Wanted, *, only_look: bool
) -> Iterator[Table]:
    with tempfile.TemporaryFile() as scratch, tempfile.TemporaryFile() as text:
        workbook, options = _open(file, scratch), options.model_copy(update={"encoding": "utf-8"})
        sheet, *others = [_named(workbook, options.sheet)] if options.sheet else _candidates(workbook, names, options)
        notes = workbook.write(sheet, text, TOP_ROWS if only_look else None)
        table = Table(text, names, (), options, wanted, sheet=sheet, only_look=only_look)
        table.sheets, table.day_zero, table.signs = workbook.sheets, workbook.epoch.date(), notes.signs
        if others:
            table.findings.warn(
                "other_sheets",
                f"Only the sheet {quoted(sheet)} was read. These have columns of the offer too: "
                f"{', '.join(map(quoted, others[:20]))}. To import one, send the file again with `sheet`.",
            )
        if workbook.caveat:
            table.findings.warn("formats_unread", workbook.caveat)
        if not only_look:
            _check_notes(table, notes)
        yield table


def _open(file: IO[bytes], scratch: IO[bytes]) -> Workbook:
    with readable():
        file.seek(0)
        # An .xls workbook may hold a small zip archive, so the file's start decides.
        if file.read(2) == b"PK" and is_zipfile(file) and "_rels/.rels" in (package := Package(file)):
            main_part = dict(package.links("").values())["officeDocument"]
            if not main_part.endswith(".bin"):
                return Xlsx(package, main_part)
        return Converted(file, scratch)


def _named(workbook: Workbook, asked: str) -> str:
    for name in (asked, *workbook.sheets):
        if name in workbook.sheets and name.strip().casefold() == asked.strip().casefold():
            return name
    raise InvalidError(f"sheet: the workbook has no {quoted(asked)}. {suggestion(asked, workbook.sheets)}")


def _candidates(workbook: Workbook, names: Sequence[str], options: Options) -> list[str]:
    """Ranks the visible sheets by how many of our columns they have. If none has any, returns the largest."""
    if not workbook.visible:
        raise InvalidError("The workbook has no visible sheet. Name one with `sheet`.")
    options.renamed(names)  # raises for a bad mapping, which no sheet is to blame for
    scores, sizes = {}, {}
    for name in workbook.visible:
        workbook.write(name, top := io.BytesIO(), TOP_ROWS)
        try:
            table = Table(top, names, (), options, sheet=name, only_look=True)
            rows = sum(1 for _ in table.rows())
        except InvalidError:
            continue
        sizes[name] = rows * len(table.header)
        if rows and len(table.columns) >= ENOUGH_NAMES:
            scores[name] = len(table.columns), rows >= LONGER_THAN_A_SUMMARY
    return sorted(scores, key=scores.__getitem__, reverse=True) or [
        max(workbook.visible, key=lambda n: sizes.get(n, 0))
    ]


def _check_notes(table: Table, notes: Notes) -> None:
    findings = table.findings
    for name, index in table.columns.items():
        if row := notes.first_unsaved(index, table.header_line):
            advice = "Open the workbook in a spreadsheet program, recalculate it, and save it."
            detail = f"it has a formula whose value was never saved. {advice}"
            raise findings.refusal("unsaved_formula", detail, row=row, column=name)
        if row := notes.merged.first_below(index, table.header_line):
            advice = "If it holds for them all, unmerge the cells and fill it down."
            detail = f"it has cells that are merged across rows. Only the first row of each has the value. {advice}"
            findings.warn("merged_cells", detail, row=row, column=name)
    if row := notes.hidden.first_below(0, table.header_line):
        detail = "it is the first of the rows that are hidden or filtered out. They were read too. If they should not "
        findings.warn("hidden_rows", f"{detail}count, delete them.", row=row)


class Xlsx(Workbook):
    def __init__(self, package: Package, main_part: str) -> None:
        self._package, book, links = package, package.xml(main_part), package.links(main_part)
        namespace = book.tag.removesuffix("workbook")
        self._cell, self._value, self._formula, self._text, self._run = (
            namespace + name for name in ("c", "v", "f", "t", "r")
        )
        self._parts, self.visible = dict[str, str](), []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            kind, part = links.get(next((id_ for key, id_ in sheet.items() if key.endswith("}id")), ""), ("", ""))
            if kind == "worksheet":
                self._parts[sheet.get("name")] = part
                self.visible += [sheet.get("name")] * (sheet.get("state", "visible") == "visible")
        self.sheets, parts = list(self._parts), {kind: part for kind, part in links.values() if part in package}
        self._strings = self._read_strings(parts["sharedStrings"]) if "sharedStrings" in parts else []
        self._formats = read_formats(package, parts["styles"]) if "styles" in parts else {}
        settings = {key: value for element in book for key, value in element.items()}
        self.epoch = MAC_EPOCH if settings.get("date1904") in _YES else WINDOWS_EPOCH
        # A program that cannot calculate asks for it to be done on opening, and may save 0 for every formula.
        self._is_uncalculated = settings.get("fullCalcOnLoad") in _YES

    def rows(self, sheet: str, notes: Notes) -> Iterator[tuple[int, list[str]]]:
        number = 0
        for parent, element in self._package.elements(self._parts[sheet], 2):
            if parent == "sheetData":
                number = int(float(element.get("r", number + 1)))
                if (texts := self._texts(number, element, notes)) and element.get("hidden") in _YES:
                    notes.hidden.add(0, number)
                yield number, texts
            elif parent == "mergeCells":
                column, top, _, bottom = range_boundaries(element.attrib["ref"])
                if column and top and top != bottom:
                    notes.merged.add(column - 1, top)

    def _read_strings(self, part: str) -> list[str]:
        if self._package.getinfo(part).file_size > MOST_TEXT:
            raise too_large("its text", MOST_TEXT)
        return [self._string(element) for _, element in self._package.elements(part, 1)]

    def _string(self, element: Any) -> str:
        """Rich text comes in runs. Its fonts and its phonetic guide are left out."""
        return "".join(each.findtext(self._text, "") for each in (element, *element.findall(self._run)))

    def _texts(self, number: int, row: Any, notes: Notes) -> list[str]:
        texts, size, column = {}, 0, -1
        for cell in row.findall(self._cell):
            letters, kind = cell.get("r", "").rstrip("0123456789"), cell.get("t", "n")
            column = column_index_from_string(letters) - 1 if letters else column + 1
            value, shown = self._read(cell, kind), self._formats.get(int(cell.get("s") or 0), _PLAIN)
            if cell.find(self._formula) is not None:
                if value is None and not (kind == "str" and cell.find(self._value) is not None):
                    notes.unsaved.add(column, number)
                elif self._is_uncalculated and value == 0 and kind == "n":
                    notes.zeros.add(column, number)
                else:
                    notes.computed.add(column, number)
            if value is not None:
                texts[column] = cell_text(value, shown, self.epoch)
                if (size := size + len(texts[column])) > MIB:
                    raise too_large(f"row {number}", MIB)
                if shown.sign and kind == "n":
                    notes.signs[column].add(shown.sign)
        return [texts.get(column, "") for column in range(min(max(texts, default=-1) + 1, MOST_COLUMNS))]

    def _read(self, cell: Any, kind: str) -> object:
        if kind == "inlineStr":
            return "".join(map(self._string, cell)) or None
        if not (text := cell.findtext(self._value)):
            return None
        match kind:
            case "n":
                return int(text) if text.isdigit() else float(text)
            case "s":
                return self._strings[int(text)]
            case "b":
                return text in _YES
            case "d":
                return from_ISO8601(text)
        return text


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
    program += [str(MOST_MEMORY), str(MOST_UNPACKED)]
    with tempfile.TemporaryFile() as copy:  # the program needs a real file, and a position of its own in it
        file.seek(0)
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        try:
            ended = subprocess.run(program, stdin=copy, stdout=target, stderr=subprocess.PIPE, timeout=MOST_SECONDS)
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
