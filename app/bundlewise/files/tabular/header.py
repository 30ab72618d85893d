"""Finds a file's delimiter and header, among titles, filters and notes."""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Literal, NamedTuple

from pydantic import Field, TypeAdapter

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.files.tabular.text import squeezed, unescape
from bundlewise.validation import Request

HEADER_WITHIN_LINES = 50
_NAMES, _WORDS = TypeAdapter(dict[str, str]), TypeAdapter(dict[str, dict[str, str]])

ENOUGH_NAMES = 2  # one alone may be a word in a title
MOST_WRAPPED_LINES, LONGEST_HEADER, MOST_CELLS = 100, 100_000, 1000
_DELIMITERS = ",;\t|"
_POSITION = re.compile(r"#[1-9][0-9]{0,4}")
_NUMBER_OR_DATE = re.compile(r"\W*(?:[A-Z]{3} ?)?[0-9]")


class Options(Request):
    """They settle what a file leaves open."""

    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = Field(None, description="Of a workbook. By default, the one that has most of the columns.")
    header_row: int | None = Field(None, ge=1, le=HEADER_WITHIN_LINES, description="By default it is looked for.")
    columns: str | None = Field(
        None,
        description='JSON from your headers to ours, as in {"Rate": "room_price"}. "#3" is the third column, '
        'and "" ignores one.',
    )
    words: str | None = Field(
        None, description='JSON that says what the words in a column mean, as in {"Result": {"Lost": "no"}}.'
    )

    def meanings(self) -> dict[str, dict[str, str]]:
        try:
            return _WORDS.validate_json(self.words or "{}")
        except ValueError:
            raise InvalidError('words: it must be JSON, by header. Write it like {"Result": {"Lost": "no"}}.') from None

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


class Wanted(NamedTuple):
    """What is known of a kind of table."""

    names: Sequence[str]
    words: str = ""  # that its cells are likely to hold
    telling: Collection[str] = ()  # a line that has two of these columns is surely the header
    spare: Collection[str] = ()  # a file may have several columns of its own by these names
    aliases: Mapping[str, str] = {}  # other headers that the columns often have, squeezed

    def alias_of(self, header: str) -> str | None:
        return self.aliases.get(squeezed(header)) or self.aliases.get(squeezed(_without_unit(header)))


class Header(NamedTuple):
    delimiter: str
    first_line: int
    last_line: int  # a quoted cell may be wrapped over several
    cells: list[str]


class Names:
    """Tells which of our columns a header is, by its spelling or by the option `columns`."""

    def __init__(self, wanted: Sequence[str], options: Options) -> None:
        self.mapped = mapped = options.renamed(wanted)
        # A column that is mapped to a name takes the place of one that only happens to have it.
        self._exact = set(wanted) - set(mapped.values())
        self._loose = {squeezed(name): name for name in reversed(wanted) if name in self._exact}
        self.by_position = {int(key[1:]) - 1: mapped.pop(key) for key in list(mapped) if _POSITION.fullmatch(key)}
        self._renamed = {squeezed(theirs): ours for theirs, ours in mapped.items()}

    def of(self, cell: str) -> str | None:
        """It is empty for a header that is to be ignored."""
        text = unescape(cell)
        if self._renamed and (renamed := self._renamed.get(squeezed(text))) is not None:
            return renamed
        if text in self._exact:
            return text
        return (
            self._loose.get(squeezed(text)) or self._loose.get(squeezed(_without_unit(text)))
            if len(text) < 200
            else None
        )


def find_header(
    lines: Iterator[str], names: Names, wanted: Wanted, chosen: int | None, delimiter: str | None
) -> Header:
    """A header is known by its telling names, or else by standing right above numbers. Of equals, the first wins."""
    top = [line[:LONGEST_HEADER].lstrip("\ufeff") for line in islice(lines, HEADER_WITHIN_LINES + MOST_WRAPPED_LINES)]

    def score(header: Header) -> tuple[bool, bool, int, int]:
        cells = header.cells[:MOST_CELLS]
        named = {names.of(cell) or wanted.alias_of(cell[:200]) for cell in cells} - {None, ""}
        below = (_record(top, start, header.delimiter).cells for start in range(header.last_line, len(top)))
        following = next((each[:MOST_CELLS] for each in below if "".join(each).strip()), [])
        heads_data = _numbers(cells) < _numbers(following) and 2 * _filled(cells) > _filled(following)
        is_telling = len(named.intersection(wanted.telling)) >= ENOUGH_NAMES
        return is_telling, heads_data and _filled(cells) > 1, len(named), _filled(cells)

    starts = [chosen - 1] if chosen else range(min(len(top), HEADER_WITHIN_LINES))
    candidates = (_record(top, start, each) for start in starts for each in delimiter or _DELIMITERS)
    return max(candidates, key=score, default=Header(",", 1, 1, []))


def _record(lines: Sequence[str], start: int, delimiter: str) -> Header:
    """A title may have a quotation mark that is never closed, and is then one line."""
    reader = csv.reader(
        lines[start : start + MOST_WRAPPED_LINES], delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        cells = next(reader, [])
        return Header(delimiter, start + 1, start + max(reader.line_num, 1), cells)
    except csv.Error:
        cells = next(csv.reader([lines[start]], delimiter=delimiter, skipinitialspace=True), [])
        return Header(delimiter, start + 1, start + 1, cells)


def _without_unit(header: str) -> str:
    return re.split(r"[(\[]", header, maxsplit=1)[0]


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _numbers(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER_OR_DATE.match(cell)) for cell in cells)
