"""Reads a workbook's zip archive, with limits against zip bombs."""

import posixpath
from collections.abc import Iterator
from functools import partial
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from defusedxml.ElementTree import fromstring, iterparse

from bundlewise.errors import TooLargeError

MIB = 1 << 20
MOST_UNPACKED = 512 * MIB
MOST_AT_ONCE = 4 * MIB  # XML held in memory: a row, or the list of sheets
MOST_PARTS = 10_000


def too_large(what: str, limit: int) -> TooLargeError:
    return TooLargeError(
        f"The workbook is too large: {what} unpacks past the limit of {limit // MIB} MiB. Split it, or save it as CSV."
    )


class Package(ZipFile):
    def __init__(self, file: IO[bytes]) -> None:
        file.seek(0)
        # Count the directory entries by their signature first, since opening builds an object for each.
        if sum(block.count(b"PK\x01\x02") for block in iter(partial(file.read, MIB), b"")) > MOST_PARTS:
            raise TooLargeError(f"The workbook has more than {MOST_PARTS} parts. Save its sheet as CSV.")
        super().__init__(file)
        # A part is never read past its stated size, so a false one gains nothing.
        if sum(part.file_size for part in self.filelist) > MOST_UNPACKED:
            raise too_large("it", MOST_UNPACKED)
        if any(part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for part in self.filelist):
            raise BadZipFile("no workbook is compressed like this")
        self._parts = {_plain(part.filename): part for part in self.filelist}

    def __contains__(self, name: str) -> bool:
        return _plain(name) in self._parts

    def getinfo(self, name: str) -> ZipInfo:
        return self._parts[_plain(name)]

    def links(self, name: str) -> dict[str, tuple[str, str]]:
        """The kind and the name of each part that this one refers to, by the reference's id."""
        folder, own = posixpath.split(_plain(name))
        return {
            link.get("Id"): (link.get("Type").rpartition("/")[2], _plain(link.get("Target"), folder))
            for link in self.xml(f"{folder}/_rels/{own}.rels")
        }

    def xml(self, name: str) -> Any:
        with self.open(name) as part:
            return fromstring(_Rationed(part).read())

    def elements(self, name: str, depth: int) -> Iterator[tuple[str, Any]]:
        """Yields each XML element at `depth` with its parent's name, and then frees it."""
        with self.open(name) as part:
            source, parents = _Rationed(part), []
            for event, element in iterparse(source, ("start", "end")):
                if event == "start":
                    parents.append(element)
                    continue
                parents.pop()
                if len(parents) == depth:
                    yield parents[-1].tag.rpartition("}")[2], element
                    parents[-1].remove(element)
                    source.held = 0


def _plain(name: str, folder: str = "") -> str:
    """Programs differ in the case and the slashes of the parts' names."""
    return posixpath.normpath(posixpath.join("/", folder, name.replace("\\", "/"))).lstrip("/").lower()


class _Rationed:
    def __init__(self, part: IO[bytes]) -> None:
        self._part, self.held = part, 0

    def read(self, size: int = MOST_AT_ONCE + 1) -> bytes:
        data = self._part.read(size)
        self.held += len(data)
        if self.held > MOST_AT_ONCE:
            raise too_large("a single row or setting", MOST_AT_ONCE)
        return data
