"""Reads an .xlsx workbook a row at a time.

Libraries either hold a whole sheet in memory, or drop what says how a cell is meant: its format, an error in it, or
that its formula has no value.
"""

from collections.abc import Iterator
from typing import Any

from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601

from bundlewise.history.tabular.formats import Format, cell_text, read_formats
from bundlewise.history.tabular.package import MIB, Package, too_large
from bundlewise.history.tabular.workbook import MOST_COLUMNS, Notes, Workbook

MOST_TEXT = 32 * MIB  # the distinct texts of all sheets, which are held in memory
_YES, _PLAIN = ("1", "true"), Format()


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
