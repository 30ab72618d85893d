"""Reads and decompresses request bodies, and enforces their size limits."""

import asyncio
import gc
import json
import re
import zlib
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import orjson
from starlette.types import Message, Receive

from bundlewise.errors import BundlewiseError, InvalidError, TooLargeError, UnavailableError, UnreadableError

GZIP_START = b"\x1f\x8b"
LONGEST_PIECE = 1 << 18
_GZIP = ([b"gzip"], [b"x-gzip"])
# Other words are ignored: some clients put a charset here, with a plain body.
_CODINGS = {b"aes128gcm", b"br", b"compress", b"dcb", b"dcz", b"deflate", b"gzip", b"x-compress", b"x-gzip", b"zstd"}

MIB = 1 << 20
LONGEST_JSON = 4 * MIB
LONGEST_HISTORY = 256 * MIB
DEEPEST_JSON = 32
# This exceeds the largest valid batch. A parsed value takes far more memory than its text.
MOST_JSON_VALUES = 120_000
MOST_BUFFERED = 64 * MIB
IDLE_SECONDS = 30
READ_BETWEEN_COLLECTIONS = 16 * MIB

Headers = Mapping[bytes, bytes]
_PARENTHESES = bytes.maketrans(b"[{]}", b"(())")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))


class UnsupportedEncodingError(BundlewiseError):
    status, code = 415, "unsupported_encoding"


def is_gzip(content_encoding: bytes) -> bool:
    codings = [word for word in content_encoding.lower().replace(b",", b" ").split() if word in _CODINGS]
    if codings and codings not in _GZIP:
        named = b", ".join(codings[:3]).decode()
        raise UnsupportedEncodingError(f"Content-Encoding: {named} is not supported. Send the body plain, or as gzip.")
    return bool(codings)


