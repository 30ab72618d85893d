"""Opens a history file, and works out what its columns are."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from bundlewise.errors import quoted
from bundlewise.files.bookings import aliases
from bundlewise.files.findings import FileColumn, FileColumns
from bundlewise.files.layout import ARRIVAL, STAY_COLUMNS, ImportOptions, Layout
from bundlewise.files.tabular.cells import category_words
from bundlewise.files.tabular.converter import EXACT
from bundlewise.files.tabular.header import HEADER_WITHIN_LINES, Wanted
from bundlewise.files.tabular.table import Table
from bundlewise.files.tabular.text import unescape
from bundlewise.files.tabular.workbook import open_table
from bundlewise.offers.definition import BUNDLE
from bundlewise.offers.offer import Offer

MOST_COLUMNS, EXAMPLES, MOST_WORDS, CHUNKS_LOOKED_AT = 300, 3, 30, 50


@contextmanager
def open_history(file: IO[bytes], offer: Offer, options: ImportOptions, *, only_look: bool = False) -> Iterator[Table]:
    layout, words = Layout(offer.definition), category_words(offer.definition.covariates)
    telling = {*layout.price.values(), *layout.bought.values(), layout.time, ARRIVAL}
    wanted = Wanted(layout.known, words, telling, layout.optional, aliases(layout, offer.names[0]))
    with open_table(file, wanted, options, only_look=only_look) as table:
        if not has_outcomes(table, layout):
            table.adopt_aliases()
            if (column := layout.of_orders["order_id"]) in table.columns and layout.quote_id not in table.columns:
                table.read_as(table.columns.pop(column), layout.quote_id)
        if not only_look:
            _check_columns(table, layout, offer.names[0])
        yield table


def has_outcomes(table: Table, layout: Layout) -> bool:
    return any(column in table.columns for column in layout.bought.values())


def file_columns(file: IO[bytes], offer: Offer, options: ImportOptions) -> FileColumns:
    """A file's own headers, for someone who is about to map them to ours."""
    with open_history(file, offer, options, only_look=True) as table:
        texts = [dict[str, None]() for _ in table.header[:MOST_COLUMNS]]
        for rows in islice(table.chunks(), CHUNKS_LOOKED_AT):
            for own, cells in (each for each in zip(texts, rows.columns, strict=False) if len(each[0]) <= MOST_WORDS):
                own.update((text, None) for cell in cells if (text := unescape(cell).removeprefix(EXACT)[:100]))
    ours, columns = {index: name for name, index in table.columns.items()}, []
    for index, seen in enumerate(map(list, texts)):
        if (header := table.title(index) if table.header[index].strip() else "") or seen:
            examples, words = [each[:60] for each in seen[:EXAMPLES]], seen if len(seen) <= MOST_WORDS else []
            columns.append(
                FileColumn(number=index + 1, header=header, read_as=ours.get(index), examples=examples, words=words)
            )
    choices = Layout(offer.definition).choices
    return FileColumns(
        sheets=table.sheets, sheet=table.sheet, header_row=table.header_line, columns=columns, choices=choices
    )


def _check_columns(table: Table, layout: Layout, focal: str) -> None:
    findings, columns = table.findings, table.columns
    other_sheet = f" The sheet {quoted(table.sheet)} was read. For another, set `sheet`." * (len(table.sheets) > 1)
    if not columns:
        raise findings.refusal(
            "no_header",
            f"No header was found in the first {HEADER_WITHIN_LINES} lines. Add a line that names the columns, such "
            f"as {layout.price[focal]} and {layout.bought[focal]}. Or map yours with `columns`.{other_sheet}",
        )
    if (
        not has_outcomes(table, layout)
        and columns.keys() & STAY_COLUMNS
        and (ARRIVAL in columns or layout.price[focal] not in columns)
    ):
        for name, meaning in (layout.time, "on which each booking was made"), (ARRIVAL, "on which it begins"):
            if name not in columns:
                advice = "Add one column with the whole date, or map yours with `columns`."
                findings.error("missing_column", f"The header has no {name}, for the day {meaning}. {advice}")
    else:
        for pair in zip(layout.price.values(), layout.bought.values(), strict=True):
            for present, absent in (pair, pair[::-1]):
                if present in columns and absent not in columns:
                    advice = " The file needs the offers that were declined too." if absent == pair[1] else ""
                    findings.error("missing_column", f"The header has {present} but no {absent}. Add it.{advice}")
        findings.raise_errors()
        if layout.price[focal] not in columns and layout.price.get(BUNDLE) not in columns:
            findings.error(
                "missing_column",
                f"The header has no {layout.price[focal]}. Add it and {layout.bought[focal]}, or map yours with "
                f"`columns`. A list of bookings needs {layout.time} and {ARRIVAL} instead.{other_sheet}",
            )
    findings.raise_errors()
    table.warn_of_unknown_columns()
