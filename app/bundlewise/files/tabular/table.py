"""A file's rows, by the columns that were asked for."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, islice
from typing import NamedTuple

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.files.findings import Findings
from bundlewise.files.tabular.header import Names, Options, Wanted, find_header
from bundlewise.files.tabular.lines import LONGEST_ROW
from bundlewise.files.tabular.text import squeezed, unescape

ROWS_A_CHUNK, CHARACTERS_A_CHUNK = 2000, 4_000_000
_SPACES = " \t\xa0\x1a"
csv.field_size_limit(max(LONGEST_ROW, csv.field_size_limit()))


class Rows(NamedTuple):
    """Some rows of a table, column by column. They are numbered as in a spreadsheet."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def where(self, chosen: Sequence[object]) -> "Rows":
        if all(chosen):
            return self
        return Rows(list(compress(self.lines, chosen)), [list(compress(column, chosen)) for column in self.columns])


class Table:
    def __init__(
        self,
        lines: Callable[[], Iterator[str]],
        wanted: Wanted,
        options: Options,
        *,
        encoding: str = "utf-8",
        sheet: str | None = None,
        only_look: bool = False,
    ) -> None:
        self._lines, self._wanted, self.options, self.sheet = lines, wanted, options, sheet
        self.findings, self.sheets = Findings(sheet), list[str]()
        self.numeric: set[int] = set()  # the columns that are read as numbers
        self.is_as_written = False  # it is an export that no spreadsheet has rewritten
        self.guessed_encoding = None if options.encoding or encoding.startswith("utf") else encoding
        if self.guessed_encoding:
            detail = f"The file is not UTF-8, and was read as {encoding}. If that is wrong, set `encoding`."
            self.findings.warn("encoding_guessed", detail)
        known = Names(wanted.names, options)
        found = find_header(lines(), known, wanted, options.header_row, "," if sheet else None)
        self.delimiter, self.header_line, self._header_end, self.header = found
        self.columns: dict[str, int] = {}
        self.unknown: list[int] = []  # the columns that have a header, and are neither ours nor mapped
        for index, cell in enumerate(self.header):
            if (name := known.by_position.get(index, known.of(cell))) is None:
                self.unknown += [index] * bool(cell.strip())
            elif name in self.columns and not only_look and name not in wanted.spare:
                detail = f"two columns are named {name!r}. Remove one."
                raise self.findings.refusal("repeated_column", detail, row=self.header_line)
            elif name and name not in self.columns:
                self.read_as(index, name)
        if not only_look:
            self._check_mapping(known)

    def read_as(self, index: int, name: str) -> None:
        self.columns[name], self.findings.headers[name] = index, self.title(index)

    def adopt_aliases(self) -> None:
        for index in list(self.unknown):
            if (name := self._wanted.alias_of(self.title(index))) and name not in self.columns:
                self.read_as(index, name)
                self.unknown.remove(index)

    def warn_of_unknown_columns(self) -> None:
        if extra := ", ".join(quoted(self.title(index)) for index in self.unknown[:20]):
            self.findings.warn("ignored_columns", f"These columns are not in the offer, and were ignored: {extra}.")

    def title(self, index: int) -> str:
        """A column's header on one line."""
        return " ".join(unescape(self.header[index]).split())[:200] or f"#{index + 1}"

    def words(self, name: str) -> dict[str, str]:
        """What the option `words` says of a column, which it may know by its header, its place or our name."""
        own = {*map(squeezed, (name, self.title(index := self.columns[name]), f"#{index + 1}"))}
        given = (words for header, words in self.options.meanings().items() if squeezed(header) in own)
        return {word.strip().casefold(): meaning for words in given for word, meaning in words.items()}

    def chunks(self) -> Iterator[Rows]:
        """The rows that are not empty, some thousands at a time, or fewer if they are long."""
        header, width, number, length = self.header, len(self.header), self.header_line, 0

        def checked(line: str) -> str:
            nonlocal length
            if (length := length + len(line)) > LONGEST_ROW:  # quoted cells can carry a row over any number of lines
                detail = f"it is past the limit of {LONGEST_ROW} characters. Check the quotation marks there."
                raise self.findings.refusal("long_line", detail, row=number + 1)
            # Spaces after a closing quote are harmless, but the strict reader would refuse them.
            return re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', line) if '" ' in line else line

        text = map(checked, islice(self._lines(), self._header_end, None))
        numbers, rows, size = [], [], 0
        try:
            for cells in csv.reader(text, delimiter=self.delimiter, skipinitialspace=True, strict=True):
                number, size, length = number + 1, size + length + 8 * width, 0
                fits = len(cells) == width or self._fit(number, cells)
                if fits and (cells[0].strip(_SPACES) or "".join(cells).strip(_SPACES)) and cells != header:
                    numbers.append(number)
                    rows.append(cells)
                    if size > CHARACTERS_A_CHUNK or len(rows) == ROWS_A_CHUNK:
                        yield Rows(numbers, list(zip(*rows, strict=True)))
                        numbers, rows, size = [], [], 0
        except csv.Error as error:
            detail = f"{error}. Check the quotation marks there."
            raise self.findings.refusal("invalid_row", detail, row=number + 1) from None
        if rows:
            yield Rows(numbers, list(zip(*rows, strict=True)))

    def rows(self) -> Iterator[tuple[str, ...]]:
        return (cells for chunk in self.chunks() for cells in zip(*chunk.columns, strict=True))

    def cells(self, column: str) -> Iterator[str]:
        """Each chunk's distinct ones."""
        index = self.columns[column]
        return (unescape(cell) for chunk in self.chunks() for cell in dict.fromkeys(chunk.columns[index]))

    def _fit(self, line: int, cells: list[str]) -> bool:
        """Makes a row as wide as the header, unless that would cut something off."""
        if "".join(cells[(width := len(self.header)) :]).strip():
            advice = f"Put quotes around values that contain {self.delimiter!r}."
            self.findings.error("invalid_row", f"it has {len(cells)} cells, and the header {width}. {advice}", row=line)
            return False
        cells[:] = cells[:width] + [""] * (width - len(cells))
        return width > 0

    def _check_mapping(self, known: Names) -> None:
        if max(known.by_position, default=-1) >= len(self.header):
            raise InvalidError(f"columns: the header has only {len(self.header)} columns. Count them from #1.")
        present = {squeezed(unescape(cell)) for cell in self.header}
        for theirs in known.mapped:
            if squeezed(theirs) not in present:
                hint = suggestion(theirs, filter(None, map(str.strip, self.header)))
                raise InvalidError(f"columns: the header has no {quoted(theirs)}. {hint}")
