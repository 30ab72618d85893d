"""Health and metrics. They take no key, and show nothing of any tenant."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from bundlewise.api.problems import documented
from bundlewise.api.routing import Shared

router = APIRouter(tags=["Operations"])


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


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(services: Shared) -> Response:
    """In Prometheus's text format."""
    return Response(await services.metrics.text(), media_type=CONTENT_TYPE_LATEST)
