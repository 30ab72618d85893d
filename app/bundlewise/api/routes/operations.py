"""The front page, health and metrics. They take no key, and show no tenant's data."""

from hmac import compare_digest

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from prometheus_client import CONTENT_TYPE_LATEST

from bundlewise.api.problems import documented
from bundlewise.api.routing import Shared
from bundlewise.errors import UnauthorizedError
from bundlewise.settings import Settings

router = APIRouter(tags=["Operations"])
_FRONT_PAGE = """<!doctype html>
<html lang="en">
<title>Bundlewise</title>
<script>
  const folder = location.pathname.replace(/[/]?$/, "/");
  location.replace(`${location.origin}${folder}dashboard${location.hash}`);
</script>
<a href="dashboard">Open the dashboard</a>
</html>
"""


@router.get("/", include_in_schema=False)
async def front_page(request: Request) -> Response:
    """Behind a proxy, `/pricing` and `/pricing/` both arrive as `/`. Only the browser knows which it asked for."""
    is_browser, headers = "text/html" in request.headers.get("accept", ""), {"Vary": "Accept"}
    return HTMLResponse(_FRONT_PAGE, headers=headers) if is_browser else RedirectResponse("dashboard", headers=headers)


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live")
async def live() -> dict[str, str]:
    """The process is running."""
    return {"status": "ok"}


@router.head("/health/ready", include_in_schema=False)
@router.get("/health/ready", responses=documented(503))
async def ready(services: Shared) -> dict[str, str]:
    """The database takes writes, and this process has its current offers and models."""
    await services.check_ready()
    return {"status": "ok"}


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}} | documented(401))
async def metrics(request: Request, services: Shared) -> Response:
    """In Prometheus's text format. Its bearer token is BUNDLEWISE_METRICS_TOKEN, which is optional on loopback."""
    if not _may_read_metrics(request.headers.get("authorization", ""), services.settings):
        raise UnauthorizedError(
            "Authorization: set BUNDLEWISE_METRICS_TOKEN for the service, and send `Authorization: Bearer TOKEN`."
        )
    return Response(await services.metrics.text(services.check_ready()), media_type=CONTENT_TYPE_LATEST)


def _may_read_metrics(authorization: str, settings: Settings) -> bool:
    if settings.metrics_token is None:
        return settings.loopback_only
    scheme, _, given = authorization.partition(" ")
    token = settings.metrics_token.get_secret_value()
    return scheme.lower() == "bearer" and compare_digest(given.strip().encode("latin-1"), token.encode())
