"""A file's own headers, for someone who is about to map them to ours."""

from itertools import islice
from typing import IO

from bundlewise.domain.offer import Offer
from bundlewise.history.layout import Layout
from bundlewise.history.options import ImportOptions
from bundlewise.history.reader import open_history
from bundlewise.history.tabular.table import unescape
from bundlewise.schemas.history import FileColumn, FileColumns

MOST_COLUMNS, EXAMPLES = 300, 3


def file_columns(file: IO[bytes], offer: Offer, options: ImportOptions) -> FileColumns:
    with open_history(file, offer, options, only_look=True) as table:
        rows = [cells for _, cells in islice(table.rows(), 30)]
    ours = {index: name for name, index in table.columns.items()}
    columns = []
    for index, header in enumerate(map(unescape, table.header[:MOST_COLUMNS])):
        examples = list(dict.fromkeys(row[index][:60] for row in rows if row[index].strip()))[:EXAMPLES]
        if header or examples:
            columns.append(FileColumn(number=index + 1, header=header, read_as=ours.get(index), examples=examples))
    layout = Layout(offer.definition)
    choices = [name for name in layout.columns + layout.booking_columns if name != layout.revenue]
    return FileColumns(sheets=table.sheets, sheet=table.sheet, columns=columns, choices=choices)
