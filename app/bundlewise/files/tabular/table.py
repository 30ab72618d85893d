"""A file's rows, by the columns that were asked for."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import compress, islice
from typing import IO, NamedTuple

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.files.findings import Findings
from bundlewise.files.tabular.header import Names, Options, find_header
from bundlewise.files.tabular.text import LONGEST_LINE, checked_encoding, detect_encoding, lines_of, squeezed, unescape

__all__ = ["EXACT", "Options", "Rows", "Table", "Wanted"]

# In a sheet's text it stands before a real number, whose point is then no thousands separator.
EXACT = "\u2063"
ROWS_A_CHUNK, CHARACTERS_A_CHUNK = 2000, 4_000_000
_SPACES = " \t\xa0\x1a"
csv.field_size_limit(max(LONGEST_LINE, csv.field_size_limit()))


class Wanted(NamedTuple):
    """What is known of a kind of table, besides its columns' names."""

    telling: Collection[str] = ()  # a line that has two of these columns is surely the header
    spare: Collection[str] = ()  # a file may have several columns of its own by these names
    most_errors: int = 1  # reading stops once it has found so many


class Rows(NamedTuple):
    """Some rows of a table, column by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @classmethod
    def of(cls, rows: Sequence[tuple[int, list[str]]]) -> "Rows":
        lines, cells = zip(*rows, strict=True)
        return cls(lines, list(zip(*cells, strict=False)))

    def where(self, chosen: Sequence[object]) -> "Rows":
        if all(chosen):
            return self
        return Rows(list(compress(self.lines, chosen)), [list(compress(column, chosen)) for column in self.columns])


class Table:
    """`words` are other texts that the file is likely to hold. They help to tell its code page."""

    def __init__(
        self,
        file: IO[bytes],
        names: Sequence[str],
        words: Collection[str],
        options: Options,
        wanted: Wanted = Wanted(),  # noqa: B008
        *,
        sheet: str | None = None,
        only_look: bool = False,
    ) -> None:
        self._file, self.options, self.sheet = file, options, sheet
        self.findings = Findings(sheet, wanted.most_errors)
        self.sheets: list[str] = []
        self.day_zero = date(1899, 12, 30)  # of dates that are written as numbers
        self.signs: dict[int, set[str]] = {}  # by column, what a sheet's formats show beside its numbers
        self.numeric: set[int] = set()  # the columns that are read as numbers
        self.in_percent: set[int] = set()  # those of them in which a sheet's 85% is 85, not 0.85
        self.is_as_written = False  # it is known that no spreadsheet has rewritten it
        self._encoding, self._is_guessed = (
            (checked_encoding(options.encoding), False) if options.encoding else detect_encoding(file, [*names, *words])
        )
        if self._is_guessed:
            detail = f"The file is not UTF-8, and was read as {self._encoding}. If that is wrong, set `encoding`."
            self.findings.warn("encoding_guessed", detail)
        known, lines = Names(names, options), lines_of(file, self._encoding, self.findings)
        found = find_header(lines, known, wanted.telling, options.header_row, "," if sheet else None)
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
                self._read_as(index, name)
        if not only_look:
            self._check_mapping(known)

    def adopt(self, aliases: Mapping[str, str]) -> None:
        """Reads unknown headers by other names that they go by, which are given in their squeezed form."""
        for index in list(self.unknown):
            if (name := aliases.get(squeezed(self.title(index)))) and name not in self.columns:
                self._read_as(index, name)
                self.unknown.remove(index)

    def title(self, index: int) -> str:
        """A column's header on one line."""
        return " ".join(unescape(self.header[index]).split())[:200] or f"#{index + 1}"

    def chunks(self) -> Iterator[Rows]:
        """The rows that are not empty, some thousands at a time. Several readings may run at once.

        A chunk of very long rows has fewer of them, to bound its memory.
        """
        header, width, first, sheet = self.header, len(self.header), self._header_end + 1, self.sheet
        line = first
        text = islice(lines_of(self._file, self._encoding, self.findings, lambda: line), self._header_end, None)
        reader = csv.reader(text, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        lines, rows, size = [], [], 0
        try:
            for as_written in reader:
                cells = self._of_a_sheet(as_written[:width]) if sheet else as_written
                if (
                    (len(cells) == width or self._fit(line, cells))
                    and (joined := "".join(cells)).strip(_SPACES)
                    and cells != header
                ):
                    lines.append(line)
                    rows.append(cells)
                    if (size := size + len(joined) + 8 * width) > CHARACTERS_A_CHUNK or len(rows) == ROWS_A_CHUNK:
                        yield Rows(lines, list(zip(*rows, strict=True)))
                        lines, rows, size = [], [], 0
                line = first + reader.line_num
        except csv.Error as error:
            raise self.findings.refusal("invalid_row", f"{error}. Check the quotation marks there.", row=line) from None
        if rows:
            yield Rows(lines, list(zip(*rows, strict=True)))

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number, and its cells."""
        for chunk in self.chunks():
            yield from zip(chunk.lines, map(list, zip(*chunk.columns, strict=True)), strict=True)

    def may_have_a_stray_byte(self, cell: str) -> bool:
        """One such byte is enough to make a file look as if it were in a code page."""
        return bool(re.search(r"[\x00-\x08\x0e-\x1f\x7f\ufffd]", cell)) or (self._is_guessed and not cell.isascii())

    def cells(self, column: str) -> Iterator[str]:
        return (
            unescape(cell) for chunk in self.chunks() for cell in dict.fromkeys(chunk.columns[self.columns[column]])
        )

    def _fit(self, line: int, cells: list[str]) -> bool:
        """Makes a row as wide as the header, unless that would cut something off."""
        if "".join(cells[(width := len(self.header)) :]).strip():
            advice = f"Put quotes around values that contain {self.delimiter!r}."
            self.findings.error("invalid_row", f"it has {len(cells)} cells, and the header {width}. {advice}", row=line)
            return False
        cells[:] = cells[:width] + [""] * (width - len(cells))
        return True

    def _of_a_sheet(self, cells: list[str]) -> list[str]:
        """A real number is written so that it reads alike under either decimal mark: 141.2 as 1412e-1."""
        for index, cell in enumerate(cells):
            if cell.startswith(EXACT):
                cells[index] = cell[1:]
                if index in self.numeric and (number := Decimal(cell[1:].rstrip("%"))).is_finite():
                    if cell.endswith("%") and index not in self.in_percent:
                        number /= 100
                    sign, digits, exponent = number.as_tuple()
                    cells[index] = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
        return cells

    def _read_as(self, index: int, name: str) -> None:
        self.columns[name], self.findings.headers[name] = index, self.title(index)

    def _check_mapping(self, known: Names) -> None:
        if max(known.by_position, default=-1) >= len(self.header):
            raise InvalidError(f"columns: the header has only {len(self.header)} columns. Count them from #1.")
        present = {squeezed(unescape(cell)) for cell in self.header}
        for theirs in known.mapped:
            if squeezed(theirs) not in present:
                hint = suggestion(theirs, filter(None, map(str.strip, self.header)))
                raise InvalidError(f"columns: the header has no {quoted(theirs)}. {hint}")
