"""The dashboard: static files that call the API with the key which the user enters.

Every address is relative, so that it works under whatever path a proxy gives the service.
"""

from functools import cache
from hashlib import blake2b
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from bundlewise.errors import NotFoundError

_STATIC = Path(__file__).parent / "static"
_FILES = {file.relative_to(_STATIC).as_posix(): file for file in _STATIC.rglob("*") if file.is_file()}
# The system's own table may call a script plain text, which a browser refuses to run.
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
router = APIRouter(include_in_schema=False)


@router.get("/dashboard/")
@router.get("/dashboard/index.html")
async def other_address() -> RedirectResponse:
    return RedirectResponse("../dashboard")


@router.get("/dashboard")
async def page(request: Request) -> Response:
    return await asset("index.html", request)


@router.get("/dashboard/{name:path}")
async def asset(name: str, request: Request) -> Response:
    """A browser asks for each file on every visit, and is sent only those that have changed."""
    if name not in _FILES:
        raise NotFoundError("The dashboard has no such file. Open /dashboard.")
    content, digest = _read(_FILES[name])
    headers = _HEADERS | {"ETag": f'"{digest}"'}
    if digest in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES.get(_FILES[name].suffix, "text/plain"))


@cache
def _read(file: Path) -> tuple[bytes, str]:
    content = file.read_bytes()
    return content, blake2b(content, digest_size=12).hexdigest()
