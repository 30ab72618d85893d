"""Requests whose body is a file."""

import asyncio
import tempfile
from collections.abc import Callable
from typing import IO, Any, TypeVar

from fastapi import Request, Response
from fastapi.responses import JSONResponse

from bundlewise.api.bodies import LONGEST_HISTORY, chunks
from bundlewise.api.problems import MEDIA_TYPE, problem
from bundlewise.errors import InvalidError, UnavailableError
from bundlewise.files.findings import FileError

T = TypeVar("T")
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def csv_content(example: str) -> dict[str, Any]:
    return {"text/csv": {"schema": {"type": "string"}, "example": example}}


def upload_of(content: dict[str, Any]) -> dict[str, Any]:
    """The description of such a body."""
    workbook = {_XLSX: {"schema": {"type": "string", "format": "binary"}}}
    return {"requestBody": {"required": True, "content": content | workbook}}


async def with_upload(request: Request, read: Callable[[IO[bytes]], T]) -> T | Response:
    """The body goes to a temporary file, which is then read on another thread."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InvalidError("Send the file itself as the body, not as a form. With curl, use --data-binary @FILE.")
    try:
        with tempfile.TemporaryFile() as file:
            async for chunk in chunks(request.receive, dict(request.scope["headers"]), LONGEST_HISTORY):
                file.write(chunk)
            return await asyncio.to_thread(read, file)
    except FileError as error:
        request.scope["error_code"] = error.code
        findings = [each.model_dump(exclude_none=True) for each in error.findings]
        return JSONResponse(
            problem(error) | {"findings": findings, "error_count": error.count}, error.status, media_type=MEDIA_TYPE
        )
    except OSError:
        raise UnavailableError("The service has no room for the file. Try again later.", code="disk_full") from None
