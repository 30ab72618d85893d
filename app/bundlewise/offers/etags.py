"""Entity tags for offers, so that two people who edit at once do not overwrite each other (RFC 9110, section 13)."""

import re
from hashlib import blake2b
from typing import NamedTuple

from bundlewise.errors import ChangedError
from bundlewise.schemas.offers import Offer

# A proxy that compresses an answer makes its tag weak, or adds a suffix such as -gzip.
_ADDED_BY_PROXIES = re.compile(r'^W/|[-;+:][\w;+:-]*(?="$)')


def etag(offer: Offer) -> str:
    return f'"{blake2b(offer.model_dump_json(exclude={"name", "warnings"}).encode(), digest_size=12).hexdigest()}"'


class Editor(NamedTuple):
    """Who makes a change, and what they take the offer to be."""

    key_id: str | None = None
    if_match: str | None = None
    if_none_match: str | None = None

    def check(self, current: Offer | None) -> None:
        if self.if_match is not None and not _matches(self.if_match, current):
            raise ChangedError("If-Match: the offer has changed since you read it. Read it again, and redo your edit.")
        if self.if_none_match is not None and _matches(self.if_none_match, current):
            raise ChangedError("offer: there is one of this name already. Choose another.", code="offer_exists")


NO_ONE = Editor()


def _matches(header: str, current: Offer | None) -> bool:
    tags = {_ADDED_BY_PROXIES.sub("", each.strip()[:100]) for each in header.split(",")}
    return current is not None and bool(tags & {"*", etag(current)})
