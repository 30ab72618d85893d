"""Finds a file's delimiter and header, and yields its rows by the columns that were asked for."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import compress, count, islice
from typing import IO, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.history.tabular.decoding import checked_encoding, detect_encoding
from bundlewise.schemas.base import Request

LONGEST_LINE = 100_000
HEADER_WITHIN_LINES = 50
ENOUGH_NAMES = 2  # one alone may be a word in a title
# In a sheet's text it stands before a real number, whose point is then no thousands separator.
EXACT = "\u2063"
_DELIMITERS = ",;\t|"
_SURROGATE = re.compile(r"[\ud800-\udfff]")  # what stands in for a byte that cannot be decoded
_POSITION = re.compile(r"#[1-9][0-9]{0,4}")
_NAMES = TypeAdapter(dict[str, str])
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
# A spreadsheet would run a cell that starts with one of these. An apostrophe in front makes it text.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")


class Options(Request):
    """They settle what a file leaves open."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = Field(None, description="Of a workbook. By default, the one that has most of the columns.")
    columns: str | None = Field(
        None,
        description='JSON from your headers to ours, as in {"Rate": "room_price"}. "#3" is the third column, '
        'and "" ignores one.',
    )

    def renamed(self, wanted: Sequence[str]) -> dict[str, str]:
        """Our name for each of the file's own headers."""
        try:
            names = _NAMES.validate_json(self.columns or "{}")
        except ValueError:
            raise InvalidError(
                'columns: it must be JSON, from your headers to ours. Write it like {"Rate": "room_price"}.'
            ) from None
        for name in set(names.values()) - {"", *wanted}:
            raise InvalidError(f"columns: {quoted(name)} is not one of ours. {suggestion(name, wanted)}")
        return names


def escape(text: str) -> str:
    return f"'{text}" if text.startswith(_RISKY) or text.lstrip().startswith(_RISKY) else text


