"""The dashboard: static files that call the API with the admin key which the user enters.

Every address is relative, so that it works under whatever path a proxy gives the service.
"""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, RedirectResponse

from bundlewise.errors import NotFoundError

_STATIC = Path(__file__).parent / "static"
_FILES = {file.relative_to(_STATIC).as_posix(): file for file in _STATIC.rglob("*") if file.is_file()}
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


@router.get("/")
async def home() -> RedirectResponse:
    return RedirectResponse("dashboard")


@router.get("/dashboard/")
@router.get("/dashboard/index.html")
async def other_address() -> RedirectResponse:
    return RedirectResponse("../dashboard")


@router.get("/dashboard")
async def page() -> FileResponse:
    return await asset("index.html")


@router.get("/dashboard/{name:path}")
async def asset(name: str) -> FileResponse:
    if name not in _FILES:
        raise NotFoundError("The dashboard has no such file. Open /dashboard.")
    return FileResponse(_FILES[name], headers=_HEADERS)
