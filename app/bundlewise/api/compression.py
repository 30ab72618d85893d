"""Decompresses request bodies."""

import asyncio
import zlib
from collections.abc import AsyncIterator

from bundlewise.errors import BundlewiseError, UnreadableError

GZIP_START = b"\x1f\x8b"
LONGEST_PIECE = 1 << 18
_GZIP = ([b"gzip"], [b"x-gzip"])
# Other words are ignored: some clients put a charset here, with a plain body.
_CODINGS = {b"aes128gcm", b"br", b"compress", b"dcb", b"dcz", b"deflate", b"gzip", b"x-compress", b"x-gzip", b"zstd"}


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
