import asyncio
from typing import Any

from bundlewise.api.routing import Shared, Who, keyed_router
from bundlewise.deciding.preview import preview
from bundlewise.deciding.situation import situation_of
from bundlewise.schemas.quotes import Preview, PreviewRequest

router = keyed_router("Learning", may_take_long=False)


@router.post("/preview", response_model=Preview, response_model_exclude_unset=True)
async def preview_quote(request: PreviewRequest, caller: Who, services: Shared) -> dict[str, Any]:
    """What a customer would be charged apart from a price test, and the plans that lost. Nothing is recorded."""
    offer, model = await services.offer_at(caller.tenant_id, request.offer, time := services.database.now())
    return await asyncio.to_thread(
        lambda: preview(situation_of(offer, model, request, caller.secret, time), request.prices, request.bundled)
    )