async def unzipped(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Yields small pieces, so that the size limit can stop a gzip bomb."""
    data = b""
    while len(data) < len(GZIP_START) and (chunk := await anext(chunks, None)) is not None:
        data += chunk
    if not data.startswith(GZIP_START):  # a proxy has unzipped it, and left the header
        yield data
        async for chunk in chunks:
            yield chunk
        return
    member = zlib.decompressobj(wbits=31)
    while True:
        while data:
            if member.eof:  # gzip files may be joined end to end
                member = zlib.decompressobj(wbits=31)
            try:
                piece = member.decompress(data, LONGEST_PIECE)
            except zlib.error:
                raise UnreadableError("The body is damaged gzip. Compress it again, or send it plain.") from None
            data = member.unused_data if member.eof else member.unconsumed_tail
            yield piece
            await asyncio.sleep(0)  # let other requests run
        if (chunk := await anext(chunks, None)) is None:
            break
        data = chunk
    if not member.eof:
        raise UnreadableError("The body's gzip is cut short. Send the whole of it.")


def chunks(receive: Receive, headers: Headers, limit: int, first: Message | None = None) -> AsyncIterator[bytes]:
    """The limit applies both before and after decompression."""
    is_zipped = is_gzip(headers.get(b"content-encoding", b""))
    if int(headers.get(b"content-length", 0)) > limit:
        raise _too_large(limit)
    as_sent = _within(limit, _received(receive, first))
    return _within(limit, unzipped(as_sent)) if is_zipped else as_sent


async def _received(receive: Receive, message: Message | None) -> AsyncIterator[bytes]:
    while True:
        message = message or await _next_part(receive)
        if message["type"] != "http.request":
            raise UnreadableError("The connection closed before the body was whole. Send it again.")
        yield message.get("body", b"")
        if not message.get("more_body"):
            return
        message = None


async def _within(limit: int, pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    size = 0
    async for piece in pieces:
        if (size := size + len(piece)) > limit:
            raise _too_large(limit)
        yield piece


def _too_large(limit: int) -> TooLargeError:
    return TooLargeError(f"The body is past the limit of {limit // MIB} MiB. Send it in parts.")


async def _next_part(receive: Receive) -> Message:
    try:
        async with asyncio.timeout(IDLE_SECONDS):
            return await receive()
    except TimeoutError:
        raise UnreadableError(f"The body stalled for {IDLE_SECONDS} seconds. Send it again.") from None


class JsonBodies:
    """Reads JSON bodies, and caps the memory held by those that are arriving or waiting."""

    def __init__(self) -> None:
        self._buffered = self._read_since_collection = 0

    async def read(self, receive: Receive, headers: Headers, *, has_arrived: bool = False) -> bytes:
        """A body that `has_arrived` whole cannot stall, so it is spared the cost of a time limit."""
        if int(headers.get(b"content-length", 0)) > LONGEST_JSON or b"content-encoding" in headers:
            return await self._read_in_parts(receive, headers, None)
        first = await (receive() if has_arrived else _next_part(receive))
        if first.get("more_body") is False and len(first["body"]) <= LONGEST_JSON:
            return first["body"]  # type: ignore[no-any-return]
        return await self._read_in_parts(receive, headers, first)

    async def _read_in_parts(self, receive: Receive, headers: Headers, first: Message | None) -> bytes:
        body = bytearray()
        try:
            async for chunk in chunks(receive, headers, LONGEST_JSON, first):
                if self._buffered + len(chunk) > MOST_BUFFERED:
                    raise UnavailableError("Too many large requests are arriving. Try again.", code="overloaded")
                self._buffered += len(chunk)
                body += chunk
        finally:
            self._buffered -= len(body)
        return bytes(body)

    @contextmanager
    def held(self, body: bytes) -> Iterator[None]:
        """Counts a body that has arrived, for as long as it waits for its turn or is worked on."""
        self._buffered += len(body)
        try:
            yield
        finally:
            self._buffered -= len(body)

    def parse(self, body: bytes) -> Any:
        # An error can leave its request in a reference cycle, and the collector counts objects, not their bytes.
        self._read_since_collection += len(body)
        if self._read_since_collection > READ_BETWEEN_COLLECTIONS:
            self._read_since_collection = 0
            gc.collect()
        return parse_json(body)


def parse_json(body: bytes) -> Any:
    """Ignores Content-Type, and accepts a byte-order mark or UTF-16."""
    try:
        if not body.startswith(b'{"'):
            body = body.decode(json.detect_encoding(body)).encode()
        if len(body) > MOST_JSON_VALUES or body.count(b"{") + body.count(b"[") > DEEPEST_JSON:
            _check_structure(body)
        return orjson.loads(body)
    except UnicodeError:
        if body.startswith(GZIP_START):
            raise UnreadableError("The body is gzip. Say so with the header `Content-Encoding: gzip`.") from None
        raise UnreadableError("The body is not UTF-8. Save or send it as UTF-8.") from None
    except orjson.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise UnreadableError(f"The body is not valid JSON ({error.msg}, at {place}). Send JSON in UTF-8.") from None


def _check_structure(body: bytes) -> None:
    """Checks size and depth before parsing, from the brackets and commas alone."""
    if b"\\" in body:
        body = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    skeleton = re.sub(rb'"[^"]*"', b"", body.translate(_PARENTHESES, _NOT_STRUCTURE).replace(b'""', b""))
    brackets = skeleton.replace(b",", b"")
    if len(skeleton) - len(brackets) > MOST_JSON_VALUES:
        raise TooLargeError(f"The body is past the limit of {MOST_JSON_VALUES} values. A batch takes up to 1000 items.")
    for _ in range(DEEPEST_JSON):
        if b"()" not in brackets:
            break
        brackets = brackets.replace(b"()", b"")
    if b"()" in brackets or b"(" * (DEEPEST_JSON + 1) in brackets:
        raise InvalidError(f"The body is nested past the limit of {DEEPEST_JSON} levels. Flatten it.", code="too_deep")
