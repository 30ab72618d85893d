from collections.abc import Sequence
from typing import Literal

from pydantic import Field, TypeAdapter

from bundlewise.errors import InvalidError, quoted, suggestion
from bundlewise.schemas.base import Request

HEADER_WITHIN_LINES = 50
_NAMES = TypeAdapter(dict[str, str])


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
