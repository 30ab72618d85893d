from typing import Annotated, Any

from fastapi import Depends, Header, Query, Response
from pydantic import BaseModel, Field, WrapValidator

from bundlewise.api.problems import documented
from bundlewise.api.routing import Shared, Stored, Who, keyed_router
from bundlewise.api.services import Services
from bundlewise.learning import jobs
from bundlewise.learning.steps import refit_if_quick
from bundlewise.offers import editing
from bundlewise.offers.changes import ChangeList, ChangesOptions, list_changes
from bundlewise.offers.definition import Offer, OfferList, OfferPatch
from bundlewise.offers.editing import Editor, etag
from bundlewise.quotes.log import usage_of
from bundlewise.reports.edits import effect_of
from bundlewise.reports.schemas import EditEffect

router = keyed_router("Offers")
# What is valid depends on the stored offer. SkipValidation would take the schema's name out of the description.
UncheckedOffer = Annotated[Offer, WrapValidator(lambda body, _: body)]


class Key(BaseModel):
    key_id: str
    role: str
    name: str | None = Field(description="Null unless the operator has named it.")
    tenant: str = Field(description="The name of the tenant that it belongs to.")


def _editor(
    caller: Who,
    if_match: Annotated[str | None, Header(description="The ETag that you read. After a change it is a 412.")] = None,
    if_none_match: Annotated[str | None, Header(description="With *, an existing offer is a 412.")] = None,
) -> Editor:
    return Editor(caller.key_id, if_match, if_none_match)


Editing = Annotated[Editor, Depends(_editor)]


@router.get("/key")
def get_key(caller: Who) -> Key:
    """The key that made this call."""
    return Key(key_id=caller.key_id, role=caller.role, name=caller.key_name, tenant=caller.tenant_name)


@router.get("/offers", response_model=OfferList)
def list_offers(caller: Who, services: Shared) -> Response:
    stored = editing.list_offers(services.database, caller.tenant_id)
    return _as_stored(OfferList.model_construct(offers=[each.definition for each in stored]))


@router.put(
    "/offers/{offer}",
    response_model=Offer,
    responses={201: {"model": Offer, "description": "Created"}} | documented(412),
)
def put_offer(offer: str, body: UncheckedOffer, caller: Who, editor: Editing, services: Shared) -> Response:
    """Creates or replaces an offer. An edit keeps what was learned, and any setting that it leaves out."""
    return _in_service(editing.put_offer(services.database, caller.tenant_id, offer, body, editor, usage_of), services)


@router.get("/offers/{offer}", response_model=Offer)
def get_offer(stored: Stored) -> Response:
    """What this returns can be PUT back."""
    return _as_stored(stored.definition)


@router.patch("/offers/{offer}", response_model=Offer, responses=documented(412))
def patch_offer(offer: str, body: OfferPatch, caller: Who, editor: Editing, services: Shared) -> Response:
    """Changes some of the settings that are single values, such as `paused`."""
    return _in_service(editing.patch_offer(services.database, caller.tenant_id, offer, body, editor), services)


@router.delete("/offers/{offer}", status_code=204, responses=documented(412))
def delete_offer(offer: str, caller: Who, editor: Editing, services: Shared) -> None:
    """Deletes an offer with all of its quotes, orders, calendar, history and models."""
    jobs.delete_offer(services.database, caller.tenant_id, offer, editor)
    services.catalog.load()


@router.post("/offers/{offer}/effect", response_model=EditEffect, response_model_exclude_unset=True)
def try_definition(offer: str, body: UncheckedOffer, caller: Who, services: Shared) -> dict[str, Any]:
    """Checks a definition as a PUT would, and previews a typical customer under it. Nothing is stored."""
    with services.database.read() as connection:
        old, definition = editing.read_definition(connection, caller.tenant_id, offer, body)
    return effect_of(services.database, offer, old, definition)


@router.get("/offers/{offer}/changes")
def get_changes(options: Annotated[ChangesOptions, Query()], stored: Stored, services: Shared) -> ChangeList:
    """Who did what to the offer, and the definition that resulted."""
    return ChangeList(changes=list_changes(services.database, stored.key, options))


def _in_service(saved: editing.Saved, services: Services) -> Response:
    if saved.needs_fit:
        refit_if_quick(services.database, saved.offer.key)
    services.catalog.load()
    return _as_stored(saved.offer.definition, 201 if saved.created else 200)


def _as_stored(answer: BaseModel, status: int = 200) -> Response:
    """FastAPI would validate the answer, by rules that may be newer than the offer."""
    headers = {"ETag": etag(answer), "Cache-Control": "no-transform"} if isinstance(answer, Offer) else None
    return Response(answer.model_dump_json(), status, headers, media_type="application/json")