def unescape(cell: str) -> str:
    """A cell's text, without outer spaces or what made it safe for a spreadsheet."""
    cell = cell.strip()
    if cell.startswith("'") and escape(cell[1:]) == cell:
        return cell[1:].strip()
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def squeezed(name: str) -> str:
    """The form in which names are compared: without case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())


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
        wanted: Sequence[str],
        words: Collection[str],
        options: Options,
        *,
        sheet: str | None = None,
        any_header: bool = False,
    ) -> None:
        self._file, self.options, self.sheet = file, options, sheet
        self.sheets: list[str] = []
        self.day_zero = date(1899, 12, 30)  # of dates that are written as numbers
        self.signs: dict[int, set[str]] = {}  # by column, what a sheet's formats show beside its numbers
        self.numeric: set[int] = set()  # the columns that are read as numbers
        self.in_percent: set[int] = set()  # those of them in which a sheet's 85% is 85, not 0.85
        self.warnings: list[str] = []
        self.is_as_written = False  # it is known that no spreadsheet has rewritten it
        self._is_guessed = False
        if options.encoding:
            self._encoding = checked_encoding(options.encoding)
        else:
            self._encoding, self._is_guessed = detect_encoding(file, [*wanted, *words])
            if self._is_guessed:
                self.warnings.append(
                    f"The file is not UTF-8, and was read as {self._encoding}. If that is wrong, set `encoding`."
                )
        renamed = options.renamed(wanted)
        by_position = {int(key[1:]) - 1: renamed.pop(key) for key in list(renamed) if _POSITION.fullmatch(key)}
        self._any_header = any_header or bool(by_position)
        self._renamed = {squeezed(theirs): ours for theirs, ours in renamed.items()}
        # A column that is mapped to a name takes the place of one that only happens to have it.
        self._exact = set(wanted) - set(renamed.values())
        self._loose = {squeezed(name): name for name in wanted if name in self._exact}
        self.delimiter, self.header_line, self.header = self._find_header(wanted)
        self.columns: dict[str, int] = {}
        extra = []
        if by_position and max(by_position) >= len(self.header):
            raise InvalidError(f"columns: the header has only {len(self.header)} columns. Count them from #1.")
        for index, cell in enumerate(self.header):
            if (name := by_position.get(index, self._name_of(cell))) in self.columns and not any_header:
                raise InvalidError(f"Line {self.header_line}: two columns are named {name!r}. Remove one.")
            if name:
                self.columns.setdefault(name, index)
            elif cell.strip() and name is None:
                extra.append(quoted(cell.strip()))
        present = {squeezed(unescape(cell)) for cell in self.header}
        for theirs in renamed:
            if squeezed(theirs) not in present and not any_header:
                hint = suggestion(theirs, filter(None, map(str.strip, self.header)))
                raise InvalidError(f"columns: the header has no {quoted(theirs)}. {hint}")
        if extra:
            self.warnings.append(f"These columns are not in the offer, and were ignored: {', '.join(extra[:20])}.")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not empty, as wide as the header, with its line number. Several may run at once."""
        width = len(self.header)
        lines = islice(self._lines(), self.header_line, None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = self.header_line + 1
        try:
            for as_written in reader:
                cells = self._of_a_sheet(as_written[:width]) if self.sheet else as_written
                if len(cells) != width and "".join(cells[width:]).strip():
                    raise InvalidError(
                        f"Line {line}: it has {len(cells)} cells, and the header {width}. "
                        f"Put quotes around values that contain {self.delimiter!r}."
                    )
                if "".join(cells).strip(" \t\xa0\x1a") and cells != self.header:
                    yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            raise InvalidError(f"Line {line}: {error}. Check the quotation marks there.") from None

    def may_have_a_stray_byte(self, cell: str) -> bool:
        """One such byte is enough to make a file look as if it were in a code page."""
        return bool(re.search(r"[\x00-\x08\x0e-\x1f\x7f\ufffd]", cell)) or (self._is_guessed and not cell.isascii())

    def cells(self, column: str) -> Iterator[str]:
        return (unescape(cells[self.columns[column]]) for _, cells in self.rows())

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

    def _lines(self) -> Iterator[str]:
        text = io.TextIOWrapper(io.BufferedReader(_View(self._file)), self._encoding, "surrogateescape", newline="")
        read_line, number = partial(text.readline, LONGEST_LINE + 1), 0
        try:
            while lines := list(islice(iter(read_line, ""), HEADER_WITHIN_LINES)):
                joined = "".join(lines)
                if (
                    len(joined) <= LONGEST_LINE
                    and '" ' not in joined
                    and (joined.isascii() or not _SURROGATE.search(joined))
                ):
                    yield from lines
                else:
                    yield from map(self._checked, count(number + 1), lines)
                number += len(lines)
        except UnicodeError:
            raise InvalidError(
                f"Somewhere after line {number} the file is not {self._encoding}. Save it as UTF-8, or set `encoding`."
            ) from None

    def _checked(self, number: int, line: str) -> str:
        if len(line) > LONGEST_LINE:
            raise InvalidError(f"Line {number}: it is past the limit of {LONGEST_LINE} characters.")
        if stray := _SURROGATE.search(line):
            raise InvalidError(
                f"Line {number}: it has a stray byte, {ord(stray[0]) & 0xFF:#04x}, which is not "
                f"{self._encoding}. Remove it, save the file as UTF-8, or set `encoding`."
            )
        # Spaces after a closing quote are harmless, but the strict reader would refuse them.
        return re.sub(r'" +(?=[,;\t|\r\n]|$)', '"', line)

    def _find_header(self, wanted: Sequence[str]) -> tuple[str, int, list[str]]:
        """The header is the first line that names the most wanted columns, under the delimiter that does so."""
        lines = [line.lstrip("\ufeff") for line in islice(self._lines(), HEADER_WITHIN_LINES)]
        declared = _SEP_LINE.fullmatch(lines[0]) if lines else None
        delimiters = declared[1] if declared and declared[1] not in '"\r\n ' else _DELIMITERS
        best, found = (0, 0), None
        for number, line in enumerate(lines, start=1):
            for delimiter in "," if self.sheet else delimiters:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                named = len({self._name_of(cell) for cell in cells[:1000]} - {None, ""})
                score = named, 0
                if self._any_header and named < ENOUGH_NAMES:  # then it is the first line that has the most words
                    score = 0, sum(cell.strip()[:1].isalpha() for cell in cells)
                if score > best:
                    best, found = score, (delimiter, number, cells)
        if found is None:
            raise InvalidError(
                f"No header was found in the first {HEADER_WITHIN_LINES} lines. "
                f"Add a line that names the columns, from: {', '.join(wanted)}. Or map yours with `columns`."
            )
        return found

    def _name_of(self, cell: str) -> str | None:
        text = unescape(cell)
        if self._renamed and (renamed := self._renamed.get(squeezed(text))) is not None:
            return renamed
        if text in self._exact:
            return text
        without_unit = re.split(r"[(\[]", text, maxsplit=1)[0]
        return self._loose.get(squeezed(text)) or self._loose.get(squeezed(without_unit)) if len(text) < 200 else None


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
