from fastapi import Response

from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.schemas.offers import Offer, OfferList, OfferPatch
from bundlewise.service import offers
from bundlewise.service.learning.steps import refit_if_quick

router = keyed_router("Offers")


@router.get("/offers")
def list_offers(caller: Who, services: Shared) -> OfferList:
    return OfferList.model_construct(
        offers=[each.offer for each in offers.list_offers(services.database, caller.tenant_id)]
    )


@router.put("/offers/{offer}", responses={201: {"model": Offer, "description": "Created"}})
def put_offer(offer: str, body: Offer, response: Response, caller: Who, services: Shared) -> Offer:
    """Creates or replaces an offer. An edit keeps what was learned."""
    saved = offers.put_offer(services.database, caller.tenant_id, offer, body)
    response.status_code = 201 if saved.created else 200
    return _in_service(saved, services)


@router.get("/offers/{offer}")
def get_offer(stored: Stored) -> Offer:
    """What this returns can be PUT back."""
    return stored.offer


@router.patch("/offers/{offer}")
def patch_offer(offer: str, body: OfferPatch, caller: Who, services: Shared) -> Offer:
    """Changes some of the settings that are single values, such as `paused`."""
    return _in_service(offers.patch_offer(services.database, caller.tenant_id, offer, body), services)


@router.delete("/offers/{offer}", status_code=204)
def delete_offer(offer: str, caller: Who, services: Shared) -> None:
    """Deletes an offer with all of its quotes, history and models."""
    offers.delete_offer(services.database, caller.tenant_id, offer)
    services.catalog.load()


def _in_service(saved: offers.Saved, services: Services) -> Offer:
    if saved.needs_fit:
        refit_if_quick(services.database, saved.offer.key)
    services.catalog.load()
    return saved.offer.offer
