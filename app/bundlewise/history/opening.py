"""Opens a history file, and checks that its header has the columns that are needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from bundlewise.domain.offer import Offer
from bundlewise.errors import quoted
from bundlewise.history.layout import ARRIVAL, Layout
from bundlewise.history.options import ImportOptions
from bundlewise.history.stays import aliases
from bundlewise.history.tabular.cells import category_words
from bundlewise.history.tabular.opening import open_table
from bundlewise.history.tabular.options import HEADER_WITHIN_LINES
from bundlewise.history.tabular.table import Table, Wanted
from bundlewise.schemas.history import FileColumn, FileColumns
from bundlewise.schemas.offers import BUNDLE

MOST_ERRORS = 100
MOST_COLUMNS, EXAMPLES = 300, 3


@contextmanager
def open_history(file: IO[bytes], offer: Offer, options: ImportOptions, *, only_look: bool = False) -> Iterator[Table]:
    layout, words = Layout(offer.definition), [*category_words(offer.definition.covariates), "€"]
    wanted = Wanted({*layout.price.values(), *layout.bought.values()}, layout.optional, MOST_ERRORS)
    with open_table(file, layout.known, words, options, wanted, only_look=only_look) as table:
        if not has_outcomes(table, layout):
            table.adopt(aliases(layout))
        if not only_look:
            _check_columns(table, layout, offer.names[0])
        yield table


def has_outcomes(table: Table, layout: Layout) -> bool:
    return any(column in table.columns for column in layout.bought.values())


def file_columns(file: IO[bytes], offer: Offer, options: ImportOptions) -> FileColumns:
    """A file's own headers, for someone who is about to map them to ours."""
    with open_history(file, offer, options, only_look=True) as table:
        rows = [cells for _, cells in islice(table.rows(), 30)]
    ours, columns = {index: name for name, index in table.columns.items()}, []
    for index, cell in enumerate(table.header[:MOST_COLUMNS]):
        examples = list(dict.fromkeys(row[index][:60] for row in rows if row[index].strip()))[:EXAMPLES]
        if (header := table.title(index) if cell.strip() else "") or examples:
            columns.append(FileColumn(number=index + 1, header=header, read_as=ours.get(index), examples=examples))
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
    if ARRIVAL in columns and not has_outcomes(table, layout):
        if layout.time not in columns:
            detail = (
                f"The header has no {layout.time}, for when each booking was made. Add it, or map it with `columns`."
            )
            findings.error("missing_column", detail)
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
    if extra := [quoted(table.title(index)) for index in table.unknown[:20]]:
        findings.warn("ignored_columns", f"These columns are not in the offer, and were ignored: {', '.join(extra)}.")
