"""Turns a sheet of an .xlsx workbook into CSV, so that both are read in one way.

It is made of openpyxl's parts. Its `load_workbook` keeps something of every row in memory, trusts a sheet's stated
size, and cannot tell an empty cell from a formula without a value.
"""

import codecs
import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from errno import EINVAL
from typing import IO, Any
from xml.etree.ElementTree import Element

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import range_boundaries
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_STYLE, SHARED_STRINGS

from bundlewise.errors import BundlewiseError, InvalidError
from bundlewise.history.tabular.formats import Format, cell_text, read_formats
from bundlewise.history.tabular.package import MIB, MOST_UNPACKED, Package, too_large
from bundlewise.history.tabular.table import HEADER_WITHIN_LINES

MOST_TEXT = 32 * MIB  # the distinct texts of all sheets, which are held in memory
MOST_ROWS = 1_048_576
_PLAIN = Format()


class Places:
    """Records cell positions, but only enough to find the first below any header."""

    def __init__(self) -> None:
        self.rows: defaultdict[int, list[int]] = defaultdict(list)

    def add(self, column: int, row: int) -> None:
        if len(self.rows[column]) <= HEADER_WITHIN_LINES:
            self.rows[column].append(row)

    def first_below(self, column: int, header: int) -> int | None:
        return min((row for row in self.rows.get(column, ()) if row > header), default=None)


@dataclass
class Notes:
    """Holds what is lost in conversion to CSV. Columns count from 0, and rows from 1."""

    unsaved: Places = field(default_factory=Places)  # formulas without a value
    zeros: Places = field(default_factory=Places)  # formulas whose 0 may only stand in for a value
    computed: Places = field(default_factory=Places)  # the other formulas
    merged: Places = field(default_factory=Places)
    signs: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    def first_unsaved(self, column: int, header: int) -> int | None:
        if row := self.unsaved.first_below(column, header):
            return row
        return None if self.computed.first_below(column, header) else self.zeros.first_below(column, header)


class Workbook:
    def __init__(self, file: IO[bytes]) -> None:
        with _readable():
            self._package = package = Package(file)
            reader: Any = ExcelReader(file, read_only=True, keep_links=False)
            reader.archive = package
            reader.read_manifest()
            reader.read_workbook()
            self.epoch = reader.wb.epoch
            found = [(sheet, link.target) for sheet, link in reader.parser.find_sheets() if "/worksheet" in link.Type]
            self._parts: dict[str, str] = {sheet.name: part for sheet, part in found}
            self.sheets = list(self._parts)
            self.visible = [sheet.name for sheet, _ in found if sheet.state in (None, "visible")]
            strings = reader.package.find(SHARED_STRINGS)
            self._strings = self._read_strings(strings.PartName[1:]) if strings else []
            self._formats = read_formats(package, ARC_STYLE) if ARC_STYLE in package.namelist() else {}
            # A program that cannot calculate asks for it to be done on opening, and may save 0 for every formula.
            settings = package.read(reader.parser.workbook_part_name)
            self._is_uncalculated = bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", settings))
        if not found:
            raise InvalidError("The workbook has no readable sheet. Save it as a plain .xlsx (not Strict), or as CSV.")

    def write(self, sheet: str, target: IO[bytes], rows: int | None = None) -> Notes:
        """Writes the sheet as CSV. Line numbers match row numbers, so that errors can name them."""
        writer, notes, lines = csv.writer(codecs.getwriter("utf-8")(target, "replace")), Notes(), 0
        with _readable():
            for number, texts in self._rows(sheet, notes):
                if rows and number > rows:
                    break
                if not lines < number <= MOST_ROWS:
                    raise ValueError("the rows are out of order")
                target.write(b"\n" * (number - lines - 1))
                writer.writerow(texts)
                if target.tell() > MOST_UNPACKED:
                    raise too_large("its sheet", MOST_UNPACKED)
                lines = number
        return notes

    def _read_strings(self, part: str) -> list[str]:
        if part not in self._package.namelist():
            return []
        if self._package.getinfo(part).file_size > MOST_TEXT:
            raise too_large("its text", MOST_TEXT)
        texts: Iterator[Any] = (Text.from_tree(element) for _, element in self._package.elements(part, 1))
        return [text.content for text in texts]

    def _rows(self, sheet: str, notes: Notes) -> Iterator[tuple[int, list[str]]]:
        parser: Any = WorkSheetParser(sheet, self._strings, data_only=True)
        for parent, element in self._package.elements(self._parts[sheet], 2):
            if parent == "sheetData":
                number, cells = parser.parse_row(element)
                parser.row_dimensions.clear()
                yield number, self._texts(number, cells, element, notes)
            elif parent == "mergeCells":
                column, top, _, bottom = range_boundaries(element.attrib["ref"])
                if column and top and top != bottom:
                    notes.merged.add(column - 1, top)

    def _texts(self, number: int, cells: list[dict[str, Any]], row: Element, notes: Notes) -> list[str]:
        texts, size = {}, 0
        for cell, element in zip(cells, row, strict=True):
            column, value, shown = cell["column"] - 1, cell["value"], self._formats.get(cell["style_id"], _PLAIN)
            if element.find(FORMULA_TAG) is not None:
                is_empty_text = element.get("t") == "str" and element.find(VALUE_TAG) is not None
                if value is None and not is_empty_text:
                    notes.unsaved.add(column, number)
                elif self._is_uncalculated and value == 0 and cell["data_type"] == "n":
                    notes.zeros.add(column, number)
                else:
                    notes.computed.add(column, number)
            if value is not None:
                texts[column] = cell_text(value, shown, self.epoch)
                if (size := size + len(texts[column])) > MIB:
                    raise too_large(f"row {number}", MIB)
                if shown.sign and cell["data_type"] == "n":
                    notes.signs[column].add(shown.sign)
        return [texts.get(column, "") for column in range(min(max(texts, default=-1) + 1, 16_384))]


@contextmanager
def _readable() -> Iterator[None]:
    """A damaged file can make the reader fail in any way."""
    try:
        yield
    except (BundlewiseError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, EINVAL):  # the disk's fault, not the file's
            raise
        raise InvalidError(
            "The file is a damaged workbook, or a zip archive of another kind, such as .ods or .xlsb. "
            "Save it again, as .xlsx or CSV."
        ) from None
