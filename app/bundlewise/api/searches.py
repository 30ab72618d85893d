"""Writes a search's answer in pieces. Quotes take ten times as much memory as their JSON does."""

from collections.abc import Callable

import orjson

from bundlewise.deciding.answers import Answer
from bundlewise.schemas.lookup import QuoteSearch
from bundlewise.schemas.quotes import StoredQuote

QUOTES_A_PIECE = 100


def found_in_pieces(find: Callable[[QuoteSearch], Answer], search: QuoteSearch) -> bytes:
    """The JSON of `FoundQuotes`."""
    quotes: list[orjson.Fragment] = []
    cursor = search.cursor
    while True:
        wanted = min(search.limit - len(quotes), QUOTES_A_PIECE)
        piece = find(search.model_copy(update={"limit": wanted, "cursor": cursor}))
        checked, cursor = map(StoredQuote.model_validate, piece["quotes"]), piece["next"]
        quotes += (orjson.Fragment(each.model_dump_json(exclude_unset=True, by_alias=True)) for each in checked)
        if not cursor or len(piece["quotes"]) < wanted or len(quotes) == search.limit:
            return orjson.dumps({"quotes": quotes, "next": cursor})
